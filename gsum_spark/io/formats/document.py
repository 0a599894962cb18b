"""A graph from a file that is read whole: nodes and edges that each have attributes of their own."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.graph.ids import TEXT
from gsum_spark.graph.sides import SIDE, SIDES
from gsum_spark.io.hints import Hints
from gsum_spark.io.patterns import flags
from gsum_spark.io.source import Declared, Source
from gsum_spark.io.typed import HeldSource
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted

WAY, UNDIRECTED, DIRECTED = "(direction)", "undirected", "directed"  # a column of edges, and its values
_MAX_ATTRIBUTES = 10_000
_CHUNK = 2**16  # rows that are held as Python objects


class Items:
    """Nodes or edges. An attribute takes room only where it is given."""

    def __init__(self, source: str, *ids: str) -> None:
        self._source, self._ids, self.count, self._lines = source, ids, 0, array("q")
        self._fresh: dict[str, tuple[list[int], list[str]]] = {}
        self._chunks: dict[str, list[tuple[Ints, pa.Array]]] = {name: [] for name in ids}
        self.defaults: dict[str, str] = {}

    def _own_name(self, name: str) -> str:
        """An attribute may have the name of a column of ids."""
        return f"{name} (attribute)" if name in self._ids else name

    def add(self, line: int, ids: tuple[str | None, ...], attributes: Mapping[str, str | None]) -> None:
        named = ((self._own_name(name), value) for name, value in attributes.items())
        for name, value in (*zip(self._ids, ids, strict=True), *named):
            if value is not None:
                rows, values = self._fresh.get(name) or self._fresh.setdefault(name, ([], []))
                rows.append(self.count)
                values.append(value)
        self._lines.append(line)
        self.count += 1
        if not self.count % _CHUNK:
            self._flush()

    def extend(self, columns: Mapping[str, pa.Array], lines: Ints | None = None) -> None:
        lines = np.zeros(len(columns[self._ids[0]]), np.int64) if lines is None else lines
        for name, values in columns.items():
            self._chunks.setdefault(name, []).append((self.count + np.arange(len(lines)), values.cast(TEXT)))
        self._lines.frombytes(lines.astype(np.int64).tobytes())
        self.count += len(lines)

    def put(self, name: str, values: pa.Array) -> None:
        """A whole column."""
        self._flush()
        self._chunks[name] = [(np.arange(self.count), values.cast(TEXT))]

    def _flush(self) -> None:
        for name, (rows, values) in self._fresh.items():
            self._chunks.setdefault(name, []).append((np.array(rows), pa.array(values, TEXT)))
        self._fresh = {}
        if len(self._chunks) > _MAX_ATTRIBUTES:
            raise InputError(f"{self._source} has over {_MAX_ATTRIBUTES:,} attributes. Export it with fewer.")

    @property
    def names(self) -> list[str]:
        self._flush()
        return list(dict.fromkeys([*self._chunks, *map(self._own_name, self.defaults)]))

    def column(self, name: str) -> pa.Array:
        self._flush()
        chunks = self._chunks.get(name, [])
        rows = np.concatenate([np.empty(0, np.int64), *(rows for rows, _ in chunks)])
        places = np.full(self.count, len(rows))
        places[rows] = np.arange(len(rows))
        default = None if name in self._ids else self.defaults.get(name)
        return pa.concat_arrays([*(values for _, values in chunks), pa.array([default], TEXT)]).take(places)

    def source(self, engine: Engine, hints: Hints) -> HeldSource:
        names, lines = self.names, np.array(self._lines, np.int64)
        known = lines if lines.all() else None
        return HeldSource(self._source, names, lambda at: self.column(names[at]), engine, hints, known)


@dataclass
class Document:
    name: str
    declared: Declared = field(default_factory=Declared)

    def __post_init__(self) -> None:
        self.nodes, self.edges = Items(self.name, "id"), Items(self.name, "source", "target")
        self.right: Flags | None = None  # by node, if there are two kinds
        self.remarks: list[str] = []

    def fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}: line {line} {problem}")

    def _kinds(self) -> Flags | None:
        """As the format has them, or as NetworkX's attribute `bipartite` or igraph's `type` does."""
        for name, marks in (("bipartite", ("0", "1")), ("bipartite", ("false", "true")), ("type", ("false", "true"))):
            if self.right is None and name in self.nodes.names:
                values = pc.utf8_lower(self.nodes.column(name))
                if set(values.unique().to_pylist()) == set(marks):
                    return flags(pc.equal(values, marks[1]))
        return self.right

    def _take_sides(self, right: Flags, places: list[pa.Array]) -> None:
        """Turn each edge to run from left to right."""
        src, dst = (np.append(right, False)[own.fill_null(len(right)).to_numpy()] for own in places)
        ways = self.edges.column(WAY) if WAY in self.edges.names else None
        arcs = np.full(len(src), bool(self.declared.directed)) if ways is None else flags(pc.equal(ways, DIRECTED))
        if (src == dst).any() or places[0].null_count + places[1].null_count or len(set(src[arcs])) > 1:
            self.remarks.append(
                f"{self.name} has two kinds of node, but not every edge runs from one kind to the other, "
                "so it is read as a graph of one kind."
            )
            return
        if src[arcs].any():
            right, src = ~right, dst
        ends = self.edges.column("source"), self.edges.column("target")
        self.edges.put("source", pc.if_else(src, ends[1], ends[0]))
        self.edges.put("target", pc.if_else(src, ends[0], ends[1]))
        self.nodes.put(SIDE, pa.array(SIDES).take(right.astype(np.int8)))
        self.declared = replace(self.declared, bipartite=True)

    def _rename(self, attribute: str, places: list[pa.Array]) -> None:
        names = self.nodes.column(attribute)
        if names.null_count or len(names.unique()) < len(names):
            raise InputError(f"Not every node of {self.name} has a {attribute!r} of its own. Drop --node-id.")
        for end, own in zip(("source", "target"), places, strict=True):
            self.edges.put(end, pc.coalesce(names.take(own), self.edges.column(end)))
        self.nodes.put("id", names)

    def _name_nodes(self, wanted: str | None, places: list[pa.Array]) -> None:
        if wanted is not None and wanted not in self.nodes.names:
            present = ", ".join(map(repr, self.nodes.names[:20]))
            raise InputError(f"{self.name} has no node attribute {wanted!r} for --node-id. It has {present}.")
        if wanted is not None:
            return self._rename(wanted, places)
        for name in {"label", "name"} & set(self.nodes.names):
            names = self.nodes.column(name)
            if not names.null_count and len(names.unique()) == len(names) and names != self.nodes.column("id"):
                self.remarks.append(f"Nodes go by their ids in {self.name}. --node-id {name} takes their {name}s.")
        return None

    def source(self, format: str, engine: Engine, hints: Hints) -> Source:
        """Its edges, or for a list of nodes, its nodes."""
        if not self.declared.bipartite and self.nodes.count:
            ids = self.nodes.column("id")
            places = [pc.index_in(self.edges.column(end), ids) for end in ("source", "target")]
            if strangers := int((flags(places[0].is_null()) | flags(places[1].is_null())).sum()):
                self.remarks.append(f"{self.name} has {counted(strangers, 'edge')} at nodes that it does not list.")
            if (right := self._kinds()) is not None:
                self._take_sides(right, places)
            self._name_nodes(hints.node_id, places)
        nodes, edges = self.nodes.source(engine, hints), self.edges.source(engine, hints)
        ways = edges.header.index(WAY) if WAY in edges.header else None
        edges.declared = replace(self.declared, ends=True, ways=ways, nodes=(nodes,) if self.nodes.count else ())
        edges.format = nodes.format = format
        edges.remarks += sorted(self.remarks)
        edges.aliases = {"weight": edges.header.index("value")} if "value" in edges.header else {}
        return edges if hints.ids == 2 else nodes
