"""The labelled graphs of an edit index: their rows, the arrays that kernels take, and the counts of their labels."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import TEXT, keys_of
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import GRAPH_SCHEMA, KEPT, coded, flat, nested, with_kept
from gsum_spark.search.kernels.bounds import LabelHistograms, candidates, label_histograms
from gsum_spark.search.kernels.fingerprints import Fingerprints, fingerprints
from gsum_spark.search.kernels.graphs import (
    NODE_MASK,
    EdgeLists,
    Graphs,
    LabelKeys,
    both_ways,
    branch_hashes,
    in_branch_order,
    to_adjacency,
)
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

ROWS = GRAPH_SCHEMA.append(pa.field("branches", pa.list_(pa.int64())))
_DAMAGED = "A shard of the index is damaged. Restore the index, or build it again."
SEARCHED = [name for name in ROWS.names if name != "node_ids"]  # Only a list of edits needs the ids.
_MAX_LABELS, _LONGEST_LABEL = 5000, 100  # the most labels that a manifest counts, and their most characters
_LEAST_KNOWN = 0.5  # A search warns if a smaller share of the queries' nodes, or edges, has a known label.


class LabelTexts(NamedTuple):
    """The sorted labels of nodes and of edges. A label's code is its position here."""

    nodes: pa.Array
    edges: pa.Array

    def keys(self) -> tuple[Ints, Ints]:
        """Hash the texts, so that all shards agree on a label whatever its code."""
        return keys_of(self.nodes.cast(TEXT), 0), keys_of(self.edges.cast(TEXT), 0)


class PackedGraphs(NamedTuple):
    graphs: Graphs
    labels: LabelTexts


class PairBatch(NamedTuple):
    """Queries and graphs whose labels have the same codes, so that kernels can compare them."""

    queries: Graphs
    histograms: LabelHistograms
    graphs: Graphs
    keys: LabelKeys

    def candidates(self, asked: Ints, numbers: Ints, radii: Ints, assign: bool = True) -> Ints:
        """Return the bounds of each pair of these queries and graphs that may lie within its query's radius."""
        return candidates(self.queries, self.histograms, asked, radii, self.graphs, numbers, assign)


def sizes_of(graphs: Graphs) -> tuple[Ints, Ints]:
    """Return each graph's number of nodes, and of edges."""
    return np.diff(graphs.starts), np.diff(graphs.link_starts[graphs.starts]) // 2


def edge_lists(rows: pa.Table, directed: bool) -> tuple[EdgeLists, LabelTexts]:
    """Turn rows into edge lists with coded labels. Damaged rows raise InputError, as kernels check no index."""
    nodes, edges = (rows[name].to_numpy().astype(int) for name in ("nodes", "edges"))
    node_names, node_labels = coded(flat(rows, "node_labels"))
    edge_names, edge_labels = coded(flat(rows, "edge_labels"))
    src, dst = (np.array(flat(rows, end)) for end in ("src", "dst"))
    sound = (
        min(nodes.min(initial=0), edges.min(initial=0)) == 0
        and len(node_labels) == nodes.sum()
        and len(src) == len(dst) == len(edge_labels) == edges.sum()
    )
    if not sound or (np.maximum(src.view(np.uint32), dst.view(np.uint32)) >= np.repeat(nodes, edges)).any():
        raise InputError(_DAMAGED)
    lists = EdgeLists(offsets_of(nodes), node_labels, offsets_of(edges), src, dst, edge_labels, int(directed))
    return lists, LabelTexts(node_names, edge_names)


def branches_of(lists: EdgeLists, labels: LabelTexts) -> Ints:
    """Hash each node's branch."""
    return branch_hashes(lists, *labels.keys())


def fingerprints_of(rows: pa.Table, directed: bool) -> Fingerprints:
    lists, labels = edge_lists(rows, directed)
    return fingerprints(lists, *labels.keys(), _stored_branches(rows, lists))


def _stored_branches(rows: pa.Table, lists: EdgeLists) -> Ints:
    if len(branches := np.array(flat(rows, "branches"))) != len(lists.node_labels):
        raise InputError(_DAMAGED)
    return branches


def with_branches(members: pa.Table, directed: bool) -> pa.Table:
    """Turn a database's rows into an index's ROWS: add the branch hashes, and sort each graph's nodes by them."""
    if len(members) and (largest := pc.max(members["nodes"]).as_py()) > NODE_MASK:
        raise InputError(f"A graph has {largest:,} nodes, and edit search takes fewer than 2^26.")
    lists, labels = edge_lists(members, directed)
    branches = branches_of(lists, labels)
    lists, order = in_branch_order(lists, branches)
    changed = {name: nested(lists.node_starts, flat(members, name).take(order)) for name in ("node_ids", "node_labels")}
    changed |= {"src": nested(lists.edge_starts, lists.src), "dst": nested(lists.edge_starts, lists.dst)}
    changed["branches"] = nested(lists.node_starts, branches[order])
    schema = with_kept(ROWS, KEPT in members.column_names)
    return pa.table([changed[name] if name in changed else members[name] for name in schema.names], schema=schema)


