"""Lines of UTF-8, from files in any encoding or from the rows of a sheet.

Text that is not UTF-8 is taken for Windows-1252 only where that gives Western European words.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.compression import FileHead, is_wide, read_head
from gsum_spark.io.hints import Hints
from gsum_spark.io.rows import BadRow, RowNotes, refuse
from gsum_spark.io.values import as_text, changed, holds, is_ascii, matches, not_utf8, replaced
from gsum_spark.storage.batches import BATCH_ROWS, Place
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_LINE_BYTES, size_words

_WESTERN = "cp1252"
UTF8, CODE_PAGE, FOREIGN = "utf-8", "code page", "foreign"  # kinds of note
_ADVICE = "Name its --encoding, such as cp1252, cp1250, cp1251, shift_jis or gbk."
# Unassigned bytes; words of other scripts; and the signs that Central European letters become, inside a word.
_NOT_WESTERN = (
    r"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}|(^|[^A-Za-z\x80-\xff])[\x80-\xff]{2,3}($|[^A-Za-z0-9\x80-\xff])"
    r"|[\xa3\xa5\xaf\xb3\xb9\xbc\xbe][a-z\xe0-\xff]|[a-z][\x9f\xa3\xa5\xaf\xb9\xbc\xbe\xbf]|[\x82\x84\x87\x88][a-z]"
)


def decoded(raw: bytes, code_page: str | None = None) -> str:
    """Decode a name or a sample as UTF-8, or failing that in the code page."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode(code_page or _WESTERN, "replace")


def as_utf8(raw: bytes, encoding: str) -> bytes:
    """Convert bytes to UTF-8. Those that the encoding lacks stay, to be refused where their row is known."""
    try:
        return raw.decode(encoding, "surrogateescape").encode(errors="surrogateescape")
    except UnicodeError:  # an encoding with states, which fails on ASCII
        return raw.decode(encoding, "replace").encode().replace("\ufffd".encode(), b"\xff")


def recoded(values: pa.Array, encoding: str, between: bytes = b"\0") -> pa.Array:
    """Convert a column to UTF-8 in one call. No value may be null, or hold the byte that goes `between` them."""
    if not len(values):
        return values
    listed = pa.LargeListArray.from_arrays([0, len(values)], values.cast(pa.large_binary()))
    joined = pc.binary_join(listed, pa.scalar(between, pa.large_binary()))[0].as_py()
    return as_text(pc.split_pattern(pa.array([as_utf8(joined, encoding)], pa.large_binary()), between).flatten())


def utf8_column(values: pa.Array, encoding: str | None, code_page: str | None, notes: RowNotes) -> pa.Array:
    """Return a column as UTF-8. Unless its `encoding` is settled, other text is read in a code page, and noted."""
    if is_ascii(values):
        return values
    legacy = not_utf8(values)
    if encoding is None:
        notes.add(UTF8, ~legacy & matches(values, r"[\x80-\xff]"))
        notes.add(FOREIGN, legacy & matches(values, _NOT_WESTERN) & (code_page is None))
        values = changed(values, legacy, recoded(values.filter(legacy), code_page or _WESTERN))
        notes.add(CODE_PAGE, legacy, values)
        legacy = not_utf8(values)
    refuse(legacy, f"is not {'UTF-8' if encoding in (None, UTF8) else encoding}. {_ADVICE}")
    return values


