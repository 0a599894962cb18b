"""A graph from a file that is read whole: nodes and edges that each have attributes of their own."""

from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.graph.ids import SIDE, SIDES, TEXT
from gsum_spark.io.compression import split_lines, with_line_feeds
from gsum_spark.io.formats.contract import InputFiles
from gsum_spark.io.formats.typed_tables import MemorySource
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import BLANKS
from gsum_spark.io.rows import shown
from gsum_spark.io.source import GraphMetadata, NodeIdAdvice, Source
from gsum_spark.io.text.fields import Fields
from gsum_spark.io.values import as_text, flags, matches
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted

DIRECTION, UNDIRECTED, DIRECTED = "(direction)", "undirected", "directed"  # a column of edges, and its values
_MAX_ATTRIBUTES = 10_000
_CHUNK = 2**16  # rows that are held as Python objects


class AttributeTable:
    """The nodes or the edges of a document, as columns of text. An attribute takes room only where it is given."""

    def __init__(self, source: str, *ids: str) -> None:
        self._source, self._ids, self.count, self._lines = source, ids, 0, array("q")
        self._fresh: dict[str, tuple[list[int], list[str]]] = {}
        self._chunks: dict[str, list[tuple[Ints, pa.Array]]] = {name: [] for name in ids}
        self.defaults: dict[str, str] = {}

    def _own_name(self, name: str) -> str:
        """Return an attribute's column name, which must differ from those of the ids."""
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
        """Set a whole column."""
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

    def source(self, engine: Engine, hints: Hints) -> MemorySource:
        names, lines = self.names, np.array(self._lines, np.int64)
        known = lines if lines.all() else None
        return MemorySource(self._source, names, lambda at: self.column(names[at]), engine, hints, known)


@dataclass
class GraphDocument:
    """A graph on the driver. A parser fills its `nodes` and `edges`, and `source` makes tables of them."""

    name: str
    declared: GraphMetadata = field(default_factory=GraphMetadata)

    def __post_init__(self) -> None:
        self.nodes, self.edges = AttributeTable(self.name, "id"), AttributeTable(self.name, "source", "target")
        self.right: Flags | None = None  # by node, if there are two kinds
        self.remarks: list[str] = []

    def fault(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}: line {line} {problem}")

    def _kinds(self) -> Flags | None:
        """Return which nodes are on the right side, by the format, NetworkX's `bipartite` or igraph's `type`."""
        for name, marks in (("bipartite", ("0", "1")), ("bipartite", ("false", "true")), ("type", ("false", "true"))):
            if self.right is None and name in self.nodes.names:
                values = pc.utf8_lower(self.nodes.column(name))
                if set(values.unique().to_pylist()) == set(marks):
                    return flags(pc.equal(values, marks[1]))
        return self.right

    def _take_sides(self, right: Flags, places: list[pa.Array]) -> None:
        """Turn each edge to run from left to right."""
        src, dst = (np.append(right, False)[own.fill_null(len(right)).to_numpy()] for own in places)
        directions = self.edges.column(DIRECTION) if DIRECTION in self.edges.names else None
        arcs = (
            np.full(len(src), bool(self.declared.directed))
            if directions is None
            else flags(pc.equal(directions, DIRECTED))
        )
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
            self._rename(wanted, places)
            return
        for name in {"label", "name"} & set(self.nodes.names):
            names = self.nodes.column(name)
            if not names.null_count and len(names.unique()) == len(names) and names != self.nodes.column("id"):
                advice = f"Nodes go by their ids in {self.name}. --node-id {name} takes their {name}s."
                self.remarks.append(NodeIdAdvice(advice))

    def source(self, format: str, engine: Engine, hints: Hints) -> Source:
        """Return the edges as a source, or the nodes if the hints ask for a list of nodes."""
        if not self.declared.bipartite and self.nodes.count:
            ids = self.nodes.column("id")
            places = [pc.index_in(self.edges.column(end), ids) for end in ("source", "target")]
            if unlisted := int((flags(places[0].is_null()) | flags(places[1].is_null())).sum()):
                self.remarks.append(f"{self.name} has {counted(unlisted, 'edge')} at nodes that it does not list.")
            if (right := self._kinds()) is not None:
                self._take_sides(right, places)
            self._name_nodes(hints.node_id, places)
        nodes, edges = self.nodes.source(engine, hints), self.edges.source(engine, hints)
        directions = edges.header.index(DIRECTION) if DIRECTION in edges.header else None
        edges.declared = replace(
            self.declared, ends=True, directions=directions, nodes=(nodes,) if self.nodes.count else ()
        )
        edges.format = nodes.format = format
        edges.remarks += sorted(self.remarks)
        edges.aliases = {"weight": edges.header.index("value")} if "value" in edges.header else {}
        return edges if hints.ids == 2 else nodes


def document_lines(content: bytes) -> tuple[pa.Array, Ints]:
    """Return the lines of a text in UTF-8 that are not blank, and their numbers."""
    lines = as_text(split_lines(with_line_feeds(content)))
    filled = np.flatnonzero(matches(lines, r"[^\s\x1a]"))
    return lines.take(filled), filled + 1


class Tokens:
    """The words of some lines, as in Pajek and METIS, each with its line and its position there."""

    def __init__(
        self, name: str, lines: pa.Array, numbers: Ints, quotes: bool = False, separator: str = BLANKS
    ) -> None:
        fields, self._name = Fields(lines, separator, quotes), name
        cells, rows = fields.cells(), np.repeat(np.arange(len(lines)), fields.widths)
        filled = flags(cells.is_valid())
        self.text, self.rows = cells.filter(filled), rows[filled]
        self.widths: Ints = np.bincount(self.rows, minlength=len(lines))
        self.positions: Ints = np.arange(len(self.rows)) - (np.cumsum(self.widths) - self.widths)[self.rows]
        self.lines = numbers[self.rows]

    def column(self, position: int) -> pa.Array:
        """Return each line's word at this position, or null."""
        return self.text.take(pa.array(np.cumsum(self.widths) - self.widths + position, mask=self.widths <= position))

    def nodes(self, chosen: Ints, count: int) -> Ints:
        """Return the chosen words as node numbers, which must be from 1 to `count`."""
        text = self.text.take(chosen)
        bad = ~matches(text, r"^[0-9]{1,18}$")
        nodes = np.zeros(0, np.int64) if bad.any() else text.cast(pa.int64()).to_numpy()
        if bad.any() or (bad := (nodes < 1) | (nodes > count)).any():
            at = int(bad.argmax())
            raise InputError(
                f"{self._name}: line {self.lines[chosen[at]]} names the node {shown(text, at)}, but the header "
                f"declares nodes 1 to {count:,}. Mend one or the other."
            )
        return np.asarray(nodes)


def document_opener(read: Callable[[str, bytes], GraphDocument]) -> Callable[[InputFiles], Source]:
    """Make a `GraphFormat.open` of a function that parses a whole file, given its name and its text in UTF-8."""
    return lambda files: read(files.name, files.read_text()).source(files.format.title, files.engine, files.hints)
