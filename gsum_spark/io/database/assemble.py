"""From the nodes and edges that a format lists, or from rows in any order, to simple graphs, a row each."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.local import LocalPieces
from gsum_spark.io.database.graph_table import GRAPH_SCHEMA, KEPT, TEXTS, by_name, coded, nested, with_kept
from gsum_spark.io.database.kept import kept_by_graph
from gsum_spark.io.hints import SKIPPED_ROWS, SkippedRows
from gsum_spark.io.source import NodeIdAdvice, Source
from gsum_spark.io.values import flags
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

_MAX_TOLD, _MAX_SKIPPED = 10, 100_000


class FileNotices(NamedTuple):
    """The remarks on files of single graphs, and their skipped rows, which tasks return to the driver."""

    remarks: tuple[str, ...] = ()  # the first few
    total: int = 0
    skipped: tuple[dict[str, Any], ...] = ()

    @classmethod
    def of(cls, source: Source, copy: str, origin: str) -> "FileNotices":
        """Collect them from a source that was read from a scratch `copy` of the path `origin`."""
        table = source.hints.skipped.table() if source.hints.skipped else None
        rows = table.to_arrow().to_pylist() if table else []
        rows = [row | {"file": row["file"].replace(copy, origin)} for row in rows]
        remarks = tuple(own.replace(copy, origin) for own in source.remarks if not isinstance(own, NodeIdAdvice))
        return cls(remarks, len(remarks), tuple(rows))

    @classmethod
    def joined(cls, parts: Iterable["FileNotices"]) -> "FileNotices":
        listed = [part for part in parts if part.total]
        if len(skipped := [row for part in listed for row in part.skipped]) > _MAX_SKIPPED:
            raise InputError(f"Over {_MAX_SKIPPED:,} rows are bad, as at {skipped[0]['file']}. Check the flags.")
        remarks = sorted(remark for part in listed for remark in part.remarks)[:_MAX_TOLD]
        return cls(tuple(remarks), sum(part.total for part in listed), tuple(skipped))

    def tell(self, skipped: SkippedRows | None) -> None:
        for remark in self.remarks:
            notice(remark)
        if more := self.total - len(self.remarks):
            notice(f"... and {counted(more, 'more remark')} on other files. gsum inspect shows those of one.")
        if skipped and self.skipped:
            order = [("file", "ascending"), ("line", "ascending")]
            rows = pa.Table.from_pylist(list(self.skipped), SKIPPED_ROWS).sort_by(order)
            skipped.add(FileNotices, LocalPieces([rows]), len(rows))


_SCHEMA = with_kept(GRAPH_SCHEMA).append(pa.field("origin", pa.string()))
_MEND = "Mend or remove it."


DIRECTION_LOST = "Directed graphs were read as undirected: {}. An index that is built with --directed keeps directions."
BOTH_WAYS = "Edges that are declared undirected, and so count in both directions: {}."


class LabelRemark(str):
    """A remark about labels. Spectral search does not use labels, and drops it."""


class GraphBatch(NamedTuple):
    """Some assembled graphs, and what the user should hear about them."""

    table: pa.Table  # a row a graph, with its `origin` for messages
    remarks: Counter[str]  # notices, with {} for their count
    file_notices: FileNotices = FileNotices()

    @classmethod
    def joined(cls, parts: Iterable["GraphBatch"]) -> "GraphBatch":
        tables, remarks, file_notices = [_SCHEMA.empty_table()], Counter[str](), []
        for part in parts:
            tables.append(part.table)
            remarks += part.remarks
            file_notices.append(part.file_notices)
        return cls(pa.concat_tables(tables).combine_chunks(), remarks, FileNotices.joined(file_notices))

    def remarked(self, remarks: dict[str, int]) -> "GraphBatch":
        return self._replace(remarks=self.remarks + Counter(remarks))


class NodeRows(NamedTuple):
    graphs: Ints  # positions in `RawGraphs.names`
    lines: Ints  # 0 where there are none
    ids: pa.Array
    labels: pa.Array  # null for none


class EdgeRows(NamedTuple):
    graphs: Ints
    lines: Ints
    src: pa.Array
    dst: pa.Array
    labels: pa.Array


class RawGraphs(NamedTuple):
    """Whole graphs as their source lists them, before they are checked and made simple."""

    source: str
    names: pa.Array
    lines: Ints
    nodes: NodeRows
    edges: EdgeRows
    declared: bool  # whether a graph that lists nodes lists each of them, once
    directed: bool = False
    kept: pa.Array | None = None  # a list for each graph

    def refuse(self, rows: NodeRows | EdgeRows, bad: Flags, problem: str, *values: pa.Array) -> None:
        """Raise for the first bad row; `problem` has {} for each of its `values`."""
        if bad.any():
            row = int(bad.argmax())
            where = f"line {rows.lines[row]}" if rows.lines[row] else f"graph {self.names[rows.graphs[row]].as_py()!r}"
            raise InputError(f"{self.source}: {where} {problem.format(*(repr(one[row].as_py()) for one in values))}")


def _firsts(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the distinct keys in order, the first row of each, and each row's place among them."""
    return np.unique(keys, return_index=True, return_inverse=True)


