"""JSON Lines: an edge or a node on each line, or both kinds, as Neo4j's APOC exports them."""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from gsum_spark.io.compression import FileHead
from gsum_spark.io.formats.contract import GraphFormat, InputFiles
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import is_position
from gsum_spark.io.rows import RowFilter, refuse
from gsum_spark.io.side_files import has_extension
from gsum_spark.io.source import GraphMetadata, Source
from gsum_spark.io.text.line_source import LineParser, LineSource
from gsum_spark.io.text.lines import LineInput
from gsum_spark.io.values import matches
from gsum_spark.support.errors import InputError

KeyPath = tuple[str, ...]  # the keys that lead to a value, from the outermost
_WRAPPERS = ("data", "attributes", "properties", "metadata")
_GRAPH_KEYS = ("nodes", "links", "edges", "elements", "adjacency", "graph", "graphs", "rels", "edge_index")


class JsonNumber(str):
    """A JSON number as it is spelled, so that no id passes through a float."""

    __slots__ = ()


_DECODER = json.JSONDecoder(parse_int=JsonNumber, parse_float=JsonNumber, parse_constant=lambda _: None)


def loads(text: str) -> Any:
    """Parse JSON with its numbers kept as text. Raise ValueError, whatever is wrong."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def flattened(item: dict[str, Any]) -> dict[str, Any]:
    """Lift the keys out of an object that only wraps attributes, as Cytoscape, graphology and Neo4j write them."""
    inner = [item[key] for key in _WRAPPERS if isinstance(item.get(key), dict)]
    return {key: value for own in (*inner, item) for key, value in own.items() if not any(value is at for at in inner)}


def json_text(value: Any) -> str | None:
    """Return any JSON value as text."""
    if value is None or isinstance(value, str):
        return value if value is None or value.isascii() else value.encode(errors="backslashreplace").decode()
    if isinstance(value, list):
        return f"[{', '.join(str(json_text(part)) for part in value[:1000])}]"
    return json.dumps(value)


def is_apoc(item: Any) -> bool:
    """Return whether a value is a node or a relationship as APOC writes them."""
    if not isinstance(item, dict) or "id" not in item:
        return False
    if item.get("type") == "node":
        return item.keys() <= {"type", "id", "labels", "properties"}
    return item.get("type") == "relationship" and isinstance(item.get("start"), dict)


def _object(line: bytes) -> dict[str, Any] | None:
    """Parse a line into an object, or return None. An array's keys are its positions from 1."""
    try:
        item = loads(line.decode().strip())
    except ValueError:
        return None
    if isinstance(item, list):
        return {str(position): value for position, value in enumerate(item, 1)}
    return item if isinstance(item, dict) else None


def _row(item: dict[str, Any]) -> dict[str, Any]:
    """Return an object's values by column. An inner object that has an id, such as an edge's end, stands for that."""
    return {key: own.get("id", own) if isinstance(own, dict) else own for key, own in flattened(item).items()}


def _fields(types: Mapping[KeyPath, pa.DataType]) -> list[pa.Field]:
    inner = {path[0]: {own[1:]: kind for own, kind in types.items() if own[0] == path[0]} for path in types}
    return [pa.field(key, own[()] if () in own else pa.struct(_fields(own))) for key, own in inner.items()]


def _by_arrow(rows: pa.Array, types: Mapping[KeyPath, pa.DataType], gaps: bool) -> list[pa.Array] | None:
    """Parse with Arrow's fast reader. Return None unless all rows are objects with these types, and `gaps` or none."""
    if not len(rows) or not matches(rows, r"^\s*\{.*\}\s*$").all():
        return None
    listed = pa.LargeListArray.from_arrays([0, len(rows)], rows)
    text = pc.binary_join(listed, pa.scalar("\n", rows.type))[0].as_buffer()
    try:
        table = arrow_json.read_json(
            pa.BufferReader(text),
            arrow_json.ReadOptions(use_threads=False, block_size=len(text) + 1),
            arrow_json.ParseOptions(pa.schema(_fields(types)), unexpected_field_behavior="ignore"),
        )
    except pa.ArrowException:
        return None
    columns = [pc.struct_field(table[key], inner) if inner else table[key] for key, *inner in types]
    whole = len(table) == len(rows) and (gaps or not any(column.null_count for column in columns))
    return [column.combine_chunks() for column in columns] if whole else None


def _columns(names: list[str], types: Mapping[KeyPath, pa.DataType], gaps: bool, rows: pa.Array) -> list[pa.Array]:
    if columns := _by_arrow(rows, types, gaps):
        return columns
    items = list(map(_object, rows.cast(pa.large_binary()).to_pylist()))
    refuse(np.array([item is None for item in items], bool), "is no whole JSON object. Mend or remove it.")
    records = [_row(item) for item in items if item is not None]
    values = [[record.get(name) for record in records] for name in names]
    for name, own in zip(names, values, strict=True):
        nested = np.array([isinstance(value, list | dict) for value in own], bool)
        refuse(nested, f"has a list or an object for {name!r}. Give one edge a line, with plain ids.")
    return [pa.array(list(map(json_text, own)), pa.large_string()) for own in values]


