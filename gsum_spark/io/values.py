"""Whole columns at a time: patterns on text that may not be UTF-8, and checks of ids, weights, labels and sides."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import TEXT
from gsum_spark.graph.kernels.links import MAX_MULTIPLICITY
from gsum_spark.io.rows import BadRow, refuse
from gsum_spark.support.arrays import Flags, Floats
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_ID_BYTES, size_words

INTEGER = r"^[+-]?[0-9]+$"
NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_UTF8 = (
    r"^([\x00-\x7f]|[\xc2-\xdf][\x80-\xbf]|(\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]"
    r"|(\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2})*$"
)


def flags(mask: pa.Array) -> Flags:
    """Convert a boolean column to NumPy, with null as False."""
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def matches(text: pa.Array, pattern: str) -> Flags:
    """Return which values match a regular expression, which is applied to bytes and not to characters."""
    return flags(pc.match_substring_regex(text.cast(pa.large_binary()), pattern))


def as_text(raw: pa.Array) -> pa.Array:
    """Cast bytes to strings without validation, for the functions of Arrow that look only at ASCII."""
    return raw.cast(options=pc.CastOptions(pa.large_string(), allow_invalid_utf8=True))


def replaced(text: pa.Array, pattern: str, replacement: str) -> pa.Array:
    """Replace each match of a regular expression, which is applied to bytes."""
    return as_text(pc.replace_substring_regex(text.cast(pa.large_binary()), pattern, replacement))


def changed(text: pa.Array, chosen: Flags, values: pa.Array) -> pa.Array:
    """Return the column with these values in place of the chosen ones."""
    return pc.replace_with_mask(text, pa.array(chosen), values) if chosen.any() else text


def bytes_of(text: pa.Array) -> np.ndarray:
    """Return all values end to end, without a copy. Searching these is many times faster than searching each value."""
    _, offsets, content = text.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)
    return np.frombuffer(content or b"", np.uint8)[starts[text.offset] : starts[text.offset + len(text)]]


def holds(text: pa.Array, character: str) -> bool:
    """Return whether any value holds this byte."""
    return bool((bytes_of(text) == ord(character)).any())


def is_ascii(text: pa.Array) -> bool:
    return bool(bytes_of(text).max(initial=0) < 128)


def not_utf8(text: pa.Array) -> Flags:
    return np.zeros(len(text), bool) if is_ascii(text) else ~matches(text, _UTF8) & flags(text.is_valid())


_MAX_WEIGHT = 1e100  # so that sums of squares stay finite
_NUMERIC_TYPES = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
_TEXT_TYPES = (pa.string(), TEXT, pa.string_view())
_BINARY_TYPES = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view, pa.types.is_fixed_size_binary)
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]"


def _hexadecimal(raw: pa.Array) -> pa.Array:
    """Return two digits for each byte. No value may be null."""
    offsets = np.append(0, np.cumsum(2 * pc.binary_length(raw).to_numpy(), dtype=np.int64))
    digits = bytes_of(raw).tobytes().hex().encode()
    return pa.Array.from_buffers(TEXT, len(raw), [None, pa.py_buffer(offsets), pa.py_buffer(digits)])


def _binary_text(values: pa.Array) -> pa.Array:
    """Return UUIDs as they are usually written, bytes that are text as that, and any others as 0x and their digits."""
    text = as_text(values.cast(pa.large_binary()))
    if values.type == pa.binary(16):  # Parquet's UUID, which only newer versions of pyarrow call so
        chosen, spelling = flags(text.is_valid()), (r"^(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-")
    else:
        chosen, spelling = not_utf8(text) | matches(text, _CONTROL), ("^(.)", r"0x\1")
    return changed(text, chosen, replaced(_hexadecimal(text.filter(chosen)), *spelling))


def _whole_decimals(values: pa.Array) -> pa.Array:
    """Return decimals as text, and those without a fraction as integers, so that 30.00 is the node 30."""
    whole = values.cast(pa.decimal256(76, values.type.scale)).cast(pa.decimal256(76, 0), safe=False)
    fractions = ~matches(text := values.cast(TEXT), r"^-?[0-9]+(\.0*)?$|^0E")
    return pc.if_else(fractions & (values.type.scale > 0), text, whole.cast(TEXT))


def exact_text(values: pa.Array) -> pa.Array:
    """Return a column as text in which no two values read the same. Bytes are all 0x and their digits."""
    if values.type != pa.binary(16) and any(test(values.type) for test in _BINARY_TYPES):
        text = as_text(values.cast(pa.large_binary()))
        digits = _hexadecimal(text.filter(chosen := flags(text.is_valid())))
        return changed(text, chosen, pc.binary_replace_slice(digits, 0, 0, "0x"))
    text = plain_values(values).cast(TEXT)
    if pa.types.is_temporal(values.type) and holds(text, "<"):  # Arrow's word for a time that it cannot spell
        raise InputError("A date or time is too far off to be written as text. Write a .parquet folder instead.")
    return text


def plain_values(values: pa.Array) -> pa.Array:
    """Return a column without dictionary encoding, and with text, bytes and UUIDs as TEXT."""
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if getattr(values.type, "extension_name", None) == "arrow.uuid":
        values = values.storage
    if any(test(values.type) for test in _BINARY_TYPES):
        return _binary_text(values)
    return as_text(values.cast(pa.large_binary())) if values.type in _TEXT_TYPES else values


def id_values(values: pa.Array) -> pa.Array:
    """Do as `plain_values`, and turn decimals into TEXT too."""
    values = plain_values(values)
    return _whole_decimals(values) if pa.types.is_decimal(values.type) else values


def _normalized(values: pa.Array) -> tuple[pa.Array, Flags]:
    """Return the column's `plain_values`, and which are missing."""
    values = plain_values(values)
    missing = flags(values.is_null(nan_is_null=True))
    if values.type == TEXT:
        missing |= flags(pc.equal(values, ""))
    return values, missing


