"""Columns of any type into batches of edges, whose ids and weights are checked."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.arrays import Flags, Floats, Ints
from gsum_spark.graph.ids import TEXT, usual_integers
from gsum_spark.graph.kernels.links import MOST_MULTIPLICITY
from gsum_spark.reading.fields import as_text, flags, matches
from gsum_spark.reading.source import BadRow

_NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_NOT_UTF8 = "is not UTF-8. Save the file in that encoding."
_MOST_WEIGHT = 1e100  # so that sums of squares stay finite


class Batch(NamedTuple):
    """Edge rows, with each id spelled out once."""

    ids: pa.Array  # distinct and sorted: int64 if all are integers spelled the usual way, else TEXT
    src: Ints  # positions in `ids`
    dst: Ints
    weights: Floats  # empty without weights

    def with_text_ids(self) -> "Batch":
        return self if self.ids.type == TEXT else _sorted(self._replace(ids=self.ids.cast(TEXT)))


def _sorted(batch: Batch) -> Batch:
    order = pc.sort_indices(batch.ids).to_numpy() if batch.ids.type == TEXT else np.argsort(batch.ids.to_numpy())
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return Batch(batch.ids.take(order), rank[batch.src], rank[batch.dst], batch.weights)


def _refuse(bad: Flags, values: pa.Array, problem: str) -> None:
    """Raise for the first bad row; `problem` has {} where its value goes."""
    if bad.any():
        row = int(bad.argmax())
        value = values.cast(pa.large_binary())[row].as_py() if values.type == TEXT else values[row].as_py()
        shown = value[:60].decode(errors="replace") if isinstance(value, bytes) else value
        raise BadRow(row, problem.format(repr(shown)))


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), TEXT, pa.string_view(), pa.binary(), pa.large_binary(), pa.binary_view())


def _plain(values: pa.Array, role: str) -> pa.Array:
    """A column without dictionary or missing values, with any text as TEXT."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if _is_text(values.type):
        values = as_text(values.cast(pa.large_binary()))
    missing = flags(values.is_null(nan_is_null=True))
    if values.type == TEXT:
        missing |= flags(pc.equal(values, ""))
    if missing.any():
        raise BadRow(int(missing.argmax()), f"has no {role}. Fill it in, or remove the row.")
    return values


def _ids(values: pa.Array, role: str) -> pa.Array:
    """A column as int64, or as TEXT."""
    values = _plain(values, role)
    kind = values.type
    if kind == TEXT or not len(values):
        return values if kind == TEXT else pa.array([], pa.int64())
    if kind == pa.uint64() or (pa.types.is_decimal(kind) and kind.scale == 0):
        return values.cast(TEXT)
    if pa.types.is_floating(kind):  # what pandas makes of an integer column that once had a gap
        numbers = values.to_numpy()
        inexact = (numbers != np.floor(numbers)) | (np.abs(numbers) >= 2.0 ** (np.finfo(numbers.dtype).nmant + 1))
        _refuse(
            inexact, values, f"has the {role} {{}}, a float that is no exact integer. Cast ids to integers or text."
        )
    elif not pa.types.is_integer(kind):
        raise BadRow(0, f"has a {role} of type {kind}. Cast ids to integers or text, or name other columns.")
    return values.cast(pa.int64())


def countable(weights: Floats) -> Flags:
    """Which weights a lossless summary can keep."""
    return np.asarray((weights == np.floor(weights)) & (weights >= 1) & (weights <= MOST_MULTIPLICITY))


def _weights(values: pa.Array, whole: bool) -> Floats:
    values = _plain(values, "weight")
    if values.type == TEXT:
        _refuse(~matches(values, _NUMBER), values, "has the weight {}, which is no number. Mend it, or drop --weight.")
        values = pc.ascii_ltrim(values, "+")
    elif len(values) and not any(test(values.type) for test in _NUMERIC_TYPES):
        raise BadRow(0, f"has a weight of type {values.type}. Name a column of numbers with --weight.")
    weights = values.cast(pa.float64(), safe=False).to_numpy() + 0.0  # a copy, in which -0.0 is 0.0
    _refuse(weights < 0, values, "has the negative weight {}. Weights must be 0 or more.")
    _refuse(weights > _MOST_WEIGHT, values, f"has the weight {{}}. Weights must be at most {_MOST_WEIGHT:g}.")
    if whole:
        cure = "A lossless summary keeps whole numbers from 1 to 2^53 - 1. Scale the weights, or drop --weight."
        _refuse(~countable(weights), values, f"has the weight {{}}. {cure}")
    return np.asarray(weights)


