"""GXL, the XML of the IAM databases, and NetworkX graphs. In both, a label is one of several named attributes."""

import io
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.io.compression import LineDecoder, decompress
from gsum_spark.io.database.assemble import (
    BOTH_WAYS,
    DIRECTION_LOST,
    EdgeRows,
    GraphBatch,
    LabelRemark,
    NodeRows,
    RawGraphs,
    assemble,
)
from gsum_spark.io.database.contract import DatabaseFormat, DatabaseScan, file_name, require_small
from gsum_spark.io.database.kept import common_type, kept_lists, kept_type
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.formats.objects import text_of
from gsum_spark.io.formats.xml_graphs import XmlReader
from gsum_spark.io.options import columns_in
from gsum_spark.io.text.lines import UTF8
from gsum_spark.storage.damage import explain_damage
from gsum_spark.support.errors import InputError

USUAL_LABELS = {
    "node": ("label", "symbol", "element", "atom_symbol", "atom", "type"),
    "edge": ("label", "valence", "bond_type", "bond", "order", "type", "type0"),
}


class _AttributeRemark(str):
    """Whether a file has the attribute that a `flag` names. If it does not, the text says what it has."""

    flag: str
    found: bool


class AttributedItem(NamedTuple):
    """A node, with its id, or an edge, with those of its ends."""

    graph: int
    line: int
    ids: tuple[str, ...]
    attributes: Mapping[Any, Any]


def _labels(items: Sequence[AttributedItem], kind: str, wanted: object) -> tuple[pa.Array, dict[str, int]]:
    """Return the items' labels, and a remark on which attribute they came from."""
    present = sorted({str(name) for item in items for name in item.attributes})
    flag = "--edge-label" if kind == "edge" else "--label"
    listed = ", ".join(map(repr, present[:20]))
    name = next((name for name in USUAL_LABELS[kind] if name in present), None) if wanted is None else str(wanted)
    remarks = dict[str, int]()
    if wanted is not None and present:
        found = str(wanted) in present
        remark = _AttributeRemark(flag if found else f"has no {kind} attribute {wanted!r} for {flag}. It has {listed}.")
        remark.flag, remark.found = flag, found
        remarks[remark] = 1
    if wanted is None and present not in ([], ["label"]):
        chosen = f"are labelled by {name!r}" if name else "have no labels"
        escaped = listed.replace("{", "{{").replace("}", "}}")
        remarks[LabelRemark(f"The {kind}s {chosen}. {flag} names one of their attributes: {escaped}.")] = 1
    return pa.array([text_of(item.attributes.get(name)) for item in items], pa.string()), remarks


def require_attributes(name: str, remarks: Counter[str]) -> None:
    """Refuse an attribute that was named, but that no file has. One file may well lack it. Drop the remarks on that."""
    said = sorted(remark for remark in remarks if isinstance(remark, _AttributeRemark))
    for remark in said:
        if not any(other.found for other in said if other.flag == remark.flag):
            raise InputError(f"{name} {remark}")
        del remarks[remark]


def assemble_items(
    source: str,
    names: list[str],
    nodes: list[AttributedItem],
    edges: list[AttributedItem],
    directed: list[bool | None],
    options: DatabaseOptions,
    kept: pa.Array | None = None,
) -> GraphBatch:
    """Assemble graphs from their nodes and edges. `directed` is what each graph declares, if anything."""

    def columns(items: list[AttributedItem], ends: int) -> list[Any]:
        places = np.array([item[:2] for item in items], np.int64).reshape(-1, 2).T
        return [*places, *(pa.array([item.ids[end] for item in items], pa.string()) for end in range(ends))]

    both = [edge for edge in edges if directed[edge.graph] is False] if options.directed else []
    edges = edges + [edge._replace(ids=edge.ids[::-1]) for edge in both]
    node_labels, of_nodes = _labels(nodes, "node", options.label)
    edge_labels, of_edges = _labels(edges, "edge", options.edge_label)
    rows = NodeRows._make([*columns(nodes, 1), node_labels]), EdgeRows._make([*columns(edges, 2), edge_labels])
    lines = np.zeros(len(names), int)
    raw = RawGraphs(source, pa.array(names, pa.string()), lines, *rows, True, bool(options.directed), kept)
    lost = 0 if options.directed else directed.count(True)
    return assemble(raw).remarked(of_nodes | of_edges | {DIRECTION_LOST: lost, BOTH_WAYS: len(both)})


def _by_name(given: Any) -> Mapping[Any, Any]:
    listed = given if isinstance(given, list | tuple) else [given]
    return given if isinstance(given, Mapping) else dict(enumerate(listed))


def is_networkx(given: object) -> bool:
    """Return whether this is a NetworkX graph, or a list or a dict of them."""
    return all(hasattr(graph, "adj") and hasattr(graph, "is_directed") for graph in _by_name(given).values())