def without_nulls(values: pa.Array, role: str) -> pa.Array:
    """Return the normalized column, and refuse a row whose value is missing."""
    values, missing = _normalized(values)
    refuse(missing, f"has no {role}. Fill it in, remove the row, or say --skip-bad-rows.")
    return values


def require_text(text: pa.Array, role: str) -> None:
    refuse(not_utf8(text), "is not UTF-8. Name the file's --encoding, or save it in that one.")
    long = flags(pc.greater(pc.binary_length(text), MAX_ID_BYTES))
    refuse(long, f"has a {role} of over {size_words(MAX_ID_BYTES)}, the most that gsum takes: {{}}. Shorten it.", text)


def checked_ids(values: pa.Array, role: str) -> pa.Array:
    """Return a column of ids as int64 or TEXT, and refuse values that cannot be ids."""
    decimal, values = pa.types.is_decimal(values.type), without_nulls(id_values(values), role)
    if decimal:
        refuse(
            ~matches(values, INTEGER),
            f"has the {role} {{}}, which is no integer. Cast ids to integers or text.",
            values,
        )
    if (kind := values.type) == TEXT:
        require_text(values, "node id")
        return values
    if not len(values):
        return pa.array([], pa.int64())
    if kind == pa.uint64():
        return values.cast(TEXT)
    if pa.types.is_floating(kind):  # what pandas makes of an integer column that once had a gap
        numbers = values.to_numpy()
        inexact = (numbers != np.floor(numbers)) | (np.abs(numbers) >= 2.0 ** (np.finfo(numbers.dtype).nmant + 1))
        refuse(inexact, f"has the {role} {{}}, a float that is no exact integer. Cast ids to integers or text.", values)
    elif not pa.types.is_integer(kind):
        raise BadRow(0, f"has a {role} of type {kind}. Cast ids to integers or text, or name other columns.")
    return values.cast(pa.int64())


