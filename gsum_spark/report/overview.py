"""The supernodes that a report tells of, and the edges among them. Its size does not grow with the graph."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import FAN_IN, Pieces
from gsum_spark.graph.ids import plain_ids
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.summary.checks import damaged, numbers
from gsum_spark.summary.contents import Contents, Members
from gsum_spark.support.arrays import Floats, Ints, sums_by

MAX_LISTED, MAX_IN_MATRIX, MAX_DRAWN = 2000, 400, 150
_FEWEST_DRAWN = 110
_MAX_WITH_PARTNERS, _PARTNERS = 50, 2  # the hubs that explain a large supernode are often small ones


class Overview(NamedTuple):
    """Arrays go by position in `ids`, where those that matter most come first."""

    ids: Ints
    sizes: Ints
    weights: Floats  # from each to each; symmetric unless directed
    totals: Floats  # of the edges with an end in each, to unlisted supernodes too
    drawn: int
    directed: bool

    def densities(self, count: int) -> Floats:
        src, dst = np.indices((count, count))
        return self.weights[:count, :count] / np.maximum(possible_pairs(self.sizes, src, dst, self.directed), 1)

    def mutual(self, count: int) -> Floats:
        """Weights without their direction."""
        own = self.weights[:count, :count]
        return own + own.T - np.diag(own.diagonal()) if self.directed else own


def _corrections(members: Members, source: str, rows: pa.Table) -> Rows:
    src, dst = (members.numbering.find(plain_ids(rows[end])) for end in ("src", "dst"))
    if (src < 0).any() or (dst < 0).any():
        raise damaged(source, "corrections")
    deltas = numbers(rows, "delta", -(2**53), 2**53, source, "corrections")
    return Rows(members.labels[src], members.labels[dst], np.where(src == dst, 0.0, deltas))


def _glyphs(sizes: Ints, directed: bool, source: str, rows: pa.Table) -> Rows:
    ids = numbers(rows, "id", 0, len(sizes), source, "supernodes")
    pairs = np.where(pc.equal(rows["glyph"], "clique"), possible_pairs(sizes, ids, ids, directed), sizes[ids] - 1)
    return Rows(ids, ids, pairs * numbers(rows, "multiplicity", 0, 2**53, source, "supernodes").astype(float))


def _links(contents: Contents, sizes: Ints) -> list[Pieces[Rows]]:
    """Rows that add up to the weight between supernodes, without loops."""
    listed, source, directed = contents.superedges(contents.manifest["weighted"]), contents.source, contents.directed
    if not contents.lossless:
        return [listed]
    shared = listed.engine.share((contents.members, sizes))
    return [
        listed.map(lambda own: own._replace(weights=own.weights * shared.value[1][own.src] * shared.value[1][own.dst])),
        contents.scan("corrections", "src", "dst", "delta").map(
            lambda rows: _corrections(shared.value[0], source, rows)
        ),
        contents.scan("supernodes", "id", "glyph", "multiplicity").map(
            lambda rows: _glyphs(shared.value[1], directed, source, rows)
        ),
    ]


def _places(ids: Ints, k: int) -> Ints:
    """By supernode, its position in `ids`, or the one past their end."""
    places = np.full(k, len(ids), np.int16)
    places[ids] = np.arange(len(ids))
    return places


def _added(src: Ints, dst: Ints, weights: Floats) -> Rows:
    pairs, position = np.unique(src.astype(np.int64) << 31 | dst, return_inverse=True)
    return Rows(pairs >> 31, pairs & (2**31 - 1), sums_by(position, weights, len(pairs)))


def _between(links: Pieces[Rows], places: Ints) -> list[Rows]:
    """The weights between places. The sums of many pieces are added up before they reach the driver."""

    def route(own: Rows) -> Iterator[tuple[int, Rows]]:
        return ((group, Rows._make(column[rows] for column in own)) for group, rows in split_by(own.src % FAN_IN))

    def build(_: int, parts: list[Rows]) -> list[Rows]:
        return [_added(*map(np.concatenate, zip(*parts, strict=True)))] if parts else []

    with links.engine.share(places) as at:
        sums = links.map(lambda own: _added(at.value[own.src], at.value[own.dst], own.weights))
        return sums.gather() if len(sums) <= FAN_IN else list(chain(*sums.regroup(route, FAN_IN, build).gather()))


def _strongest(rows: Rows, most: int) -> Rows:
    """For each `src`."""
    src, dst, weights = _added(*rows)
    order = np.lexsort((-weights, src))
    order = order[np.arange(len(order)) - np.searchsorted(src, src) < most]
    return Rows(src[order], dst[order], weights[order])


def _partners(links: list[Pieces[Rows]], ids: Ints) -> Ints:
    def strongest(rows: Rows, ids: Ints) -> Rows:
        src, dst, weights = np.append(rows.src, rows.dst), np.append(rows.dst, rows.src), np.tile(rows.weights, 2)
        own = np.isin(src, ids) & (src != dst) & (weights > 0)
        return _strongest(Rows(src[own], dst[own], weights[own]), 8 * _PARTNERS)

    parts = [part for pieces in links for part in pieces.sweep(strongest, ids)]
    return _strongest(Rows(*map(np.concatenate, zip(*parts, strict=True))), _PARTNERS).dst


def overview(contents: Contents) -> Overview:
    sizes = contents.by_supernode("size")[0]
    links, ids = _links(contents, sizes), np.argsort(-sizes, kind="stable")[:MAX_LISTED]
    drawn = min(len(ids), MAX_DRAWN)
    if contents.k > MAX_DRAWN:
        first = np.union1d(ids[:_MAX_WITH_PARTNERS], _partners(links, ids[:_MAX_WITH_PARTNERS]))
        first = np.append(first, ids[~np.isin(ids, first)])[: max(len(first), _FEWEST_DRAWN)]
        first = first[np.argsort(-sizes[first], kind="stable")]
        ids, drawn = np.append(first, ids[~np.isin(ids, first)])[:MAX_LISTED], len(first)
    weights = np.zeros((len(ids) + 1, len(ids) + 1))
    for pieces in links:
        for part in _between(pieces, _places(ids, contents.k)):
            weights[part.src, part.dst] += part.weights
    mutual = weights + weights.T - np.diag(weights.diagonal())
    listed = (weights if contents.directed else mutual)[:-1, :-1]
    return Overview(ids, sizes[ids], listed, mutual.sum(axis=1)[:-1], drawn, contents.directed)