def _kept_attributes(given: Any, options: DatabaseOptions) -> dict[str, pa.Array]:
    """Return the attributes of whole graphs that are kept. Values of mixed types become text."""
    columns = {}
    for name in map(str, columns_in(options.keep)):
        values = [graph.graph.get(name) for graph in _by_name(given).values()]
        alike = set(map(type, values)) - {type(None)} in ({bool}, {float}, {np.float64}, {np.int64})
        alike |= all(value is None or (type(value) is int and abs(value) < 2**63) for value in values)
        columns[name] = pa.array(values) if alike else pa.array(map(text_of, values), pa.string())
    return columns


def from_networkx(given: Any, options: DatabaseOptions, kept: pa.Array | None = None) -> GraphBatch:
    """Assemble NetworkX graphs. Those of a dict are named by their keys, and others by their positions from 0."""
    graphs = _by_name(given)
    nodes, edges = list[AttributedItem](), list[AttributedItem]()
    for number, graph in enumerate(graphs.values()):
        nodes += (AttributedItem(number, 0, (str(node),), data) for node, data in graph.nodes(data=True))
        edges += (AttributedItem(number, 0, (str(src), str(dst)), data) for src, dst, data in graph.edges(data=True))
    directed = [graph.is_directed() for graph in graphs.values()]
    return assemble_items("The NetworkX input", list(map(str, graphs)), nodes, edges, directed, options, kept)


def _scan_networkx(scan: DatabaseScan) -> Pieces[GraphBatch]:
    columns = _kept_attributes(scan.given, scan.options)
    if not scan.appending and (missing := [name for name, own in columns.items() if own.null_count == len(own)]):
        raise InputError(f"No graph has the attribute {missing[0]!r} for --keep, in its dict `graph`.")
    scan.types.update({name: common_type([kept_type(column)]) for name, column in columns.items()})
    kept = kept_lists(list(columns.values())) if columns else None
    return scan.engine.pieces([from_networkx(scan.given, scan.options, kept)])


_EDGE_MODES = {"directed": True, "undirected": False}
_ENDS = {"node": ("id",), "edge": ("from", "to")}


class _GxlReader(XmlReader):
    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.names, self.directed = list[str](), list[bool | None]()
        self.items: dict[str, list[AttributedItem]] = {"node": [], "edge": []}
        self._attributes: dict[str, str] = {}
        self._attribute = ""

    def start(self, tag: str, given: dict[str, str]) -> None:
        if not self.open and tag != "gxl":
            raise self.refusal(
                f"opens with <{tag}>, so it is no GXL. Move the file away, or name the others with a glob."
            )
        if tag == "rel" or (tag == "graph" and "graph" in self.open):
            raise self.refusal("has a hyperedge or a graph inside a graph. Graphs must be simple.")
        if tag == "graph":
            self.names.append(given.get("id") or f"{file_name(self.path)}:{len(self.names) + 1}")
            self.directed.append(_EDGE_MODES.get(given.get("edgemode", "").removeprefix("default")))
        elif tag in _ENDS:
            if self.open[-1:] != ["graph"] or not all(end in given for end in _ENDS[tag]):
                raise self.refusal(f"has a <{tag}> outside a graph, or without {' and '.join(_ENDS[tag])}. Mend it.")
            self._attributes, ids = {}, tuple(given[end] for end in _ENDS[tag])
            self.items[tag].append(AttributedItem(len(self.names) - 1, self.line, ids, self._attributes))
        elif tag == "attr" and self.open[-1:] in (["node"], ["edge"]):
            self._attribute = given.get("name", "")
            self._attributes[self._attribute] = ""

    def text(self, text: str) -> None:
        if self._attribute:
            self._attributes[self._attribute] += text

    def end(self, tag: str) -> None:
        if self._attribute and self.open[-1] in _ENDS:
            self._attributes[self._attribute], self._attribute = self._attributes[self._attribute].strip(), ""


def _read_gxl(path: str, content: bytes, options: DatabaseOptions) -> GraphBatch:
    """Parse a file. A single graph is named by the file, and several by their ids."""
    with explain_damage(path):
        content = decompress(path, io.BytesIO(content), LineDecoder(UTF8), "GXL")
    (reader := _GxlReader(path)).parse(content)
    if not reader.names:
        raise InputError(f"{path} holds no <graph>. Remove it, or name the GXL files with a glob.")
    names = reader.names if len(reader.names) > 1 else [file_name(path)]
    return assemble_items(path, names, reader.items["node"], reader.items["edge"], reader.directed, options)


def _scan_gxl(scan: DatabaseScan) -> Pieces[GraphBatch]:
    require_small(scan.found.files)
    options = scan.options
    return scan.engine.scan_files(
        scan.found.files, lambda own: GraphBatch.joined(_read_gxl(*file, options) for file in own)
    )


_OPTIONS = ("label", "edge_label", "weight", "directed")
GXL = DatabaseFormat("GXL", _scan_gxl, _OPTIONS, rb"(?s)\s*<.{0,2000}?gxl", "gxl")
NETWORKX = DatabaseFormat("NetworkX graphs", _scan_networkx, (*_OPTIONS, "keep"))
