"""Text that is not UTF-8. Windows-1252 is taken for granted only where it gives Western European words."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.faults import Notes, refuse
from gsum_spark.io.patterns import as_text, changed, is_ascii, matches, not_utf8
from gsum_spark.support.errors import InputError

WESTERN = "cp1252"
UTF8, CODE_PAGE, FOREIGN = "utf-8", "code page", "foreign"  # kinds of note
CURE = "Name its --encoding, such as cp1252, cp1250, cp1251, shift_jis or gbk."
# Unassigned bytes; words of other scripts; and the signs that Central European letters become, inside a word.
_NOT_WESTERN = (
    r"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(^|[^A-Za-z\x80-\xff])[\x80-\xff]{2,3}($|[^A-Za-z0-9\x80-\xff])"
    r"|[\xa3\xa5\xaf\xb3\xb9\xbc\xbe][a-z\xe0-\xff]|[a-z][\x9f\xa3\xa5\xaf\xb9\xbc\xbe\xbf]|[\x82\x84\x87\x88][a-z]"
)


def decoded(raw: bytes, code_page: str | None = None) -> str:
    """For a name or a sample."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(code_page or WESTERN, "replace")


def as_utf8(raw: bytes, encoding: str) -> bytes:
    """Bytes that the encoding lacks stay, to be refused where their row is known."""
    try:
        return raw.decode(encoding, "surrogateescape").encode(errors="surrogateescape")
    except UnicodeError:  # an encoding with states, which fails on ASCII
        return raw.decode(encoding, "replace").encode().replace("\ufffd".encode(), b"\xff")


def recoded(values: pa.Array, encoding: str, between: bytes = b"\0") -> pa.Array:
    """All at once. No value may be null, or hold what goes `between` them."""
    if not len(values):
        return values
    listed = pa.LargeListArray.from_arrays([0, len(values)], values.cast(pa.large_binary()))
    joined = pc.binary_join(listed, pa.scalar(between, pa.large_binary()))[0].as_py()
    return as_text(pc.split_pattern(pa.array([as_utf8(joined, encoding)], pa.large_binary()), between).flatten())


def checked(values: pa.Array, encoding: str | None, code_page: str | None, notes: Notes) -> pa.Array:
    """A column as UTF-8. Unless its `encoding` is settled, what is not is read in a code page, and noted."""
    if is_ascii(values):
        return values
    legacy = not_utf8(values)
    if encoding is None:
        notes.add(UTF8, ~legacy & matches(values, r"[\x80-\xff]"))
        notes.add(FOREIGN, legacy & matches(values, _NOT_WESTERN) & (code_page is None))
        values = changed(values, legacy, recoded(values.filter(legacy), code_page or WESTERN))
        notes.add(CODE_PAGE, legacy, values)
        legacy = not_utf8(values)
    refuse(legacy, f"is not {'UTF-8' if encoding in (None, UTF8) else encoding}. {CURE}")
    return values


def whole_text(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """A whole file as UTF-8, by the same rules, and whether Windows-1252 was guessed."""
    try:
        return (raw.decode(encoding or UTF8).encode() if encoding or not raw.isascii() else raw), False
    except UnicodeError as error:
        mixed = not raw.decode(errors="ignore").isascii()
        if encoding or mixed or re.search(_NOT_WESTERN.encode(), raw):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}: line {line} is not {encoding or 'UTF-8'}. {CURE}") from None
    return as_utf8(raw, WESTERN), True