def _check_declared(raw: RawGraphs, firsts: Ints, numbers: Ints) -> None:
    nodes, edges, listed = raw.nodes, raw.edges, len(raw.nodes.ids)
    again = firsts[numbers[:listed]] != np.arange(listed)
    raw.refuse(nodes, again, f"lists the node {{}} a second time. {_MEND}", nodes.ids)
    lists_nodes = np.bincount(nodes.graphs, minlength=len(raw.names))[edges.graphs] > 0
    for ends, ids in zip(np.split(numbers[listed:], 2), (edges.src, edges.dst), strict=True):
        unknown = lists_nodes & (firsts[ends] >= listed)
        raw.refuse(edges, unknown, f"has an edge at the node {{}}, which its graph does not list. {_MEND}", ids)


def _merged_labels(rows: NodeRows | EdgeRows, numbers: Ints, count: int) -> tuple[pa.Array, Flags]:
    """Return the label of each of `count` numbers, from any row that gives one, and the rows that contradict it."""
    names, codes = coded(rows.labels.fill_null(""))
    given = np.flatnonzero(rows.labels.is_valid().to_numpy(zero_copy_only=False) & (numbers >= 0))
    labels, clashes = np.full(count, len(names)), np.zeros(len(numbers), bool)
    labels[numbers[given[::-1]]] = codes[given[::-1]]
    clashes[given] = labels[numbers[given]] != codes[given]
    return pa.concat_arrays([names, pa.array([""], names.type)]).take(labels), clashes


def _origins(raw: RawGraphs) -> pa.Array:
    if not raw.lines.any():
        return pa.repeat(raw.source, len(raw.names))
    return pc.binary_join_element_wise(raw.source, pa.array(raw.lines).cast(pa.string()), ": line ")


def assemble(raw: RawGraphs) -> GraphBatch:
    """Make simple graphs. Nodes are sorted by their ids as text, and edges by their nodes, whatever the rows' order."""
    nodes, edges, count = raw.nodes, raw.edges, len(raw.names)
    ids, codes = coded(pa.chunked_array([column.cast(pa.string()) for column in (nodes.ids, edges.src, edges.dst)]))
    keys, firsts, numbers = _firsts(np.concatenate([nodes.graphs, edges.graphs, edges.graphs], dtype=int) << 32 | codes)
    if raw.declared:
        _check_declared(raw, firsts, numbers)
    node_labels, clashes = _merged_labels(nodes, numbers[: len(nodes.ids)], len(keys))
    raw.refuse(nodes, clashes, f"gives the node {{}} a second label, {{}}. {_MEND}", nodes.ids, nodes.labels)

    src, dst = np.split(numbers[len(nodes.ids) :], 2)
    linking, places = src != dst, np.full(len(src), -1)
    first, second = (src, dst) if raw.directed else (np.minimum(src, dst), np.maximum(src, dst))
    pairs, _, places[linking] = _firsts((first << 32 | second)[linking])
    edge_labels, clashes = _merged_labels(edges, places, len(pairs))
    problem = "gives the edge of {} and {} a second label, {}. Graphs must be simple"
    problem += "." if raw.directed else " and undirected, unless you say --directed."
    raw.refuse(edges, clashes, problem, edges.src, edges.dst, edges.labels)

    node_starts, owners = np.searchsorted(keys >> 32, np.arange(count + 1)), keys[pairs >> 32] >> 32
    edge_starts = np.searchsorted(owners, np.arange(count + 1))
    columns = [
        raw.names,
        np.diff(node_starts),
        np.diff(edge_starts),
        nested(node_starts, ids.take(keys & (2**32 - 1))),
        nested(node_starts, node_labels),
        *(nested(edge_starts, ends - node_starts[owners]) for ends in (pairs >> 32, pairs & (2**32 - 1))),
        nested(edge_starts, edge_labels),
        pa.nulls(count, TEXTS) if raw.kept is None else raw.kept,
        _origins(raw),
    ]
    repeats = int(linking.sum()) - np.count_nonzero(np.bincount(2 * places[linking] + (src < dst)[linking]))
    remarks = {
        "Loops were left out, as graphs are taken as simple: {}.": int((~linking).sum()),
        "Edges that were listed again count once: {}.": int(repeats),
    }
    return GraphBatch(pa.table(columns, _SCHEMA.names).cast(_SCHEMA), +Counter(remarks))


