"""Between the rows of an index and the arrays that kernels take."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import TEXT, keys_of
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import MEMBERS, coded, flat, nested
from gsum_spark.search.kernels.bounds import Census, census_of
from gsum_spark.search.kernels.colours import NODE_MASK
from gsum_spark.search.kernels.graphs import EdgeLists, Graphs, branch_hashes, in_branch_order, linked
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

ROWS = MEMBERS.append(pa.field("branches", pa.list_(pa.int64())))
_DAMAGED = "A shard of the index is damaged. Restore the index, or build it again."
SEARCHED = [name for name in ROWS.names if name != "node_ids"]


class Labels(NamedTuple):
    """The texts that codes stand for, in order."""

    nodes: pa.Array
    edges: pa.Array


class Packed(NamedTuple):
    graphs: Graphs
    labels: Labels


class Meeting(NamedTuple):
    """Queries and graphs with the same codes for labels."""

    queries: Graphs
    census: Census
    graphs: Graphs


def sizes_of(graphs: Graphs) -> tuple[Ints, Ints]:
    return np.diff(graphs.starts), np.diff(graphs.link_starts[graphs.starts]) // 2


def edge_lists(rows: pa.Table) -> tuple[EdgeLists, Labels]:
    nodes, edges = (rows[name].to_numpy().astype(int) for name in ("nodes", "edges"))
    (node_names, node_labels), (edge_names, edge_labels) = (
        coded(flat(rows, f"{of}_labels")) for of in ("node", "edge")
    )
    src, dst = (np.array(flat(rows, end)) for end in ("src", "dst"))
    sound = (
        min(nodes.min(initial=0), edges.min(initial=0)) == 0
        and len(node_labels) == nodes.sum()
        and len(src) == len(dst) == len(edge_labels) == edges.sum()
    )
    if not sound or (np.maximum(src.view(np.uint32), dst.view(np.uint32)) >= np.repeat(nodes, edges)).any():
        raise InputError(_DAMAGED)
    lists = EdgeLists(offsets_of(nodes), node_labels, offsets_of(edges), src, dst, edge_labels)
    return lists, Labels(node_names, edge_names)


def branches_of(lists: EdgeLists, labels: Labels) -> Ints:
    return branch_hashes(lists, *(keys_of(names.cast(TEXT), 0) for names in labels))


def with_branches(members: pa.Table) -> pa.Table:
    """ROWS from MEMBERS."""
    if len(members) and (largest := pc.max(members["nodes"]).as_py()) > NODE_MASK:
        raise InputError(f"A graph has {largest:,} nodes, and edit search takes fewer than 2^26.")
    lists, labels = edge_lists(members)
    branches = branches_of(lists, labels)
    lists, order = in_branch_order(lists, branches)
    changed = {name: nested(lists.node_starts, flat(members, name).take(order)) for name in ("node_ids", "node_labels")}
    changed |= {"src": nested(lists.edge_starts, lists.src), "dst": nested(lists.edge_starts, lists.dst)}
    changed["branches"] = nested(lists.node_starts, branches[order])
    return pa.table([changed[name] if name in changed else members[name] for name in ROWS.names], ROWS.names).cast(ROWS)


def packed(rows: pa.Table) -> Packed:
    lists, labels = edge_lists(rows)
    if len(branches := np.array(flat(rows, "branches"))) != len(lists.node_labels):
        raise InputError(_DAMAGED)
    return Packed(linked(lists, branches), labels)


def meeting(queries: Packed, shard: Packed) -> Meeting:
    """Codes keep the order of their texts, so no pair's result depends on which other graphs are there."""
    both, size = [queries.graphs, shard.graphs], 0
    for field, mine, theirs in zip(("labels", "link_labels"), queries.labels, shard.labels, strict=True):
        names, codes = coded(pa.concat_arrays([mine, theirs]))
        size = max(size, len(names))
        for side, own in enumerate(np.split(codes, [len(mine)])):
            both[side] = both[side]._replace(**{field: own[getattr(both[side], field)]})
    return Meeting(both[0], census_of(both[0], size), both[1])