def whole_text(name: str, raw: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Return a whole file as UTF-8, by the same rules, and whether Windows-1252 was guessed."""
    try:
        return (raw.decode(encoding or UTF8).encode() if encoding or not raw.isascii() else raw), False
    except UnicodeError as error:
        mixed = not raw.decode(errors="ignore").isascii()
        if encoding or mixed or re.search(_NOT_WESTERN.encode(), raw):
            line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(f"{name}: line {line} is not {encoding or 'UTF-8'}. {_ADVICE}") from None
    return as_utf8(raw, _WESTERN), True


MAX_HEADS = 20  # files looked into, while they hold too few lines to judge by
_HEAD_LINES = 2000


@dataclass(frozen=True)
class LineInput:
    """The lines of a table: a sample for the driver, and a way for tasks to scan them all."""

    name: str
    head: list[bytes]  # the first lines
    whole: bool  # whether `head` holds all lines
    single: bool  # whether the lines come from one file
    estimate: float  # of the number of lines
    scan: Callable[..., Pieces[Any]]  # takes the function that parses a batch, and `LineDecoder.keep_ends`
    paths: Callable[[Iterable[Place]], dict[int, str]]
    encoding: str | None = None  # if the user named it
    is_sheet: bool = False
    origins: tuple[tuple[int, str], ...] = ()  # each file that `head` comes from, after the number of lines before it

    def path_of(self, line: int) -> str:
        """Return the file that a line of `head` comes from."""
        return next((path for before, path in reversed(self.origins) if before <= line), self.name)


def narrow_encoding(hints: Hints) -> str | None:
    """Return the named encoding as it is after the decoder, which turns wide ones into UTF-8."""
    return UTF8 if hints.text.encoding and is_wide(hints.text.encoding) else hints.text.encoding


def file_lines(name: str, files: list[File], head: FileHead, engine: Engine, hints: Hints) -> LineInput:
    """Return the lines of these files. `head` is that of the first."""
    storage, encoding = engine.storage(files[0].path), narrow_encoding(hints)
    sample, first, lines, seen_bytes, size, stored = list[bytes](), list[bytes](), 0, 0, 0.0, 0
    origins = []
    for number, file in enumerate(files[:MAX_HEADS]):
        if number or (not head.whole and sum(not line.startswith((b"# ", b"% ")) for line in head.lines()) < 3):
            head = read_head(storage, file, hints.decoder, lines=True)
        own = head.lines()
        origins.append((len(sample), head.path))
        repeated = next((at for at, pair in enumerate(zip(own, first, strict=False)) if pair[0] != pair[1]), None)
        sample, first = sample + own[min(len(own), len(first)) if repeated is None else repeated :], first or own
        lines, seen_bytes = lines + len(own), seen_bytes + len(head.text)
        size, stored = size + (head.size if head.parts == 1 else max(head.size, file.size * 4)), stored + file.size
        if len(sample) >= _HEAD_LINES:
            break
    comments = next((at for at, line in enumerate(sample) if not line.startswith((b"#", b"%")) and line), 0)
    whole = head.whole and head.parts == 1 and number == len(files) - 1 and len(sample) <= comments + _HEAD_LINES
    return LineInput(
        name,
        [line if encoding in (None, UTF8) else as_utf8(line, encoding) for line in sample[: comments + _HEAD_LINES]],
        whole,
        len(files) == head.parts == 1,
        lines / max(seen_bytes, 1) * size / stored * sum(file.size for file in files),
        lambda parse, keep_ends=False: engine.scan_lines(files, parse, hints.decoder._replace(keep_ends=keep_ends)),
        partial(engine.paths_of, files),
        encoding,
        origins=tuple(origins),
    )


def sheet_lines(name: str, rows: list[bytes], engine: Engine) -> LineInput:
    """Return the lines of a sheet whose rows are in this process, in UTF-8."""

    def scan(parse: Callable[[Place, pa.Array], Any], _keep_ends: bool = False) -> Pieces[Any]:
        starts = range(0, len(rows), BATCH_ROWS // 4)
        batches = [(Place(0, 0, at, name), pa.array(rows[at : at + starts.step], pa.large_binary())) for at in starts]
        return engine.pieces(batches).map(lambda batch: parse(*batch))

    whole = len(rows) <= _HEAD_LINES
    return LineInput(name, rows[:_HEAD_LINES], whole, True, len(rows), scan, lambda _: {0: name}, UTF8, True)


def decode_lines(raw: pa.Array, encoding: str | None) -> pa.Array:
    """Convert a batch to UTF-8 if its encoding is named, and drop the byte order marks of concatenated files."""
    if (long := np.flatnonzero(pc.binary_length(raw).to_numpy() > MAX_LINE_BYTES)).size:
        advice = "Save the graph with an edge a line."
        raise BadRow(long[0], f"is over {size_words(MAX_LINE_BYTES)} long, the most for a line. {advice}")
    lines = replaced(raw, r"^\xef\xbb\xbf", "") if holds(raw, "\xef") else as_text(raw)
    return lines if encoding in (None, UTF8) else recoded(lines, encoding, b"\n")
