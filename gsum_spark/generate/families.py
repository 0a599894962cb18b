"""Databases with known edit distances, after appendix I of Li, Jian, Lian and Chen.

The graphs of a family share a template, and differ in the labels of the spokes of one centre. The centre and the ends
of its spokes have labels that nothing else has, and no other node is next to two of those ends. A mapping that moves
one of them therefore costs as much as it can save, and the distance of two graphs is the number of differing spokes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import ComputedTable
from gsum_spark.generate.preferential import attach
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import require_whole
from gsum_spark.support.hashing import derive, uniforms

_NODE_LABELS, _EDGE_LABELS, _DISTANCE = 8, 5, 60
_EDGES = pa.schema(dict.fromkeys(("graph", "src", "dst", "label", "src_label", "dst_label"), pa.int64()))
_TRUTH = pa.schema(dict.fromkeys(("query", "graph", "ged"), pa.int64()))


def _draws(seed: int, rows: Ints, width: int) -> Floats:
    """Return `width` uniform numbers for each row, which depend only on the seed and the row's number."""
    return uniforms(seed, (rows[:, None] * width + np.arange(width)).ravel()).reshape(len(rows), width)


def _random_links(nodes: int, edges: int, seed: int) -> Ints:
    """Draw a random tree, so that the graph is connected, and then further edges between any two nodes."""
    later, attempt = np.arange(1, nodes), 0
    keys = later * nodes + (uniforms(seed, later) * later).astype(int)
    while len(keys) < edges:
        attempt += 1
        ends = np.sort((_draws(derive(seed, attempt), np.arange(2 * (edges - len(keys)) + 8), 2) * nodes).astype(int))
        keys = np.append(keys, (ends[:, 1] * nodes + ends[:, 0])[ends[:, 0] < ends[:, 1]])
        keys = keys[np.sort(np.unique(keys, return_index=True)[1])][:edges]
    return np.stack(np.divmod(keys, nodes))


class GraphFamilies(NamedTuple):
    """A database to draw. Graphs are numbered from 0, and the queries after them. Graph g is in family g % families."""

    graphs: int
    queries: int
    nodes: int
    links: int
    scale_free: bool
    distance: int
    families: int
    seed: int

    @classmethod
    def of(
        cls,
        graphs: int,
        queries: int,
        nodes: int,
        links: int,
        scale_free: bool,
        distance: int | None,
        families: int,
        seed: int,
    ) -> "GraphFamilies":
        require_whole("--graphs", graphs, 1, 10**10)
        require_whole("--queries", queries, 1, 10**6)
        require_whole("--nodes", nodes, 4, 10**7)
        distance = min(_DISTANCE, (nodes - 1) // 3) if distance is None else distance
        require_whole("--distance", distance, 1, (nodes - 1) // 2)
        require_whole("--links", links, 1, min(nodes - distance - 2, 2 * 10**7 // nodes, 1000))
        require_whole("--families", families, 1, graphs)
        require_whole("--seed", seed, 0)
        return cls(graphs, queries, nodes, links, scale_free, distance, families, seed)

    @property
    def edges(self) -> int:
        return (self.nodes - self.distance - 1) * self.links - self.links * (self.links + 1) // 2 + 2 * self.distance

    def _template(self, family: int) -> tuple[Ints, Ints, Ints]:
        """Return the family's edges with the spokes last, the labels of those edges, and the labels of its nodes."""
        seed, body, spokes = derive(self.seed, "family", family), self.nodes - self.distance - 1, self.distance
        if self.scale_free:
            links = attach(0, body, self.links, seed)
        else:
            links = _random_links(body, self.edges - 2 * spokes, seed)
        draws, tips = _draws(derive(seed, "labels"), np.arange(3), max(self.edges, body)), body + 1 + np.arange(spokes)
        ends = np.hstack([links, [tips, np.argsort(draws[0, :body])[:spokes]], [tips, np.full(spokes, body)]])
        own = _NODE_LABELS + family * (spokes + 1) + np.arange(spokes + 1)
        return ends, (draws[1, : self.edges] * _EDGE_LABELS).astype(int), np.append(draws[2, :body] * _NODE_LABELS, own)

    def _shifts(self, graphs: Ints) -> Ints:
        """Return what each graph adds to the labels of its spokes. A graph changes up to half of them."""
        draws = _draws(derive(self.seed, "spokes"), graphs, 2 * self.distance + 1)
        changed = draws[:, 1 : self.distance + 1] < draws[:, :1] / 2
        return np.asarray(changed * (1 + draws[:, self.distance + 1 :] * (_EDGE_LABELS - 1)).astype(int))

    def _rows(self, family: int, graphs: Ints) -> Ints:
        ends, labels, node_labels = self._template(family)
        rows, ids = np.empty((6, len(graphs), self.edges), int), np.argsort(_draws(self.seed, graphs, self.nodes))
        rows[0], rows[1], rows[2], rows[3] = graphs[:, None], ids[:, ends[0]], ids[:, ends[1]], labels
        rows[3, :, -self.distance :] = (labels[-self.distance :] + self._shifts(graphs)) % _EDGE_LABELS
        rows[4], rows[5] = node_labels[ends]
        return rows.reshape(6, -1)

    def _edge_batch(self, first: int, end: int, places: range) -> pa.Table:
        """Return the edges of the graphs at `places`, when those from `first` up to `end` are listed by family."""
        members = -(-(end - first) // self.families)
        offsets, turns = np.divmod(np.array(places), members)
        graphs = first + turns * self.families + offsets
        groups = (own[own < end] for own in np.split(graphs, np.flatnonzero(np.diff(offsets)) + 1))
        rows = [self._rows(int(own[0]) % self.families, own) for own in groups if len(own)]
        return pa.table(list(np.hstack([np.empty((6, 0), int), *rows])), schema=_EDGES)

    def _edge_table(self, first: int, end: int, engine: Engine) -> ComputedTable:
        places = range(-(-(end - first) // self.families) * min(self.families, end - first))
        step = max(BATCH_ROWS // self.edges, 1)
        batches = engine.pieces([places[start : start + step] for start in range(0, len(places), step)])
        return ComputedTable(batches.map(partial(self._edge_batch, first, end)), _EDGES, (end - first) * self.edges)

    def _family_of(self, query: int) -> range:
        return range(query % self.families, self.graphs, self.families)

    def _truth(self, queries: range) -> pa.Table:
        parts = []
        for query in queries:
            family = np.array(self._family_of(query))
            distances = (self._shifts(family) != self._shifts(np.array([query]))).sum(axis=1)
            parts.append(np.stack([np.full(len(family), query), family, distances]))
        return pa.table(list(np.hstack(parts)), schema=_TRUTH)

    def tables(self, engine: Engine) -> list[ComputedTable]:
        """Return tables of the graphs, the queries, and each query's distance from each graph of its family."""
        queries = range(self.graphs, self.graphs + self.queries)
        step = max(BATCH_ROWS * self.families // self.graphs, 1)
        batches = engine.pieces([queries[start : start + step] for start in range(0, len(queries), step)])
        return [
            self._edge_table(0, self.graphs, engine),
            self._edge_table(queries.start, queries.stop, engine),
            ComputedTable(batches.map(self._truth), _TRUTH, sum(len(self._family_of(query)) for query in queries)),
        ]
