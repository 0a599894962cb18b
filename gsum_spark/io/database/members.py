"""From the nodes and edges that a reader lists to simple undirected graphs, one row a graph."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.database.graph_table import MEMBERS, coded, nested
from gsum_spark.io.database.notices import FileNotices
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError

_SCHEMA = MEMBERS.append(pa.field("origin", pa.string()))
_MEND = "Mend or remove it."


class Members(NamedTuple):
    table: pa.Table  # MEMBERS, and the `origin` of each, for messages
    remarks: Counter[str]  # notices, with {} for their count
    oddities: FileNotices = FileNotices()

    @classmethod
    def joined(cls, parts: Iterable["Members"]) -> "Members":
        tables, remarks, oddities = [_SCHEMA.empty_table()], Counter[str](), []
        for part in parts:
            tables.append(part.table)
            remarks += part.remarks
            oddities.append(part.oddities)
        return cls(pa.concat_tables(tables).combine_chunks(), remarks, FileNotices.joined(oddities))

    def remarked(self, remarks: dict[str, int]) -> "Members":
        return self._replace(remarks=self.remarks + Counter(remarks))


class Nodes(NamedTuple):
    graphs: Ints  # positions in `Listing.names`
    lines: Ints  # 0 where there are none
    ids: pa.Array
    labels: pa.Array  # null for none


class Edges(NamedTuple):
    graphs: Ints
    lines: Ints
    src: pa.Array
    dst: pa.Array
    labels: pa.Array


class Listing(NamedTuple):
    """Whole graphs, as their source lists them."""

    source: str
    names: pa.Array
    lines: Ints
    nodes: Nodes
    edges: Edges
    declared: bool  # whether a graph that lists nodes lists each of them, once

    def refuse(self, rows: Nodes | Edges, bad: Flags, problem: str, *values: pa.Array) -> None:
        """Raise for the first bad row; `problem` has {} for each of its `values`."""
        if bad.any():
            row = int(bad.argmax())
            where = f"line {rows.lines[row]}" if rows.lines[row] else f"graph {self.names[rows.graphs[row]].as_py()!r}"
            raise InputError(f"{self.source}: {where} {problem.format(*(repr(one[row].as_py()) for one in values))}")


def _firsts(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct keys in order, the first row of each, and each row's place among them."""
    return np.unique(keys, return_index=True, return_inverse=True)


def _check_declared(listing: Listing, firsts: Ints, numbers: Ints) -> None:
    nodes, edges, listed = listing.nodes, listing.edges, len(listing.nodes.ids)
    again = firsts[numbers[:listed]] != np.arange(listed)
    listing.refuse(nodes, again, f"lists the node {{}} a second time. {_MEND}", nodes.ids)
    lists_nodes = np.bincount(nodes.graphs, minlength=len(listing.names))[edges.graphs] > 0
    for ends, ids in zip(np.split(numbers[listed:], 2), (edges.src, edges.dst), strict=True):
        unknown = lists_nodes & (firsts[ends] >= listed)
        listing.refuse(edges, unknown, f"has an edge at the node {{}}, which its graph does not list. {_MEND}", ids)


def _agreed(rows: Nodes | Edges, numbers: Ints, count: int) -> tuple[pa.Array, Flags]:
    """The label of each of `count` numbers, from any row that gives one; and the rows that contradict it."""
    names, codes = coded(rows.labels.fill_null(""))
    given = np.flatnonzero(rows.labels.is_valid().to_numpy(zero_copy_only=False) & (numbers >= 0))
    labels, clashes = np.full(count, len(names)), np.zeros(len(numbers), bool)
    labels[numbers[given[::-1]]] = codes[given[::-1]]
    clashes[given] = labels[numbers[given]] != codes[given]
    return pa.concat_arrays([names, pa.array([""], names.type)]).take(labels), clashes


def _origins(listing: Listing) -> pa.Array:
    if not listing.lines.any():
        return pa.repeat(listing.source, len(listing.names))
    return pc.binary_join_element_wise(listing.source, pa.array(listing.lines).cast(pa.string()), ": line ")


def assemble(listing: Listing) -> Members:
    """Nodes come in the order of their ids as text, and edges in that of their nodes, whatever the rows' order was."""
    nodes, edges, count = listing.nodes, listing.edges, len(listing.names)
    ids, codes = coded(pa.chunked_array([column.cast(pa.string()) for column in (nodes.ids, edges.src, edges.dst)]))
    keys, firsts, numbers = _firsts(np.concatenate([nodes.graphs, edges.graphs, edges.graphs], dtype=int) << 32 | codes)
    if listing.declared:
        _check_declared(listing, firsts, numbers)
    node_labels, clashes = _agreed(nodes, numbers[: len(nodes.ids)], len(keys))
    listing.refuse(nodes, clashes, f"gives the node {{}} a second label, {{}}. {_MEND}", nodes.ids, nodes.labels)

    src, dst = np.split(numbers[len(nodes.ids) :], 2)
    linking, places = src != dst, np.full(len(src), -1)
    pairs, _, places[linking] = _firsts((np.minimum(src, dst) << 32 | np.maximum(src, dst))[linking])
    edge_labels, clashes = _agreed(edges, places, len(pairs))
    problem = "gives the edge of {} and {} a second label, {}. Graphs must be simple and undirected."
    listing.refuse(edges, clashes, problem, edges.src, edges.dst, edges.labels)

    node_starts, owners = np.searchsorted(keys >> 32, np.arange(count + 1)), keys[pairs >> 32] >> 32
    edge_starts = np.searchsorted(owners, np.arange(count + 1))
    columns = [
        listing.names,
        np.diff(node_starts),
        np.diff(edge_starts),
        nested(node_starts, ids.take(keys & (2**32 - 1))),
        nested(node_starts, node_labels),
        *(nested(edge_starts, ends - node_starts[owners]) for ends in (pairs >> 32, pairs & (2**32 - 1))),
        nested(edge_starts, edge_labels),
        _origins(listing),
    ]
    repeats = int(linking.sum()) - np.count_nonzero(np.bincount(2 * places[linking] + (src < dst)[linking]))
    remarks = {
        "Loops were left out, as graphs are taken as simple: {}.": int((~linking).sum()),
        "Edges that were listed again count once: {}.": int(repeats),
    }
    return Members(pa.table(columns, _SCHEMA.names).cast(_SCHEMA), +Counter(remarks))