def packed(rows: pa.Table, directed: bool) -> PackedGraphs:
    """Turn the rows of an index into adjacency lists."""
    lists, labels = edge_lists(rows, directed)
    return PackedGraphs(to_adjacency(lists, _stored_branches(rows, lists)), labels)


def pair_batch(queries: PackedGraphs, shard: PackedGraphs) -> PairBatch:
    """Give both sides common label codes. They keep the texts' order, so no pair's result depends on other graphs."""
    sides, size, keys = [queries.graphs, shard.graphs], 0, []
    for field, mine, theirs in zip(("labels", "link_labels"), queries.labels, shard.labels, strict=True):
        names, codes = coded(pa.concat_arrays([mine, theirs]))
        size = max(size, len(names))
        turned: Any = both_ways if field == "link_labels" and shard.graphs.directed else np.array
        keys.append(turned(keys_of(names.cast(TEXT), 0)))
        for side, own in enumerate(np.split(codes, [len(mine)])):
            sides[side] = sides[side]._replace(**{field: turned(own)[getattr(sides[side], field)]})
    return PairBatch(sides[0], label_histograms(sides[0], size), sides[1], LabelKeys(*keys))


def size_gap(sizes: Ints, others: Ints) -> Ints:
    """Return how far each size lies outside the range of the others."""
    return np.asarray(np.abs(sizes - sizes.clip(np.min(others), np.max(others))))


def add_label_counts(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Add up counts of labels. Keep the commonest of `nodes` and of `edges`, and say whether they are `complete`."""
    added: dict[str, Any] = {"complete": all(part["complete"] for part in parts)}
    for kind in ("nodes", "edges"):
        counts = Counter[str]()
        for part in parts:
            counts.update(part[kind])
        short = (entry for entry in counts.items() if len(entry[0]) <= _LONGEST_LABEL)
        added[kind] = dict(sorted(short, key=lambda entry: (-entry[1], entry[0]))[:_MAX_LABELS])
        added["complete"] &= len(added[kind]) == len(counts)
    return added


def _shard_labels(rows: pa.Table, _: None) -> dict[str, Any]:
    counts: dict[str, Any] = {"complete": True}
    for kind in ("node", "edge"):
        names, uses = pc.value_counts(flat(rows, f"{kind}_labels")).flatten()
        common = np.argsort(-uses.to_numpy(), kind="stable")[: _MAX_LABELS + 1]
        counts[f"{kind}s"] = dict(zip(names.take(common).to_pylist(), uses.take(common).to_pylist(), strict=True))
    return add_label_counts([counts])


def count_labels(name: str, shards: Pieces[pa.Table]) -> dict[str, Any]:
    """Return the manifest's `labels` for the database `name`, and give a notice if it is only partly labelled."""
    counts = shards.total(_shard_labels, None, add_label_counts)
    for kind in ("node", "edge"):
        tell_unlabelled(name, kind, counts[f"{kind}s"])
    return counts


def _quoted(labels: list[str]) -> str:
    return ", ".join(repr(label[:20]) if label else "none" for label in labels[:4])


def tell_unlabelled(name: str, kind: str, counts: dict[str, int]) -> None:
    """Give a notice if some nodes, or edges, have a label and others have none."""
    if len(counts) > 1 and "" in counts:
        notice(f"{name}: No label for {counted(counts[''], kind)}; that counts as one more label.")


def unknown_labels_warning(queries: PackedGraphs, counts: dict[str, Any]) -> str | None:
    """Return a warning if the queries' labels hardly occur among those that an index has counted."""
    used = queries.graphs.labels, queries.graphs.link_labels >> queries.graphs.directed
    for kind, names, codes in zip(("node", "edge"), queries.labels, used, strict=True):
        known = counts[f"{kind}s"]
        uses, found = np.bincount(codes, minlength=len(names)), np.array([name in known for name in names.to_pylist()])
        if known and counts["complete"] and len(codes) and (share := uses[found].sum() / len(codes)) < _LEAST_KNOWN:
            mine = names.take(np.argsort(-uses, kind="stable")).to_pylist()
            return (
                f"The queries' {kind} labels hardly occur in the database: only {share:.0%} of their {kind}s have one "
                f"that does, and each other one costs an edit. The queries have {_quoted(mine)}; the database has "
                f"{_quoted(list(known))}. Label both alike."
            )
    return None