_NUMERIC_TYPES = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def _not_utf8(text: pa.Array) -> Flags:
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        raw = text.cast(pa.large_binary()).fill_null(b"").to_pylist()
        return np.array([value.decode(errors="ignore").encode() != value for value in raw])
    return np.zeros(len(text), bool)


def require_utf8(text: pa.Array) -> None:
    if (bad := _not_utf8(text)).any():
        raise BadRow(int(bad.argmax()), _NOT_UTF8)


def _distinct(ids: pa.Array, rows: int) -> tuple[pa.Array, Ints]:
    """The distinct ids, as integers if all can be, and each id's position among them."""
    encoded = ids.dictionary_encode()
    distinct, positions = encoded.dictionary, encoded.indices.to_numpy()
    if distinct.type != TEXT or usual_integers(distinct).all():
        return distinct.cast(pa.int64()), positions
    if (bad := _not_utf8(distinct)).any():
        raise BadRow((np.flatnonzero(bad[positions]) % rows).min(), _NOT_UTF8)
    return distinct, positions


def edge_batch(columns: list[pa.Array], whole_weights: bool = False) -> Batch:
    """From columns of sources, targets and perhaps weights."""
    try:
        src, dst = _ids(columns[0], "source"), _ids(columns[1], "target")
        weights = _weights(columns[2], whole_weights) if len(columns) > 2 else np.empty(0)
    except BadRow as fault:
        if fault.row:  # a later check may fail on an earlier row
            edge_batch([column[: fault.row] for column in columns], whole_weights)
        raise
    ends = [src, dst] if src.type == dst.type else [src.cast(TEXT), dst.cast(TEXT)]
    ids, positions = _distinct(pa.concat_arrays(ends), len(src))
    return _sorted(Batch(ids, positions[: len(src)], positions[len(src) :], weights))


def node_batch(columns: list[pa.Array]) -> Batch:
    """From a column of ids: a batch without rows."""
    ids, positions = _distinct(_ids(columns[0], "id"), len(columns[0]))
    return _sorted(Batch(ids, positions[:0], positions[:0], np.empty(0)))


def id_batch(columns: list[pa.Array]) -> list[pa.Array]:
    """Columns of ids, row for row."""
    return [ids.take(places) for ids, places in (_distinct(_ids(column, "id"), len(column)) for column in columns)]


def text_column(values: pa.Array, role: str, *, ids: bool = False) -> pa.Array:
    """Ids or labels as checked text, in which a missing one is null."""
    values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
    if pa.types.is_nested(values.type):
        raise BadRow(0, f"has a {role} of type {values.type}. Name a column of text or numbers.")
    missing = flags(values.is_null(nan_is_null=True))
    if ids and pa.types.is_floating(values.type):
        values = _ids(pc.if_else(missing, 0, values), role)
    text = as_text((values if _is_text(values.type) else values.cast(TEXT)).cast(pa.large_binary()))
    if _is_text(values.type):
        missing |= flags(pc.equal(text, ""))
        require_utf8(text)
    return (pc.if_else(missing, None, text) if missing.any() else text).cast(pa.string())


class Labelled(NamedTuple):
    """Rows of a list of nodes that have a label."""

    ids: pa.Array
    names: pa.Array  # distinct
    codes: Ints  # each row's position in `names`


def label_batch(columns: list[pa.Array]) -> Labelled:
    """From columns of ids and labels. A label may be missing."""
    labels = columns[1].dictionary_decode() if pa.types.is_dictionary(columns[1].type) else columns[1]
    if pa.types.is_nested(labels.type):
        raise BadRow(0, f"has a label of type {labels.type}. Name a column of text or numbers with --label.")
    missing = flags(labels.is_null(nan_is_null=True))
    text = as_text((labels if _is_text(labels.type) else labels.cast(TEXT)).cast(pa.large_binary()))
    rows = np.flatnonzero(~missing & flags(pc.not_equal(text, "")))
    try:
        return Labelled(_ids(columns[0], "id").take(rows), *_distinct(text.take(rows), len(rows)))
    except BadRow as fault:
        raise BadRow(rows[fault.row], fault.problem) from None
