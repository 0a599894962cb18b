"""Copies of graphs with random edits: near pairs to fit on, which a database may lack and its queries may not."""

import numpy as np

from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.search.kernels.graphs import EdgeLists
from gsum_spark.support.arrays import Ints
from gsum_spark.support.hashing import derive, uniforms


def _edited(lists: EdgeLists, number: int, edits: int, seed: int) -> tuple[Ints, Ints, int]:
    """The labels of a copy's nodes, its edges as rows of two ends and a label, and the most edits that it took."""
    nodes, edges = (slice(*starts[number : number + 2]) for starts in (lists.node_starts, lists.edge_starts))
    labels, made = lists.node_labels[nodes].copy(), 0
    rows = np.column_stack([lists.src[edges], lists.dst[edges], lists.edge_labels[edges]])
    edge_labels = lists.edge_labels if len(lists.edge_labels) else np.zeros(1, np.int32)
    for kind, one, other, label in uniforms(seed, np.arange(4 * edits)).reshape(-1, 4):
        node, partner, edge = int(one * len(labels)), int(other * len(labels)), int(one * len(rows))
        node_label, edge_label = (drawn[int(label * len(drawn))] for drawn in (lists.node_labels, edge_labels))
        if made >= edits:
            break
        if kind < 0.25:
            labels[node], made = node_label, made + (labels[node] != node_label)
        elif kind < 0.45 and len(rows):
            rows[edge, 2], made = edge_label, made + (rows[edge, 2] != edge_label)
        elif kind < 0.65 and len(rows):
            rows, made = np.delete(rows, edge, axis=0), made + 1
        elif kind < 0.8:
            rows, labels, made = (
                np.vstack([rows, [node, len(labels), edge_label]]),
                np.append(labels, node_label),
                made + 2,
            )
        elif node != partner and not np.isin(rows[:, :2], (node, partner)).all(axis=1).any():
            rows, made = np.vstack([rows, [node, partner, edge_label]]), made + 1
    return labels, rows, made


def edited_copies(lists: EdgeLists, numbers: Ints, edits: Ints, seed: int) -> tuple[EdgeLists, Ints]:
    """Of graphs that have nodes. Labels are drawn as often as they occur. Also returns a bound on each distance."""
    copies = [_edited(lists, number, edits[at], derive(seed, at)) for at, number in enumerate(numbers)]
    labels = np.concatenate([np.empty(0, np.int32), *(copy[0] for copy in copies)]).astype(np.int32)
    src, dst, edge_labels = np.vstack([np.empty((0, 3)), *(copy[1] for copy in copies)]).T.astype(np.int32, order="C")
    node_starts, edge_starts = map(
        offsets_of, np.array([(len(one), len(two)) for one, two, _ in copies], np.int64).reshape(-1, 2).T
    )
    return EdgeLists(node_starts, labels, edge_starts, src, dst, edge_labels), np.array(
        [copy[2] for copy in copies], int
    )
