"""JSON Lines, and a graph as one JSON value: the node-link form of NetworkX and D3, its kin, or a list of edges."""

import json
import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from gsum_spark.engine.base import Pieces
from gsum_spark.io.columns import usual_ends
from gsum_spark.io.compression import FileHead
from gsum_spark.io.formats.contract import GraphFormat, InputFiles
from gsum_spark.io.formats.document import GraphDocument, document_opener
from gsum_spark.io.side_files import has_extension
from gsum_spark.io.source import BadRow, Convert, GraphMetadata, ParsedBatch, RowNotes, Source, T, parse_rows, refuse
from gsum_spark.io.text.delimited import readable
from gsum_spark.io.text.lines import decode_lines
from gsum_spark.io.values import matches, not_utf8
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_JSON_BYTES

_NO_DATA = r"^\s*(#|//|$)"


class JsonNumber(str):
    """A JSON number as it is spelled, so that no id passes through a float."""

    __slots__ = ()


_DECODER = json.JSONDecoder(parse_int=JsonNumber, parse_float=JsonNumber, parse_constant=lambda _: None)


def _loads(text: str) -> Any:
    """Parse JSON with its numbers kept as text. Raise ValueError, whatever is wrong."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _flattened(item: dict[str, Any]) -> dict[str, Any]:
    """Lift the keys out of an object that only wraps attributes, as Cytoscape, graphology and Neo4j write them."""
    inner = [item[key] for key in ("data", "attributes", "properties", "metadata") if isinstance(item.get(key), dict)]
    return {key: value for own in (*inner, item) for key, value in own.items() if not any(value is at for at in inner)}


def _record(line: bytes) -> dict[str, Any] | None:
    """Parse a line into an object, or return None. An array's keys are its positions from 1."""
    try:
        item = _loads(line.decode().strip())
    except ValueError:
        return None
    if isinstance(item, list):
        return {str(position): value for position, value in enumerate(item, 1)}
    return _flattened(item) if isinstance(item, dict) else None


def json_text(value: Any) -> str | None:
    """Return any JSON value as text."""
    if value is None or isinstance(value, str):
        return value if value is None or value.isascii() else value.encode(errors="backslashreplace").decode()
    if isinstance(value, list):
        return f"[{', '.join(str(json_text(part)) for part in value[:1000])}]"
    return json.dumps(value)