class JsonLinesSource(LineSource):
    format = "JSON Lines"

    def __init__(self, lines: LineInput, sample: dict[int, dict[str, Any]], hints: Hints) -> None:
        """`sample` holds some objects by their lines in `lines.head`. Their keys become the columns."""
        self._items, self._rows = list(sample.values()), {line: _row(item) for line, item in sample.items()}
        keys = dict.fromkeys(key for row in self._rows.values() for key in row)
        super().__init__(lines, [json_text(key) or "" for key in keys], hints)

    def _path(self, key: str) -> KeyPath:
        """Return where the first object that has a column keeps it."""
        for item in self._items:
            for outer, own in (((), item), *(((name,), item.get(name)) for name in _WRAPPERS)):
                if isinstance(own, dict) and key in own:
                    return (*outer, key, *["id"] * isinstance(own[key], dict))
        return (key,)

    def _type(self, key: str) -> pa.DataType:
        first = next((row[key] for row in self._rows.values() if key in row), None)
        if key == self.hints.weight and (first is None or isinstance(first, JsonNumber)):
            return pa.float64()
        return pa.int64() if isinstance(first, JsonNumber) else pa.large_string()

    def parser(self, columns: list[int]) -> LineParser:
        names = [self.header[at] for at in columns]
        types = {self._path(name): self._type(name) for name in names}
        return partial(_columns, names, types, self.row_filter is not None)

    def first_rows(self, count: int) -> list[list[Any]]:
        keys, rows = self.header[: self.stored_width], [own for own in self._rows.items() if own[0] >= 0][:count]
        in_folders = (self.folders.row(self.lines.path_of(line)) for line, _ in rows)
        return [
            [*(json_text(row.get(key)) for key in keys), *more] for (_, row), more in zip(rows, in_folders, strict=True)
        ]


def _apoc_source(lines: LineInput, sample: dict[int, dict[str, Any]], hints: Hints) -> Source:
    """Open an export, whose nodes come first. The sample may thus lack relationships, so a model of one is added."""
    named = dict.fromkeys(str(column) for column in hints.columns if not is_position(column))
    relationship = {"type": "", "start": {"id": None}, "end": {"id": None}, "label": None, "properties": named}
    models: dict[str, dict[str, Any]] = {"node": {"type": "", "id": None}, "relationship": relationship}
    nodes, edges = (
        JsonLinesSource(lines, {at: own for at, own in sample.items() if own.get("type") == kind} | {-1: model}, hints)
        for kind, model in models.items()
    )
    nodes.row_filter, edges.row_filter = (
        RowFilter(own.header.index("type"), "^node$", own is nodes) for own in (nodes, edges)
    )
    nodes.format = edges.format = "an APOC export"
    ends = edges.header.index("start"), edges.header.index("end")
    edges.declared = GraphMetadata(usual_ends=ends, directed=True, nodes=(nodes,))
    return edges if hints.ids == 2 else nodes


def _open(files: InputFiles) -> Source:
    lines, hints = files.lines(), files.hints
    if not (sample := {at: item for at, item in enumerate(map(_object, lines.head)) if item}):
        raise InputError(f"There are no {hints.content} in {lines.name}: its first lines hold no JSON object.")
    return (_apoc_source if all(map(is_apoc, sample.values())) else JsonLinesSource)(lines, sample, hints)


def json_kind(head: FileHead) -> str | None:
    """Return "json" if one value holds the whole graph, "jsonl" if each line holds one, or else None."""
    if not re.match(rb'\s*(\{\s*("|\}|$)|\[\s*([\[{"0-9\]-]|$))', head.text):
        return None
    first = head.text.lstrip().partition(b"\n")[0]
    try:
        value = loads(first.decode(errors="replace").rstrip())
    except ValueError:
        opens = re.match(rb'\s*(\{\s*"[^"\n]*"\s*:(?![^\n]*\}[\t,;| ]\S*\n)|\[\s*[\[{]|[\[{]\s*$)', head.text)
        return "json" if opens or has_extension(head.path, "json|cyjs") else None
    if isinstance(value, dict):
        return "json" if any(isinstance(value.get(key), list | dict) for key in _GRAPH_KEYS) else "jsonl"
    return "json" if not value or isinstance(value[0], list | dict) else "jsonl"


JSONL = GraphFormat("JSON Lines", _open, extensions="jsonl|ndjson", guess=lambda head: json_kind(head) == "jsonl")
