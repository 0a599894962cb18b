"""Reads a summary's tables as checked arrays. The driver holds a few numbers a node; superedges stay in pieces."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable, DerivedTable, EngineTable
from gsum_spark.graph.ids import (
    SIDE,
    SIDES,
    NodeFinder,
    Numbering,
    is_right,
    plain_ids,
    tagged,
    with_leader_sides,
    with_user_ids,
)
from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.graph.named import NamedGraph
from gsum_spark.storage.manifest import Manifest, is_lossless
from gsum_spark.summary.expected import Scaling
from gsum_spark.summary.levels import Hierarchy
from gsum_spark.support.arrays import Flags, Floats, Ints, narrowed, sizes_of, sums_by
from gsum_spark.support.errors import InputError


def damaged(source: str, table: str, *_: object) -> InputError:
    """Return the error for a bad `table` of the summary at `source`."""
    return InputError(f"{source} is damaged: {table}/ is incomplete or altered. Summarize the graph again.")


def int_column(table: pa.Table, column: str, least: int, end: int, source: str, name: str) -> Ints:
    """Return a column of the table `name`, checked to be integers from `least` up to `end`. Kernels check no bounds."""
    if table[column].null_count or not pa.types.is_integer(table[column].type):
        raise damaged(source, name)
    values: Ints = table[column].to_numpy().astype(np.int64)
    if len(values) and not least <= values.min() <= values.max() < end:
        raise damaged(source, name)
    return values


def weight_column(table: pa.Table, column: str, source: str, name: str) -> Floats:
    """Return a column of the table `name`, checked to be finite numbers that are not negative."""
    kind = table[column].type
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        raise damaged(source, name)
    values: Floats = table[column].to_numpy().astype(np.float64)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise damaged(source, name)
    return values


def by_direction(measure: str, directed: bool) -> list[str]:
    """Return the columns of `nodes` that hold a degree or a strength."""
    return [f"out_{measure}", f"in_{measure}"] if directed else [measure]


def type_numbers(rows: pa.Table, types: list[str], source: str) -> Ints:
    """Return the place of each row's `type` among a summary's types."""
    numbers = pc.index_in(rows["type"].cast(pa.string()), pa.array(types, pa.string()))
    if numbers.null_count:
        raise damaged(source, "layers")
    return np.asarray(numbers.to_numpy(), np.int64)


def correction_columns(rows: pa.Table, numbering: Numbering, source: str) -> tuple[Ints, Ints, Ints]:
    """Check rows of `corrections`, and return `src` and `dst` as node numbers, and `delta`."""
    src, dst = (numbering.find(plain_ids(rows[end])) for end in ("src", "dst"))
    if (src < 0).any() or (dst < 0).any():
        raise damaged(source, "corrections")
    return src, dst, int_column(rows, "delta", -(2**53), 2**53, source, "corrections")


# By table: its columns of ids, and the one that tells a row's side.
_IDS = {
    "nodes": (("id",), "id"),
    "supernodes": (("leaders", "leader", "hub"), "leader"),
    "levels": (("leaders",), "leaders"),
    "corrections": (("src", "dst"), None),
    "kept": (("src", "dst"), None),
}


def tables_with_user_ids(
    graph: NamedGraph, tables: Mapping[str, ComputedTable], two_sided: bool = False
) -> dict[str, ComputedTable]:
    """Return the tables as they are stored: for a bipartite graph, with users' own ids and a column `side`.

    Supernodes that are `two_sided` have `leader_sides` in its place.
    """

    def shown(name: str, table: ComputedTable) -> ComputedTable:
        columns, side_from = _IDS[name]
        listed = "leaders" in columns and "leaders" in table.schema.names
        if two_sided and listed:
            return with_user_ids(table.mapped(with_leader_sides), graph.integer_ids, columns, None)
        return with_user_ids(table, graph.integer_ids, columns, "leaders" if listed else side_from)

    return {name: shown(name, table) if graph.bipartite and name in _IDS else table for name, table in tables.items()}


def _with_tags(ids: list[str], sided: bool, columns: list[str], rows: pa.Table) -> pa.Table:
    for name in ids:
        right = pc.equal(rows[SIDE], SIDES[1]).to_numpy() if sided else name == "dst"
        column = tagged(plain_ids(rows[name]), right).cast(pa.string())
        rows = rows.set_column(rows.column_names.index(name), name, column)
    return rows.select(columns)


class _TaggedTable(ComputedTable):
    """A view of a stored table whose scans give tagged ids."""

    def __init__(self, name: str, table: EngineTable) -> None:
        EngineTable.__init__(self, len(table))
        self._name, self._table = name, table

    def stream(self) -> Iterator[pa.Table]:
        return self._table.stream()

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        ids = [name for name in columns if name in _IDS[self._name][0]]
        sided = bool(ids and _IDS[self._name][1])
        sides = [SIDE] * (sided and SIDE not in columns)
        return self._table.scan(engine, [*columns, *sides]).map(partial(_with_tags, ids, sided, columns))


def with_tagged_ids(tables: Mapping[str, EngineTable]) -> dict[str, EngineTable]:
    """Return views of a bipartite summary's tables whose scans give tagged ids."""
    return {name: _TaggedTable(name, table) if name in _IDS else table for name, table in tables.items()}


