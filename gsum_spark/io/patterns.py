"""Patterns on whole columns of text that may not be UTF-8."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.support.arrays import Flags

INTEGER = r"^[+-]?[0-9]+$"
NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
_UTF8 = (
    r"^([\x00-\x7f]|[\xc2-\xdf][\x80-\xbf]|(\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]"
    r"|(\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2})*$"
)


def flags(mask: pa.Array) -> Flags:
    """A boolean column as NumPy has it, with null as False."""
    return np.asarray(pc.fill_null(mask, False).to_numpy(zero_copy_only=False))


def matches(text: pa.Array, pattern: str) -> Flags:
    """Byte by byte."""
    return flags(pc.match_substring_regex(text.cast(pa.large_binary()), pattern))


def as_text(raw: pa.Array) -> pa.Array:
    """Bytes as strings, unchecked, for the functions of Arrow that look only at ASCII."""
    return raw.cast(options=pc.CastOptions(pa.large_string(), allow_invalid_utf8=True))


def replaced(text: pa.Array, pattern: str, replacement: str) -> pa.Array:
    return as_text(pc.replace_substring_regex(text.cast(pa.large_binary()), pattern, replacement))


def changed(text: pa.Array, chosen: Flags, values: pa.Array) -> pa.Array:
    """With these values in place of the chosen ones."""
    return pc.replace_with_mask(text, pa.array(chosen), values) if chosen.any() else text


def bytes_of(text: pa.Array) -> np.ndarray:
    """All values end to end, without a copy. A look at these is many times faster than one at each value."""
    _, offsets, content = text.buffers()
    starts = np.frombuffer(offsets or bytes(8), np.int64)
    return np.frombuffer(content or b"", np.uint8)[starts[text.offset] : starts[text.offset + len(text)]]


def holds(text: pa.Array, character: str) -> bool:
    return bool((bytes_of(text) == ord(character)).any())


def is_ascii(text: pa.Array) -> bool:
    return bool(bytes_of(text).max(initial=0) < 128)


def not_utf8(text: pa.Array) -> Flags:
    return np.zeros(len(text), bool) if is_ascii(text) else ~matches(text, _UTF8) & flags(text.is_valid())