# A row with one end is a node, and a row with none is a graph that may be empty.
_TEXTS = ("graph", "src", "dst", "label", "src_label", "dst_label")
_LISTED = -1


def rows_of(columns: dict[str, pa.Array], lines: Ints | None = None) -> pa.Table:
    """Return a table with all columns that `assemble_rows` takes. Those that are not given are null."""
    count = len(columns["graph"])
    texts = {name: columns.get(name, pa.nulls(count)).cast(pa.string()) for name in _TEXTS}
    kept = columns.get(KEPT, pa.nulls(count, TEXTS))
    return pa.table(texts | {"line": np.zeros(count, np.int64) if lines is None else lines, KEPT: kept})


def as_listed(rows: pa.Table) -> pa.Table:
    """Mark rows as those of a table of nodes, by a line number that no other row has."""
    return rows.set_column(len(_TEXTS), "line", pa.repeat(_LISTED, len(rows)))


def _require_listed(source: str, table: pa.Table) -> None:
    listed = table.filter(pc.equal(table["line"], _LISTED)).select(["graph", "src"])
    for end in ("src", "dst"):
        used = table.select(["graph", end]).drop_null().rename_columns(["graph", "src"])
        if len(unknown := used.join(listed, ["graph", "src"], join_type="left anti")):
            graph, node = unknown.sort_by([("graph", "ascending"), ("src", "ascending")])[:1].to_pylist()[0].values()
            raise InputError(
                f"{source}: graph {graph!r} has an edge at the node {node!r}, which --nodes does not list."
            )


def assemble_rows(source: str, parts: list[pa.Table], directed: bool, declared: bool = False) -> GraphBatch:
    if not parts:
        return GraphBatch.joined([])
    table = pa.concat_tables(parts)
    if declared:
        _require_listed(source, table)
    (names, graphs), lines = coded(table["graph"]), table["line"].to_numpy().clip(min=0)
    has = {name: flags(table[name].is_valid()) for name in _TEXTS}
    linked = has["src"] & has["dst"]

    def taken(columns: dict[str, Ints]) -> pa.Array:
        return pa.concat_arrays([table[name].take(rows).combine_chunks() for name, rows in columns.items()])

    node_rows: dict[str, Ints] = {
        end: np.flatnonzero(has[end] & (has[f"{end}_label"] | ~linked)) for end in ("src", "dst")
    }
    at, to = np.concatenate(list(node_rows.values())), np.flatnonzero(linked)
    nodes = NodeRows(
        graphs[at], lines[at], taken(node_rows), taken({f"{end}_label": rows for end, rows in node_rows.items()})
    )
    edges = EdgeRows(graphs[to], lines[to], *(taken({name: to}) for name in ("src", "dst", "label")))
    kept = kept_by_graph(source, names, graphs, table[KEPT])
    return assemble(RawGraphs(source, names, np.zeros(len(names), int), nodes, edges, False, directed, kept))


def gather_rows(
    source: str, tables: Pieces[pa.Table], rows: int, directed: bool, declared: bool = False
) -> Pieces[GraphBatch]:
    """Bring the rows of each graph to one task."""
    tasks = rows // BATCH_ROWS + 1
    return tables.regroup(
        partial(by_name, tasks), tasks, lambda _, parts: assemble_rows(source, parts, directed, declared)
    )