def _model_weights(signed: bool, columns: list[str], rows: pa.Table) -> pa.Table:
    weights = rows["edges"].cast(pa.float64()) if signed else pc.subtract(rows["weight"], rows["loop_weight"])
    return pa.table({name: pc.max_element_wise(weights, 0.0) if name == "weight" else rows[name] for name in columns})


def with_model_weights(manifest: Manifest, superedges: EngineTable, engine: Engine) -> EngineTable:
    """Return a view of `superedges` whose weights can be shared among pairs of nodes: without loops, and unsigned.

    Of a graph with negative weights, it has the numbers of edges in their place.
    """
    signed = bool(manifest.get("signed"))
    if not signed and not (manifest.get("counts_rows") and manifest["weighted"]):
        return superedges

    def plan(columns: list[str]) -> tuple[list[str], Callable[[pa.Table], pa.Table]]:
        needed = ["edges"] if signed else ["weight", "loop_weight"]
        return list(dict.fromkeys([*columns, *needed])), partial(_model_weights, signed, columns)

    return DerivedTable(superedges, engine, plan)


class NodeSupernodes(NamedTuple):
    """Each node's supernode. Nodes are numbered by their id or its hash, so the order of rows does not matter."""

    numbering: Numbering
    labels: Ints


def superedge_rows(k: int, column: str, source: str, rows: pa.Table) -> EdgeArrays:
    """Check rows of `superedges` among `k` supernodes, and return them with `column` as their weight."""
    src, dst = (int_column(rows, end, 0, k, source, "superedges") for end in ("src", "dst"))
    return EdgeArrays(src, dst, weight_column(rows, column, source, "superedges"))


