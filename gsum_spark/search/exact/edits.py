"""The mapping of two graphs, and the edits that it implies, as JSON text in the users' own ids and labels."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.search.pairs import GraphPairs
from gsum_spark.support.arrays import Ints

Edit = dict[str, Any]


class TextGraph(NamedTuple):
    """One row of an index, with its ids and labels as text."""

    ids: Any  # This and the labels are arrays of Python strings.
    labels: Any
    src: Ints
    dst: Ints
    edge_labels: Any
    directed: bool

    @classmethod
    def at(cls, rows: pa.Table, row: int, directed: bool) -> "TextGraph":
        names = ("node_ids", "node_labels", "src", "dst", "edge_labels")
        return cls._make([*(rows[name][row].values.to_numpy(zero_copy_only=False) for name in names), directed])

    def ends(self, edge: int) -> list[str]:
        ends = [self.ids[self.src[edge]], self.ids[self.dst[edge]]]
        return ends if self.directed else sorted(ends)

    def edge_keys(self, numbers: Ints) -> Ints:
        """Return a key for each edge, once the nodes have these numbers. It is negative if an end's number is."""
        ends = np.stack([numbers[self.src], numbers[self.dst]]).astype(int)
        src, dst = ends if self.directed else np.sort(ends, axis=0)
        return np.asarray(src << 32 | dst)


def edits_of(query: TextGraph, graph: TextGraph, images: Ints) -> Iterator[Edit]:
    """Yield the edits that turn the query into the graph, in an order in which they can be made."""
    keys, other_keys = query.edge_keys(images), graph.edge_keys(np.arange(len(graph.ids)))
    _, kept, keeps = np.intersect1d(keys, other_keys, return_indices=True)
    for edge in np.setdiff1d(np.arange(len(keys)), kept):
        yield {"edit": "delete edge", "query": query.ends(edge), "from": query.edge_labels[edge]}
    for node in np.flatnonzero(images < 0):
        yield {"edit": "delete node", "query": query.ids[node], "from": query.labels[node]}
    mapped = np.flatnonzero(images >= 0)
    for node in mapped[query.labels[mapped] != graph.labels[images[mapped]]]:
        labels = {"from": query.labels[node], "to": graph.labels[images[node]]}
        yield {"edit": "relabel node", "query": query.ids[node], "graph": graph.ids[images[node]], **labels}
    changed = query.edge_labels[kept] != graph.edge_labels[keeps]
    for edge, image in zip(kept[changed], keeps[changed], strict=True):
        labels = {"from": query.edge_labels[edge], "to": graph.edge_labels[image]}
        yield {"edit": "relabel edge", "query": query.ends(edge), "graph": graph.ends(image), **labels}
    for node in np.setdiff1d(np.arange(len(graph.ids)), images):
        yield {"edit": "insert node", "graph": graph.ids[node], "to": graph.labels[node]}
    for edge in np.setdiff1d(np.arange(len(other_keys)), keeps):
        yield {"edit": "insert edge", "graph": graph.ends(edge), "to": graph.edge_labels[edge]}


def _query_images(query: TextGraph, graph: TextGraph, stored: Ints) -> Ints:
    """Turn a mapping of the smaller graph's nodes into one of the query's."""
    if len(query.ids) <= len(graph.ids):
        return stored
    images = np.full(len(query.ids), -1)
    images[stored] = np.arange(len(stored))
    return images


def mapped_graphs(
    queries: pa.Table, graphs: pa.Table, pairs: GraphPairs, directed: bool
) -> Iterator[tuple[TextGraph, TextGraph, Ints]]:
    """Yield each pair's query, its graph, and the image of each node of the query: -1 for one that is deleted."""
    for pair, (asked, row) in enumerate(pairs.table[:, :2].tolist()):
        query, graph = TextGraph.at(queries, asked, directed), TextGraph.at(graphs, row, directed)
        yield query, graph, _query_images(query, graph, pairs.images[pairs.starts[pair] : pairs.starts[pair + 1]])


def edit_columns(queries: pa.Table, graphs: pa.Table, pairs: GraphPairs, directed: bool) -> dict[str, pa.Array]:
    """Return the columns `mapping` and `edits`. A mapping gives each node of the query its image, or null."""
    mappings, edits = [], []
    for query, graph, images in mapped_graphs(queries, graphs, pairs, directed):
        mapping = dict(zip(query.ids, np.append(graph.ids, np.array([None]))[images], strict=True))
        mappings.append(json.dumps(mapping, ensure_ascii=False, sort_keys=True))
        edits.append(json.dumps(list(edits_of(query, graph, images)), ensure_ascii=False))
    return {"mapping": pa.array(mappings, pa.string()), "edits": pa.array(edits, pa.string())}
