"""Reads any summary as rows that add up to the edges between its supernodes.

A row has a `type`, `src`, `dst` and the amounts. Type 0 stands for all edges, and the others for single edge types.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.kernels.shard import EdgeArrays, split_by
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.storage.manifest import weight_scale
from gsum_spark.summary.contents import NodeSupernodes, SummaryContents, correction_columns, int_column, type_numbers
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.summary.two_sided import needs_halves
from gsum_spark.support.arrays import Floats, Ints, sums_by, sums_by_key

_ROWS_A_PIECE = 1_000_000


class Links(NamedTuple):
    pieces: Pieces[pa.Table]
    amounts: list[str]  # `edges`, any `weight` and `rows`, and for each flag the edges of the pairs that have it
    rows: int
    scale: float  # by which weights were multiplied, so that their sums are exact

    @property
    def shuffle_keys(self) -> int:
        return 1 + self.rows // _ROWS_A_PIECE


def _rows(src: Ints, dst: Ints, amounts: dict[str, Any], types: Ints | None = None) -> pa.Table:
    keys = {"src": src, "dst": dst, "type": np.zeros(len(src)) if types is None else types}
    columns = {name: own.astype(np.int32) for name, own in keys.items()}
    return pa.table(columns | {name: np.asarray(own, float) for name, own in amounts.items()})


def _lossless_links(contents: SummaryContents) -> Pieces[pa.Table]:
    """Count the edges that superedges, glyphs and corrections stand for, each with its multiplicity. Loops are none."""
    source, directed = contents.source, contents.directed
    shared = contents.engine.share((contents.members, contents.hierarchy.sizes[0]))

    def corrections(members: NodeSupernodes, rows: pa.Table) -> pa.Table:
        src, dst, deltas = correction_columns(rows, members.numbering, source)
        return _rows(members.labels[src], members.labels[dst], {"edges": deltas * (src != dst)})

    def glyphs(sizes: Ints, rows: pa.Table) -> pa.Table:
        ids = int_column(rows, "id", 0, len(sizes), source, "supernodes")
        pairs = np.where(pc.equal(rows["glyph"], "clique"), possible_pairs(sizes, ids, ids, directed), sizes[ids] - 1)
        times = int_column(rows, "multiplicity", 0, 2**53, source, "supernodes").astype(float)
        return _rows(ids, ids, {"edges": pairs * times}).filter(times > 0)

    def superedges(sizes: Ints, pairs: EdgeArrays) -> pa.Table:
        return _rows(pairs.src, pairs.dst, {"edges": pairs.weights * sizes[pairs.src] * sizes[pairs.dst]})

    between = contents.superedges(True).map(lambda own: superedges(shared.value[1], own))
    inside = contents.scan("supernodes", "id", "glyph", "multiplicity").map(lambda own: glyphs(shared.value[1], own))
    mended = contents.scan("corrections", "src", "dst", "delta").map(lambda own: corrections(shared.value[0], own))
    return between.union(inside).union(mended)


class _Reading(NamedTuple):
    """How the rows of a lossy summary's `superedges` or `layers` are read."""

    k: int
    source: str
    sums: list[str]
    flags: list[str]
    halves: bool  # whether supernodes have both sides of an undirected bipartite graph
    scale: float
    all_types: list[str]
    numbers: Ints  # for each of those its number here, or 0 if it is left out

    @property
    def columns(self) -> list[str]:
        return ["src", "dst", *self.sums, *(f"left_{name}" for name in self.sums if self.halves)]

    def _amount(self, rows: pa.Table, column: str) -> Floats:
        values: Floats = rows[column].to_numpy().astype(float)
        return np.rint(values * self.scale) if column.endswith("weight") and self.scale > 1 else values

    def links(self, name: str, rows: pa.Table) -> pa.Table:
        src, dst = (int_column(rows, end, 0, self.k, self.source, name) for end in ("src", "dst"))
        types = self.numbers[type_numbers(rows, self.all_types, self.source)] if name == "layers" else None
        amounts = {own: self._amount(rows, own) for own in self.sums}
        amounts |= {own: amounts["edges"] * (name != "layers" and rows[own].to_numpy()) for own in self.flags}
        if self.halves:  # every row is to run from left nodes to right ones, as chance has it
            left = {own: self._amount(rows, f"left_{own}") for own in self.sums}
            rest = {own: amounts[own] - left[own] for own in self.sums}
            both = pa.concat_tables([_rows(src, dst, left, types), _rows(dst, src, rest, types)])
        else:
            both = _rows(src, dst, amounts, types)
        return both if types is None else both.filter(pc.field("type") > 0)


def types_by_edges(summary: StoredSummary) -> list[str]:
    """Return the edge types that have rows in `layers`, those with the most edges first."""
    if "layers" not in summary.tables:
        return []
    types, source = summary.manifest["edge_types"], summary.name

    def counted(rows: pa.Table) -> list[Floats]:
        numbers = type_numbers(rows, types, source)
        return [sums_by(numbers, own, len(types)) for own in (rows["edges"].to_numpy(), np.ones(len(rows)))]

    edges, rows = np.sum(summary.contents.scan("layers", "type", "edges").map(counted).gather(), axis=0)
    return [types[at] for at in np.argsort(-edges, kind="stable") if rows[at]]


def links_of(summary: StoredSummary, flags: Iterable[str] = (), types: Iterable[str] = ()) -> Links:
    """Return the rows of all edges, and those of these `types`, which are numbered from 1."""
    manifest, contents, rows = summary.manifest, summary.contents, summary.manifest["tables"]
    if summary.lossless:
        return Links(_lossless_links(contents), ["edges"], rows["superedges"] + rows["corrections"], 1.0)
    sums = ["edges", *["weight"] * manifest["weighted"], *["rows"] * bool(manifest.get("counts_rows"))]
    all_types, numbers = manifest.get("edge_types", []), {name: number for number, name in enumerate(types, 1)}
    of_types, flags, scale = np.array([numbers.get(own, 0) for own in all_types]), list(flags), weight_scale(manifest)
    read = _Reading(contents.k, summary.name, sums, flags, needs_halves(contents), scale, all_types, of_types)
    pieces = (
        summary.tables["superedges"]
        .scan(summary.engine, [*read.columns, *flags])
        .map(partial(read.links, "superedges"))
    )
    if numbers:
        pieces = pieces.union(contents.scan("layers", "type", *read.columns).map(partial(read.links, "layers")))
    return Links(pieces, [*sums, *flags], rows["superedges"] + rows.get("layers", 0) * bool(numbers), scale)


def volumes(links: Links, k: int) -> Floats:
    """Return the number of ends of edges in each of `k` supernodes. Each sum reaches the driver once."""

    def route(rows: pa.Table) -> list[tuple[int, tuple[Ints, Floats]]]:
        ids, edges = sums_by_key(np.append(rows["src"], rows["dst"]), np.tile(rows["edges"].to_numpy(), 2))
        return [(key, (ids[at], edges[at])) for key, at in split_by(ids % keys)]

    def build(_: int, parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
        return sums_by_key(*map(np.concatenate, zip((np.empty(0, np.int32), np.empty(0)), *parts, strict=True)))

    keys, found = links.shuffle_keys, np.zeros(k)
    for ids, edges in links.pieces.regroup(route, keys, build).gather():
        found[ids] = edges
    return found