@dataclass(frozen=True)
class SummaryContents:
    """Reads a summary's tables, and raises InputError for values that no method could have written."""

    manifest: Manifest
    tables: Mapping[str, EngineTable]
    engine: Engine
    source: str  # for messages
    of_all_types: "SummaryContents | None" = None  # if these are of one edge type, whose nodes keep the scales of all

    @property
    def lossless(self) -> bool:
        return is_lossless(self.manifest)

    @property
    def reduced(self) -> bool:
        """Whether `superedges` has a column `kept`, which marks the edges of a reduced graph."""
        return "kept_superedges" in self.manifest["metrics"] and self.of_all_types is None

    @property
    def directed(self) -> bool:
        return bool(self.manifest["directed"])

    @property
    def bipartite(self) -> bool:
        return bool(self.manifest.get("bipartite"))

    @property
    def k(self) -> int:
        return int(self.manifest["supernodes"])

    @property
    def degree_corrected(self) -> bool:
        return bool(self.manifest["options"].get("model") == "degree-corrected")

    def rounded(self, answer: float) -> float:
        """Remove rounding errors from an answer: an exact one is a whole number, and none is negative."""
        return round(answer) if self.lossless and answer < 2**53 else max(float(answer), 0.0)

    def scan(self, table: str, *columns: str) -> Pieces[pa.Table]:
        return self.tables[table].scan(self.engine, list(columns))

    @cached_property
    def members(self) -> NodeSupernodes:
        ids = self.scan("nodes", "id").map(lambda rows: plain_ids(rows["id"]))
        if (numbering := Numbering.by_keys(ids)) is None or len(numbering.keys) != self.manifest["nodes"]:
            raise damaged(self.source, "nodes")
        labels = self.node_column_for(numbering)
        if labels.min() < 0 or not sizes_of(labels, self.k, np.int32).all():
            raise damaged(self.source, "nodes")
        normalized = bool(self.manifest["options"].get("normalize_ids"))
        return NodeSupernodes(numbering._replace(sided=self.bipartite, normalized=normalized), labels)

    @property
    def finder(self) -> NodeFinder:
        """Finds the numbers of a few nodes, in this process."""
        return self.members.numbering

    def by_node(self, *columns: str) -> Floats:
        """Return numeric columns of `nodes`, indexed by column and node number."""
        numbering = self.members.numbering
        source, values = self.source, np.empty((len(columns), len(numbering.keys)))

        def numbered(rows: pa.Table, numbering: Numbering) -> tuple[Ints, list[Floats]]:
            return numbering.find(plain_ids(rows["id"])), [
                weight_column(rows, name, source, "nodes") for name in columns
            ]

        for nodes, own in self.scan("nodes", "id", *columns).sweep(numbered, numbering):
            values[:, nodes] = own
        return values

    @cached_property
    def is_right(self) -> Flags:
        """By node number, whether a node of a bipartite graph is on its right side."""
        flags = np.zeros(len(self.members.labels), bool)
        right = self.scan("nodes", "id").map(lambda rows: plain_ids(rows["id"]))
        for nodes in right.sweep(lambda ids, known: known.find(ids.filter(is_right(ids))), self.members.numbering):
            flags[nodes] = True
        return flags

    def node_column_for(self, numbering: Numbering, column: str = "supernode") -> NDArray[Any]:
        """Return a column of `nodes` in another graph's `numbering`, with -1 for nodes that the summary lacks."""
        k, source, kind = self.k, self.source, np.int32 if column == "supernode" else np.float32
        values = np.full(len(numbering.keys), -1, kind)

        def numbered(rows: pa.Table, numbering: Numbering) -> tuple[Ints, NDArray[Any]]:
            nodes = numbering.find(plain_ids(rows["id"]))
            own = int_column(rows, column, 0, k, source, "nodes") if column == "supernode" else rows[column].to_numpy()
            return nodes[nodes >= 0], own[nodes >= 0].astype(kind)

        for nodes, own in self.scan("nodes", "id", column).sweep(numbered, numbering):
            values[nodes] = own
        return values

    def by_supernode(self, *columns: str) -> Ints:
        """Return integer columns of `supernodes`, indexed by column and supernode."""
        k, source = self.k, self.source

        def checked(rows: pa.Table) -> tuple[Ints, Ints]:
            values = np.array([int_column(rows, name, 0, 2**63 - 1, source, "supernodes") for name in columns])
            return int_column(rows, "id", 0, k, source, "supernodes").astype(np.int32), narrowed(values)

        parts, values = self.scan("supernodes", "id", *columns).map(checked).gather(), np.full((len(columns), k), -1)
        for ids, own in parts:
            values[:, ids] = own
        if sum(len(ids) for ids, _ in parts) != k or values.min() < 0:  # an id that is listed twice leaves a gap
            raise damaged(source, "supernodes")
        return values

    @cached_property
    def names(self) -> Ints:
        """The number that users see for each supernode: its stable id if it has one, and otherwise its id."""
        return self.by_supernode("stable_id")[0] if "next_stable_id" in self.manifest else np.arange(self.k)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The groups of all levels. A summary without the table `levels` has one level."""
        if "levels" not in self.tables:
            return Hierarchy([], [self.by_supernode("size")[0]], [self.names])
        counts, source = self.manifest["levels"], self.source

        def checked(rows: pa.Table) -> Ints:
            rows = rows.set_column(2, "parent", rows["parent"].fill_null(-1))
            return np.array([int_column(rows, name, -1, 2**63 - 1, source, "levels") for name in rows.column_names])

        values = np.hstack(self.scan("levels", "level", "id", "parent", "size", "stable_id").map(checked).gather())
        level, ids, *columns = values[:, np.lexsort(values[1::-1])]
        parents, sizes, names = (np.split(column, np.cumsum(counts)[:-1]) for column in columns)
        whole = counts[0] == self.k and np.array_equal(level, np.repeat(np.arange(len(counts)), counts))
        if not whole or not np.array_equal(ids, np.concatenate(list(map(np.arange, counts)))) or columns[1].min() < 1:
            raise damaged(source, "levels")
        for above, below, summed in zip(parents, sizes, sizes[1:], strict=False):
            if (
                not 0 <= above.min() <= above.max() < len(summed)
                or (sums_by(above, below, len(summed)) != summed).any()
            ):
                raise damaged(source, "levels")
        return Hierarchy([above.astype(np.int32) for above in parents[:-1]], sizes, names)

    def amount_column(self, weighted: bool) -> str:
        return "multiplicity" if self.lossless else "weight" if weighted else "edges"

    def superedges(self, weighted: bool) -> Pieces[EdgeArrays]:
        """Scan the superedges, with their weights if `weighted`, and otherwise with their edge counts."""
        column = self.amount_column(weighted)
        return self.scan("superedges", "src", "dst", column).map(partial(superedge_rows, self.k, column, self.source))

    def scaling(self, weighted: bool) -> Scaling:
        """Return the node scales of a lossy summary, for expected weights if `weighted`, and else for edges."""
        labels = self.members.labels
        if self.of_all_types is not None:
            return self.of_all_types.scaling(weighted)
        if not self.degree_corrected:
            return Scaling.of(labels, self.k, self.directed)
        name = "strength" if weighted else "degree"
        degrees = self.by_node(f"out_{name}", f"in_{name}") if self.directed else self.by_node(name)[[0, 0]]
        inner = self.superedges(weighted).map(lambda pairs: np.array(pairs)[:, pairs.src == pairs.dst]).gather()
        groups, _, insides = np.concatenate([np.empty((3, 0)), *inner], axis=1)
        return Scaling.by_degrees(labels, degrees, sums_by(groups.astype(np.int64), insides, self.k), self.directed)
