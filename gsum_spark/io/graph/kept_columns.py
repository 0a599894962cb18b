"""The columns that --keep names: which they are, whether their values can be kept, and the one type of each."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from gsum_spark.graph.ids import TEXT, canonical_integers
from gsum_spark.graph.kept import BYTES
from gsum_spark.io.columns import describe, find_column
from gsum_spark.io.options import Column
from gsum_spark.io.rows import BadRow, refuse
from gsum_spark.io.source import Source
from gsum_spark.io.values import as_text, not_utf8
from gsum_spark.support.errors import InputError

_STORED_AS = {TEXT: pa.string(), BYTES: pa.binary(), pa.null(): pa.string()}


def kept_positions(source: Source, columns: Sequence[Column]) -> list[int]:
    return list(dict.fromkeys(find_column(source, column, "--keep") for column in columns))


def kept_names(source: Source, positions: list[int], weighted: bool) -> list[str]:
    """Return the name of each column in restored rows. One that is taken there gets `given_` before it."""
    names = ["src", "dst", *["weight"] * weighted]
    for position in positions:
        name = own = source.name_of(position) or f"column_{position + 1}"
        while name.casefold() in map(str.casefold, names):
            name = f"given_{name}"
        if name != own:
            source.remark(f"Column {describe(source, [position])} is kept as {name!r}, since rows have a {own!r}.")
        names.append(name)
    return names[2 + weighted :]


def kept_values(values: pa.Array) -> pa.Array:
    """Return a column in its plainest type, and refuse values that cannot be kept."""
    values = values.dictionary_decode() if pa.types.is_dictionary(values.type) else values
    values = values.storage if isinstance(values.type, pa.BaseExtensionType) else values
    if pa.types.is_nested(kind := values.type) or pa.types.is_interval(kind):
        raise BadRow(0, f"has a value of type {kind} in a column of --keep. Cast it to text, as to_json does.")
    if kind in (pa.string(), TEXT, pa.string_view()):
        refuse(not_utf8(text := as_text(values.cast(BYTES))), "is not UTF-8. Name the file's --encoding.")
        return text
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return values.cast(pa.decimal128(kind.precision, kind.scale))
    return values.cast(BYTES) if kind in (pa.binary(), pa.binary_view()) else values


class ValuesProfile(NamedTuple):
    """What the driver learns of a kept column in a batch."""

    kind: pa.DataType
    filled: bool  # whether it has any value
    integers: bool  # whether all are text that spells integers the usual way

    @classmethod
    def of(cls, values: pa.Array) -> "ValuesProfile":
        integers = values.type == TEXT and bool(canonical_integers(values.drop_null()).all())
        return cls(values.type, values.null_count < len(values), integers)


def kept_type(source: Source, name: str, profiles: Sequence[ValuesProfile]) -> pa.DataType:
    """Return the type that holds a column's values in all batches. Text files have no types, but may hold integers."""
    filled = [profile for profile in profiles if profile.filled]
    if filled and not source.has_types and all(profile.integers for profile in filled):
        return pa.int64()
    kinds = sorted({profile.kind for profile in filled or profiles}, key=str)
    if kinds[1:] and all(map(pa.types.is_signed_integer, kinds)):
        return pa.int64()
    if kinds[1:] and filled:
        raise InputError(
            f"Column {name!r} of {source.name} has the type {kinds[0]} in some rows, and {kinds[1]} in others. "
            "Cast it to one."
        )
    return _STORED_AS.get(kinds[0], kinds[0])


def as_type(values: pa.Array, kind: pa.DataType) -> pa.Array:
    return values.cast(kind) if values.null_count < len(values) else pa.nulls(len(values), kind)
