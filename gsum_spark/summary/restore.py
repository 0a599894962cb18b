"""Restores a graph from a summary or a `.gsum` file: exactly, or by drawing it from a lossy summary."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces, Shared
from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.graph.exact import ExactGraph, name_links
from gsum_spark.graph.ids import Numbering, plain_ids, with_user_ids
from gsum_spark.graph.kernels.links import Links
from gsum_spark.graph.kernels.shard import ranges, shard_bounds, shard_of, split_by
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges, possible_pairs
from gsum_spark.io.graph.stored_shards import rows_by_shard
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.summary.archive.reading import PackedFile, open_packed
from gsum_spark.summary.contents import SummaryContents, damaged, superedge_rows, weight_column
from gsum_spark.summary.kernels.random_edges import NodeOrder, edges_from, loads_of
from gsum_spark.summary.stored import StoredSummary, open_summary
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError, require_whole


def _superedges(k: int, source: str, rows: pa.Table) -> Superedges:
    src, dst, edges = superedge_rows(k, "edges", source, rows)
    return Superedges(src, dst, edges.astype(np.int64), weight_column(rows, "weight", source, "superedges"))


def _filled(source: str, starts: Ints, directed: bool, rows: pa.Table) -> Superedges:
    """Return the kept superedges with every possible edge, each of which then has its pair's mean weight."""
    pairs = _superedges(len(starts) - 1, source, rows.filter(rows["kept"]))
    return pairs._replace(edges=possible_pairs(np.diff(starts), pairs.src, pairs.dst, directed))


def _sorted_by_pair(_: int, parts: list[Superedges]) -> Superedges:
    pairs = Superedges(*map(np.concatenate, zip(NO_SUPEREDGES, *parts, strict=True)))
    return pairs.take(np.argsort(pairs.keys))


def _by_source_range(superedges: Pieces[Superedges], order: Shared[NodeOrder], bounds: Ints) -> Pieces[Superedges]:
    """Send each superedge to every range of sources that holds a member of its source supernode."""

    def route(pairs: Superedges) -> Iterator[tuple[int, Superedges]]:
        starts = order.value.starts
        first, last = shard_of(bounds, starts[pairs.src]), shard_of(bounds, starts[pairs.src + 1] - 1)
        rows = np.repeat(np.arange(len(first)), last - first + 1)
        return ((piece, pairs.take(rows[own])) for piece, own in split_by(ranges(first, last - first + 1)))

    return superedges.regroup(route, len(bounds) - 1, _sorted_by_pair)


