"""JSON Lines: an object, or an array, a line."""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import json as arrow_json

from gsum_spark.engine.base import Pieces
from gsum_spark.io.faults import BadRow, Notes, Parsed, refuse, sift
from gsum_spark.io.hints import Hints
from gsum_spark.io.patterns import matches, not_utf8
from gsum_spark.io.source import Convert, Source
from gsum_spark.io.text.lines import Lines, tidied
from gsum_spark.io.text.parsing import readable
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

T = TypeVar("T")

_NO_DATA = r"^\s*(#|//|$)"


class Number(str):
    """A JSON number as it is spelled, so that no id passes through a float."""

    __slots__ = ()


_DECODER = json.JSONDecoder(parse_int=Number, parse_float=Number, parse_constant=lambda _: None)


def loads(text: str) -> Any:
    """Raises ValueError, whatever is wrong."""
    try:
        return _DECODER.decode(text)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def flattened(item: dict[str, Any]) -> dict[str, Any]:
    """With the keys of an object that only wraps attributes, as Cytoscape, graphology and Neo4j write them."""
    inner = [item[key] for key in ("data", "attributes", "properties", "metadata") if isinstance(item.get(key), dict)]
    return {key: value for own in (*inner, item) for key, value in own.items() if not any(value is at for at in inner)}


def record(line: bytes) -> dict[str, Any] | None:
    """An array's keys are positions from 1."""
    try:
        item = loads(line.decode().strip())
    except ValueError:
        return None
    if isinstance(item, list):
        return {str(position): value for position, value in enumerate(item, 1)}
    return flattened(item) if isinstance(item, dict) else None


def spelled(value: Any) -> str | None:
    """Any JSON value as text."""
    if value is None or isinstance(value, str):
        return value if value is None or value.isascii() else value.encode(errors="backslashreplace").decode()
    if isinstance(value, list):
        return f"[{', '.join(str(spelled(part)) for part in value[:1000])}]"
    return json.dumps(value)


def _by_arrow(rows: pa.Array, schema: pa.Schema) -> list[pa.Array] | None:
    """If all rows are plain objects whose values have the types of the first."""
    if not len(rows) or not matches(rows, r"^\s*\{.*\}\s*$").all():
        return None
    text = pc.binary_join(pa.LargeListArray.from_arrays([0, len(rows)], rows), pa.scalar("\n", rows.type))[
        0
    ].as_buffer()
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
    records = list(map(record, rows.cast(pa.large_binary()).to_pylist()))
    refuse(np.array([item is None for item in records], bool), "is no whole JSON object. Mend or remove it.")
    values = [[item.get(name) for item in records if item is not None] for name in schema.names]
    for name, own in zip(schema.names, values, strict=True):
        nested = np.array([isinstance(value, list | dict) for value in own], bool)
        refuse(nested, f"has a list or an object for {name!r}. Give one edge a line, with plain ids.")
    return [pa.array(list(map(spelled, own)), pa.large_string()) for own in values]


def _parse(
    schema: pa.Schema, encoding: str | None, skipping: bool, convert: Convert[T], place: Place, raw: pa.Array
) -> Parsed[T]:
    try:
        lines = tidied(raw, encoding)
    except BadRow as fault:
        return Parsed(place, len(raw), 0, fault)
    data = np.flatnonzero(~matches(lines, _NO_DATA))

    def attempt(kept: Ints, _: Notes) -> T:
        return convert(_columns(lines.take(data[kept]), schema))

    return sift(place, len(raw), data, attempt, (lambda bad: readable(lines.take(data[bad]))) if skipping else None)


class JsonLinesSource(Source):
    format, unit = "JSON Lines", "line"

    def __init__(self, lines: Lines, hints: Hints) -> None:
        self._lines, self._sample = lines, [item for item in map(record, lines.head) if item]
        keys = list(dict.fromkeys(key for item in self._sample for key in item))
        if not keys:
            raise InputError(f"There are no {hints.content} in {lines.name}: its first lines hold no JSON object.")
        super().__init__(lines.name, [spelled(key) or "" for key in keys], hints)

    def _type(self, key: str) -> pa.DataType:
        first = next((item[key] for item in self._sample if key in item), None)
        if not isinstance(first, Number):
            return pa.large_string()
        return pa.float64() if key == self.hints.weight else pa.int64()

    def scan(self, columns: list[int], convert: Convert[T]) -> Pieces[Parsed[T]]:
        schema = pa.schema({self.header[at]: self._type(self.header[at]) for at in columns})
        return self._lines.scan(partial(_parse, schema, self._lines.encoding, self.hints.skipped is not None, convert))

    def first_rows(self, count: int) -> list[list[Any]]:
        return [[spelled(item.get(key)) for key in self.header] for item in self._sample[:count]]

    def estimated_rows(self) -> float:
        return self._lines.estimate

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        return self._lines.paths(places)

    def layout(self) -> str:
        return self.format