def countable(weights: Floats) -> Flags:
    """Return which weights are multiplicities, which a lossless summary can keep."""
    return np.asarray((weights == np.floor(weights)) & (weights >= 1) & (weights <= MAX_MULTIPLICITY))


def checked_weights(values: pa.Array, whole: bool, taken_as: str | None = None) -> Floats:
    """Return weights as floats, `taken_as` the option says. Refuse unfit ones: with `whole`, any but multiplicities."""
    values = without_nulls(values, "weight")
    if values.type == TEXT:
        if (bad := ~matches(values, NUMBER)).any():
            refuse(bad & matches(values, r"\xc2\xa0"), "has a no-break space in the weight {}. Remove it.", values)
            money = bad & matches(values, r"(\$|\xc2[\xa3\xa5]|\xe2\x82.) *[0-9]|[0-9] *(\$|\xe2\x82.)|[0-9],[0-9]")
            refuse(money, "has the weight {}, which is no plain number. Cast the column to numbers.", values)
        refuse(bad, "has the weight {}, which is no number. Mend it, or drop --weight.", values)
        values = pc.ascii_ltrim(values, "+")
    elif len(values) and not any(test(values.type) for test in _NUMERIC_TYPES):
        raise BadRow(0, f"has a weight of type {values.type}. Name a column of numbers with --weight.")
    numbers = values.cast(TEXT) if pa.types.is_decimal(values.type) else values  # Arrow's own cast may miss by a bit
    weights = numbers.cast(pa.float64(), safe=False).to_numpy() + 0.0 if len(values) else np.empty(0)  # -0.0 is 0.0
    if taken_as in (None, "log"):
        cure = f"--weight-as {'log-abs' if taken_as else 'abs'} takes their absolute values"
        cure += ". For --group-by, --weight-as signed keeps them" * (taken_as is None)
        refuse(weights < 0, f"has the negative weight {{}}. Weights must be 0 or more, and {cure}.", values)
    large = np.abs(weights) > _MAX_WEIGHT
    refuse(large, f"has the weight {{}}, which is too large. The most is {_MAX_WEIGHT:g}.", values)
    weights = np.abs(weights) if taken_as in ("abs", "log-abs") else weights
    weights = np.log1p(weights) if taken_as in ("log", "log-abs") else weights
    if whole:
        advice = "A lossless summary keeps whole numbers from 1 to 2^53 - 1. --keep in place of --weight keeps any."
        refuse(~countable(weights), f"has the weight {{}}. {advice}", values)
    return np.asarray(weights)


def label_text(values: pa.Array, role: str, *, ids: bool = False) -> pa.Array:
    """Return ids or labels as checked TEXT, in which a missing one is null."""
    values, missing = _normalized(id_values(values) if ids else values)
    if pa.types.is_nested(values.type):
        raise BadRow(0, f"has a {role} of type {values.type}. Name a column of text or numbers.")
    if ids and pa.types.is_floating(values.type):
        values = checked_ids(pc.if_else(missing, 0, values), role)
    require_text(text := values.cast(TEXT), role)
    return pc.if_else(missing, None, text) if missing.any() else text


def sides_of(values: pa.Array) -> Flags:
    """Return which rows of a column of sides name the right side of a bipartite graph."""
    text = values.cast(TEXT)
    right = matches(text, "^(?i:right|dst|target|column|1|true)$")
    left = matches(text, "^(?i:left|src|source|row|0|false)$")
    refuse(
        ~left & ~right, "has the side {}. Write left for a source or a row, and right for a target or a column.", text
    )
    return right


def clipped(text: pa.Array | pa.ChunkedArray, most: int, ending: str = "…") -> pa.Array | pa.ChunkedArray:
    """Cut the texts that have over `most` characters to that length, with `ending` as their end."""
    too_long = pc.greater(pc.utf8_length(text), most)
    return pc.if_else(too_long, pc.utf8_replace_slice(text, most - len(ending), 2**31 - 1, ending), text)