def _bounds(loads: Floats) -> Ints:
    return shard_bounds(np.ceil(loads).astype(np.int64), BATCH_ROWS // 2)


class RandomGraph:
    """A graph from a lossy summary, whose number of edges is known before any is made.

    It has each pair with the chance of its density, or all pairs from a `threshold` of density up, or it is the blow-up
    of a reduced graph. Nodes are ordered by supernode and falling out-scale, and each piece makes the edges that leave
    one range of that order.
    """

    def __init__(self, contents: SummaryContents, threshold: float | None, max_edges: int) -> None:
        require_whole("--max-edges", max_edges, 0)
        if threshold is not None and not (isinstance(threshold, Real) and 0 < threshold <= 1):
            raise InputError(f"--threshold is a density, above 0 and at most 1, not {threshold!r}.")
        self._contents, self._threshold, weighted = contents, threshold, contents.manifest["weighted"]
        self._order = NodeOrder.of(contents.scaling(False), contents.scaling(True) if weighted else None)
        blown_up = contents.reduced and threshold is None
        listed = contents.scan("superedges", "src", "dst", "edges", "weight", *["kept"] * blown_up)
        self._superedges = listed.map(partial(_superedges, contents.k, contents.source))
        if blown_up:
            self._threshold = 1.0
            self._superedges = listed.map(partial(_filled, contents.source, self._order.starts, contents.directed))
        leaving = np.zeros(contents.k)
        for groups, edges in self._superedges.map(_leaving).stream():
            leaving[groups] += edges
        self._loads = self._order.shares() * np.repeat(leaving, np.diff(self._order.starts))
        if (least := self._threshold) is not None:
            bounds = _bounds(self._loads)
            with listed.engine.share(self._order) as order:
                by_range = _by_source_range(self._superedges, order, bounds).with_keys()
                counts = by_range.map(
                    lambda own: loads_of(order.value, own[1], bounds[own[0]], bounds[own[0] + 1], least)
                )
                self._loads = np.concatenate(counts.gather())
        self.edges: int = round(self._loads.sum())  # exact with a threshold; a draw expects at most so many
        if self.edges > max_edges:
            advice = "Raise --max-edges" + " or --threshold" * (threshold is not None)
            raise InputError(f"This graph would have {self.edges:,} edges, and the limit is {max_edges:,}. {advice}.")

    def table(self, seed: int) -> ComputedTable:
        require_whole("--seed", seed, 0)
        contents, threshold, bounds = self._contents, self._threshold, _bounds(self._loads)
        order = self._superedges.engine.share(self._order)

        def made(piece: tuple[int, Superedges]) -> Links:
            random, (first, end) = np.random.default_rng([seed, piece[0]]), bounds[piece[0] :][:2]
            src, dst, weights = edges_from(order.value, piece[1], first, end, threshold, random)
            return Links.of(src, dst, weights.view(np.int64))  # `times` carries the bits of the float weight

        links = _by_source_range(self._superedges, order, bounds).with_keys().map(made)
        integers, weighted = contents.members.numbering.nodes is None, contents.manifest["weighted"]
        kind = pa.int64() if integers else pa.string()
        schema = pa.schema({"src": kind, "dst": kind} | ({"weight": pa.float64()} if weighted else {}))
        named = name_links(links, self._ids(bounds), bounds, integers)
        rows = self.edges if threshold else sum(links.map(lambda own: len(own.keys)).gather())
        table = ComputedTable(named.map(partial(_edge_rows, contents.directed, schema)), schema, rows)
        return (
            with_user_ids(table, contents.manifest["integer_ids"], ("src", "dst"), None)
            if contents.bipartite
            else table
        )

    def _ids(self, bounds: Ints) -> Pieces[pa.Array]:
        """Return the ids of each range of sources, in order."""

        def placed(rows: pa.Table, numbering: Numbering, places: Ints) -> pa.Table:
            return pa.table({"id": (ids := plain_ids(rows["id"])), "node": places[numbering.find(ids)]})

        contents, ids = self._contents, self._contents.scan("nodes", "id")
        shared = ids.engine.share((contents.members.numbering, self._order.places))
        tables = ids.map(lambda rows: placed(rows, *shared.value))
        by_range = rows_by_shard(tables, bounds, partial(damaged, contents.source, "nodes"))
        return by_range.map(lambda rows: plain_ids(rows["id"]))


def _leaving(pairs: Superedges) -> tuple[Ints, Floats]:
    groups, places = np.unique(pairs.src, return_inverse=True)
    return groups, np.bincount(places, pairs.edges, len(groups)).astype(float)


def _edge_rows(directed: bool, schema: pa.Schema, named: pa.Table) -> pa.Table:
    src, dst = named["src"], named["dst"]
    if not directed:
        rising = pc.less(src, dst)
        src, dst = pc.if_else(rising, src, dst), pc.if_else(rising, dst, src)
    return pa.table([src, dst, named["times"].to_numpy().view(np.float64)][: len(schema)], schema.names)


class RestoredGraph(NamedTuple):
    edges: EngineTable
    nodes: EngineTable
    lossy: StoredSummary | None = None  # the summary, if the edges are not exact
    columns: Mapping[str, Any] = {}  # if they are, what `column_facts` says of the input's columns

    @classmethod
    def of(cls, graph: ExactGraph) -> "RestoredGraph":
        return cls(graph.edge_table(), graph.node_table(), None, graph.columns())


def _refuse_threshold(threshold: float | None) -> None:
    if threshold is not None:
        raise InputError("--threshold is for lossy summaries. A lossless one gives back its graph exactly.")


def _summary_at(path: str, engine: Engine, edge_type: str | None) -> StoredSummary | None:
    """Open the summary, or return None if the path is not a folder, and so may be a packed file."""
    storage = engine.storage(path)
    if storage.is_folder(storage.resolve(path)):
        return open_summary(path, engine).of_type(edge_type)
    if edge_type is not None:
        raise InputError(f"{path} is no summary with layers. Drop --type.")
    return None


def restore(summary: StoredSummary, threshold: float | None, seed: int, max_edges: int) -> RestoredGraph:
    """Restore the edges and nodes of a summary's graph. The arguments are those of `Summary.restore`."""
    if not summary.lossless:
        edges = RandomGraph(summary.model, threshold, max_edges).table(seed)
        return RestoredGraph(edges, summary.tables["nodes"], summary)
    _refuse_threshold(threshold)
    return RestoredGraph.of(summary.exact_graph())


@contextmanager
def restore_from(
    path: str, engine: Engine, threshold: float | None, seed: int, max_edges: int, edge_type: str | None = None
) -> Iterator[RestoredGraph]:
    """Restore from a stored summary or a packed file, whose parts stay cached within the context."""
    if (summary := _summary_at(path, engine, edge_type)) is not None:
        yield restore(summary, threshold, seed, max_edges)
        return
    _refuse_threshold(threshold)
    with open_packed(engine, path) as graph:
        yield RestoredGraph.of(graph)


def restored_rows(
    path: str, engine: Engine, threshold: float | None, max_edges: int, enough: int, edge_type: str | None = None
) -> int:
    """Return how many rows `restore_from` will give, or any number above `enough` if the summary alone has more."""
    if (summary := _summary_at(path, engine, edge_type)) is None or summary.lossless:
        _refuse_threshold(threshold)
        return PackedFile.at(path, engine).rows if summary is None else int(summary.manifest["rows"])
    listed = len(summary.tables["superedges"])
    return listed if listed > enough else RandomGraph(summary.model, threshold, max_edges).edges