def _by_arrow(rows: pa.Array, schema: pa.Schema) -> list[pa.Array] | None:
    """Parse with Arrow's fast reader. Return None unless all rows are plain objects with the types of the first."""
    if not len(rows) or not matches(rows, r"^\s*\{.*\}\s*$").all():
        return None
    listed = pa.LargeListArray.from_arrays([0, len(rows)], rows)
    text = pc.binary_join(listed, pa.scalar("\n", rows.type))[0].as_buffer()
    try:
        table = arrow_json.read_json(
            pa.BufferReader(text),
            arrow_json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            arrow_json.ParseOptions(schema, unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:
        return None
    whole = len(table) == len(rows) and not any(column.null_count for column in table.columns)
    return [table[name].combine_chunks() for name in schema.names] if whole else None


def _columns(rows: pa.Array, schema: pa.Schema) -> list[pa.Array]:
    refuse(not_utf8(rows), "is not UTF-8. Name the file's --encoding.")
    if columns := _by_arrow(rows, schema):
        return columns
    records = list(map(_record, rows.cast(pa.large_binary()).to_pylist()))
    refuse(np.array([item is None for item in records], bool), "is no whole JSON object. Mend or remove it.")
    values = [[item.get(name) for item in records if item is not None] for name in schema.names]
    for name, own in zip(schema.names, values, strict=True):
        nested = np.array([isinstance(value, list | dict) for value in own], bool)
        refuse(nested, f"has a list or an object for {name!r}. Give one edge a line, with plain ids.")
    return [pa.array(list(map(json_text, own)), pa.large_string()) for own in values]


def _parse(
    schema: pa.Schema, encoding: str | None, skipping: bool, convert: Convert[T], place: Place, raw: pa.Array
) -> ParsedBatch[T]:
    try:
        lines = decode_lines(raw, encoding)
    except BadRow as fault:
        return ParsedBatch(place, len(raw), 0, fault)
    data = np.flatnonzero(~matches(lines, _NO_DATA))

    def attempt(kept: Ints, _: RowNotes) -> T:
        return convert(_columns(lines.take(data[kept]), schema))

    return parse_rows(
        place, len(raw), data, attempt, (lambda bad: readable(lines.take(data[bad]))) if skipping else None
    )


class JsonLinesSource(Source):
    format, unit = "JSON Lines", "line"

    def __init__(self, files: InputFiles) -> None:
        lines, hints = files.lines(), files.hints
        self._lines, self._sample = lines, [item for item in map(_record, lines.head) if item]
        keys = list(dict.fromkeys(key for item in self._sample for key in item))
        if not keys:
            raise InputError(f"There are no {hints.content} in {lines.name}: its first lines hold no JSON object.")
        super().__init__(lines.name, [json_text(key) or "" for key in keys], hints)

    def _type(self, key: str) -> pa.DataType:
        first = next((item[key] for item in self._sample if key in item), None)
        if not isinstance(first, JsonNumber):
            return pa.large_string()
        return pa.float64() if key == self.hints.weight else pa.int64()

    def scan(self, columns: list[int], convert: Convert[T]) -> Pieces[ParsedBatch[T]]:
        schema = pa.schema({self.header[at]: self._type(self.header[at]) for at in columns})
        return self._lines.scan(partial(_parse, schema, self._lines.encoding, self.hints.skipped is not None, convert))

    def first_rows(self, count: int) -> list[list[Any]]:
        return [[json_text(item.get(key)) for key in self.header] for item in self._sample[:count]]

    def estimated_rows(self) -> float:
        return self._lines.estimate

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        return self._lines.paths(places)

    def layout(self) -> str:
        return self.format


_GRAPH_KEYS = ("nodes", "links", "edges", "elements", "adjacency", "graph", "graphs")
_ID_KEYS = ("id", "key", "name", "label")


def _parsed(name: str, content: bytes) -> Any:
    try:
        return _loads(content.decode().strip())
    except json.JSONDecodeError as error:
        # The json module has one type for all syntax errors, so only its message tells a second value apart.
        advice = "For an object a line, say --format jsonl." if error.msg == "Extra data" else "It may be cut short."
        raise InputError(f"{name}: line {error.lineno} is not sound JSON ({error.msg}). {advice}") from None
    except ValueError as error:
        raise InputError(f"{name} is not sound JSON: {error}. Export it again.") from None


def _unwrapped(top: Any) -> dict[str, Any]:
    if not isinstance(top, dict):
        return {"edges": top}
    graphs = top.get("graphs")
    only = graphs[0] if isinstance(graphs, list) and len(graphs) == 1 else None
    for inner in (top, top.get("elements"), top.get("graph"), only):
        if isinstance(inner, dict) and inner.keys() & {"links", "edges", "adjacency"}:
            return top | inner
    return top


def _records(name: str, listed: Any, keys: tuple[str, ...]) -> list[dict[str, Any]]:
    """Return each item as an object. An array, or a plain value, gets these `keys`."""
    if isinstance(listed, dict):
        listed = [{**own, keys[0]: key} if isinstance(own, dict) else own for key, own in listed.items()]
    if not isinstance(listed, list):
        raise InputError(f"{name} has no list of 'links' or 'edges'. Save it in node-link form, or as JSON Lines.")

    def record(item: Any) -> dict[str, Any]:
        if isinstance(item, list) and len(keys) > 1:
            if len(item) > 2 and isinstance(item[2], dict):
                return item[2] | dict(zip(keys[:2], item, strict=False))
            return dict(zip(keys, item, strict=False))
        return _flattened(item) if isinstance(item, dict) else {keys[0]: item}

    return list(map(record, listed))


def _adjacent(name: str, ids: list[str | None], lists: Any) -> list[dict[str, Any]]:
    if not isinstance(lists, list) or len(lists) != len(ids):
        raise InputError(f"{name} has not one list in 'adjacency' for each node. Export it again.")
    ends = ((node, other) for node, own in zip(ids, lists, strict=True) for other in _records(name, own, ("id",)))
    return [other | {"source": node, "target": other.pop("id", None)} for node, other in ends]


def _attributes(item: dict[str, Any], *ids: str | None) -> dict[str, str | None]:
    return {json_text(key) or "": json_text(value) for key, value in item.items() if key not in ids}


def read_node_link(name: str, content: bytes) -> GraphDocument:
    top, document = _unwrapped(_parsed(name, content)), GraphDocument(name)
    nodes = _records(name, top.get("nodes") or [], ("id",))
    key = next((key for key in _ID_KEYS if nodes and key in nodes[0]), None)
    ids = [json_text(node.get(key)) if key else str(at) for at, node in enumerate(nodes)]
    if "adjacency" in top:
        edges = _adjacent(name, ids, top["adjacency"])
    else:
        edges = _records(name, top.get("links", top.get("edges")), ("source", "target", "weight"))
    keys = list(dict.fromkeys(key for edge in edges[:100] for key in edge))
    plain = [key for key in keys if key != "id"] + ["source", "target"]
    src, dst = (keys[at] for at in usual) if (usual := usual_ends(keys)) else plain[:2]
    # D3 links nodes by their positions, unless they have ids.
    numbered = bool(nodes) and all(isinstance(edge.get(end), JsonNumber) for edge in edges for end in (src, dst))
    by_position = numbered and key is not None and not any(isinstance(node.get(key), JsonNumber) for node in nodes)
    by_position = by_position and not {edge[end] for edge in edges for end in (src, dst)} <= set(ids)
    if by_position and len(set(ids)) < len(ids):
        key, ids = None, list(map(str, range(len(nodes))))
    places = {str(at): node for at, node in enumerate(ids)} if by_position else {}

    def end(value: Any) -> str | None:
        text = json_text(value.get(key or "index") if isinstance(value, dict) else value)
        return places.get(text or "", text)

    for node, own in zip(ids, nodes, strict=True):
        document.nodes.add(0, (node,), _attributes(own, key))
    for edge in edges:
        document.edges.add(0, (end(edge.get(src)), end(edge.get(dst))), _attributes(edge, src, dst))
    if not usual and edges:
        document.remarks.append(f"The edges of {name} run from {src!r} to {dst!r}.")
    kind = top["options"].get("type") if isinstance(top.get("options"), dict) else None
    directed = top.get("directed", {"directed": True, "undirected": False}.get(str(kind)))
    document.declared = GraphMetadata(directed=directed if isinstance(directed, bool) else None)
    return document


def _json_kind(head: FileHead) -> str | None:
    """Return "json" if one value holds the whole graph, "jsonl" if each line holds one, or else None."""
    if not re.match(rb'\s*(\{\s*("|\}|$)|\[\s*([\[{"0-9\]-]|$))', head.text):
        return None
    first = head.text.lstrip().partition(b"\n")[0]
    try:
        value = _loads(first.decode(errors="replace").rstrip())
    except ValueError:
        opens = re.match(rb'\s*(\{\s*"[^"\n]*"\s*:(?![^\n]*\}[\t,;| ]\S*\n)|\[\s*[\[{]|[\[{]\s*$)', head.text)
        return "json" if opens or has_extension(head.path, "json|cyjs") else None
    if isinstance(value, dict):
        return "json" if any(isinstance(value.get(key), list | dict) for key in _GRAPH_KEYS) else "jsonl"
    return "json" if not value or isinstance(value[0], list | dict) else "jsonl"


JSONL = GraphFormat(
    "JSON Lines", JsonLinesSource, extensions="jsonl|ndjson", guess=lambda head: _json_kind(head) == "jsonl"
)
JSON = GraphFormat(
    "JSON",
    document_opener(read_node_link),
    guess=lambda head: _json_kind(head) == "json",
    edge_bytes=30,
    max_bytes=MAX_JSON_BYTES,
)
