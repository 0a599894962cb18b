"""Chooses the supernodes that a report shows, and adds up their edges. Their number does not grow with the graph."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import FAN_IN, Pieces
from gsum_spark.graph.kernels.shard import EdgeArrays, split_by
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.summary.contents import NodeSupernodes, SummaryContents, correction_columns, int_column
from gsum_spark.support.arrays import Floats, Ints, sums_by

MAX_LISTED, MAX_IN_MATRIX, MAX_DRAWN = 2000, 400, 150
_FEWEST_DRAWN = 110
_MAX_WITH_PARTNERS, _PARTNERS = 50, 2  # the hubs that explain a large supernode are often small ones


class Overview(NamedTuple):
    """The supernodes that a report lists, the most important first. Arrays are indexed by position in `ids`."""

    ids: Ints
    sizes: Ints
    weights: Floats  # between each two; symmetric unless directed
    totals: Floats  # the weight of all edges at each, those to unlisted supernodes included
    drawn: int  # how many of the first are in the picture
    directed: bool

    def densities(self, count: int) -> Floats:
        src, dst = np.indices((count, count))
        return self.weights[:count, :count] / np.maximum(possible_pairs(self.sizes, src, dst, self.directed), 1)

    def mutual(self, count: int) -> Floats:
        """Return the weights among the first `count` supernodes, with both directions added up."""
        own = self.weights[:count, :count]
        return own + own.T - np.diag(own.diagonal()) if self.directed else own


def _corrections(members: NodeSupernodes, source: str, rows: pa.Table) -> EdgeArrays:
    src, dst, deltas = correction_columns(rows, members.numbering, source)
    return EdgeArrays(members.labels[src], members.labels[dst], np.where(src == dst, 0.0, deltas))


def _glyphs(sizes: Ints, directed: bool, source: str, rows: pa.Table) -> EdgeArrays:
    ids = int_column(rows, "id", 0, len(sizes), source, "supernodes")
    pairs = np.where(pc.equal(rows["glyph"], "clique"), possible_pairs(sizes, ids, ids, directed), sizes[ids] - 1)
    return EdgeArrays(ids, ids, pairs * int_column(rows, "multiplicity", 0, 2**53, source, "supernodes").astype(float))


def _links(contents: SummaryContents, sizes: Ints) -> list[Pieces[EdgeArrays]]:
    """Return rows that add up to the weight between supernodes, without loops."""
    listed, source, directed = contents.superedges(contents.manifest["weighted"]), contents.source, contents.directed
    if not contents.lossless:
        return [listed]
    shared = listed.engine.share((contents.members, sizes))
    corrections = contents.scan("corrections", "src", "dst", "delta")
    glyphs = contents.scan("supernodes", "id", "glyph", "multiplicity")
    return [
        listed.map(lambda own: own._replace(weights=own.weights * shared.value[1][own.src] * shared.value[1][own.dst])),
        corrections.map(lambda rows: _corrections(shared.value[0], source, rows)),
        glyphs.map(lambda rows: _glyphs(shared.value[1], directed, source, rows)),
    ]


def _places(ids: Ints, k: int) -> Ints:
    """Return each supernode's position in `ids`, or `len(ids)` if it is not listed."""
    places = np.full(k, len(ids), np.int16)
    places[ids] = np.arange(len(ids))
    return places


def _added(src: Ints, dst: Ints, weights: Floats) -> EdgeArrays:
    pairs, position = np.unique(src.astype(np.int64) << 31 | dst, return_inverse=True)
    return EdgeArrays(pairs >> 31, pairs & (2**31 - 1), sums_by(position, weights, len(pairs)))


def _between(links: Pieces[EdgeArrays], places: Ints) -> list[EdgeArrays]:
    """Add up the weights between `places`. The sums of many pieces are added up before they reach the driver.

    `Pieces.total` cannot do this: it needs keys, and a scan of a stored table has none.
    """

    def route(own: EdgeArrays) -> Iterator[tuple[int, EdgeArrays]]:
        return ((group, EdgeArrays._make(column[rows] for column in own)) for group, rows in split_by(own.src % FAN_IN))

    def build(_: int, parts: list[EdgeArrays]) -> list[EdgeArrays]:
        return [_added(*map(np.concatenate, zip(*parts, strict=True)))] if parts else []

    with links.engine.share(places) as at:
        sums = links.map(lambda own: _added(at.value[own.src], at.value[own.dst], own.weights))
        return sums.gather() if len(sums) <= FAN_IN else list(chain(*sums.regroup(route, FAN_IN, build).gather()))


def _strongest(rows: EdgeArrays, most: int) -> EdgeArrays:
    """Keep the `most` heaviest pairs of each `src`."""
    src, dst, weights = _added(*rows)
    order = np.lexsort((-weights, src))
    order = order[np.arange(len(order)) - np.searchsorted(src, src) < most]
    return EdgeArrays(src[order], dst[order], weights[order])


def _partners(links: list[Pieces[EdgeArrays]], ids: Ints) -> Ints:
    def strongest(rows: EdgeArrays, ids: Ints) -> EdgeArrays:
        src, dst, weights = np.append(rows.src, rows.dst), np.append(rows.dst, rows.src), np.tile(rows.weights, 2)
        own = np.isin(src, ids) & (src != dst) & (weights > 0)
        return _strongest(EdgeArrays(src[own], dst[own], weights[own]), 8 * _PARTNERS)

    parts = [part for pieces in links for part in pieces.sweep(strongest, ids)]
    return _strongest(EdgeArrays(*map(np.concatenate, zip(*parts, strict=True))), _PARTNERS).dst


def overview(contents: SummaryContents) -> Overview:
    """Choose the largest supernodes and their strongest partners, and add up the weights among them."""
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
