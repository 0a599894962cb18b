"""Where lines come from: files, or the rows of a sheet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.compression import is_wide
from gsum_spark.io.faults import BadRow
from gsum_spark.io.head import Head, read_head
from gsum_spark.io.hints import Hints
from gsum_spark.io.patterns import as_text, holds, replaced
from gsum_spark.io.text.encodings import UTF8, as_utf8, recoded
from gsum_spark.storage.batches import BATCH_ROWS, Place
from gsum_spark.storage.filesystem import File
from gsum_spark.support.limits import MAX_LINE_BYTES, size_words

MAX_HEADS = 20  # files looked into, while they hold too few lines to judge by
_HEAD_LINES = 2000


@dataclass(frozen=True)
class Lines:
    name: str
    head: list[bytes]  # the first ones
    whole: bool  # those are all
    single: bool  # they are of one file
    estimate: float
    scan: Callable[[Callable[[Place, pa.Array], Any]], Pieces[Any]]
    paths: Callable[[Iterable[Place]], dict[int, str]]
    encoding: str | None = None  # that they are in, if that was named
    unit: str = "line"


def narrow_encoding(hints: Hints) -> str | None:
    """What the named encoding has become once a file is unpacked."""
    return UTF8 if hints.text.encoding and is_wide(hints.text.encoding) else hints.text.encoding


def file_lines(name: str, files: list[File], head: Head, engine: Engine, hints: Hints) -> Lines:
    """`head` is that of the first file."""
    storage, encoding = engine.storage(files[0].path), narrow_encoding(hints)
    sample, first, lines, seen_bytes, size, stored = list[bytes](), list[bytes](), 0, 0, 0.0, 0
    for number, file in enumerate(files[:MAX_HEADS]):
        if number or (not head.whole and sum(not line.startswith((b"# ", b"% ")) for line in head.lines()) < 3):
            head = read_head(storage, file, hints.packing, lines=True)
        own = head.lines()
        repeated = next((at for at, pair in enumerate(zip(own, first, strict=False)) if pair[0] != pair[1]), None)
        sample, first = sample + own[min(len(own), len(first)) if repeated is None else repeated :], first or own
        lines, seen_bytes = lines + len(own), seen_bytes + len(head.text)
        size, stored = size + (head.size if head.parts == 1 else max(head.size, file.size * 4)), stored + file.size
        if len(sample) >= _HEAD_LINES:
            break
    comments = next((at for at, line in enumerate(sample) if not line.startswith((b"#", b"%")) and line), 0)
    whole = head.whole and head.parts == 1 and number == len(files) - 1 and len(sample) <= comments + _HEAD_LINES
    return Lines(
        name,
        [line if encoding in (None, UTF8) else as_utf8(line, encoding) for line in sample[: comments + _HEAD_LINES]],
        whole,
        len(files) == head.parts == 1,
        lines / max(seen_bytes, 1) * size / stored * sum(file.size for file in files),
        lambda parse: engine.scan_lines(files, parse, hints.packing),
        partial(engine.paths_of, files),
        encoding,
    )


def held_lines(name: str, rows: list[bytes], engine: Engine) -> Lines:
    """Rows in this process, in UTF-8."""

    def scan(parse: Callable[[Place, pa.Array], Any]) -> Pieces[Any]:
        starts = range(0, len(rows), BATCH_ROWS // 4)
        batches = [(Place(0, 0, at, name), pa.array(rows[at : at + starts.step], pa.large_binary())) for at in starts]
        return engine.pieces(batches).map(lambda batch: parse(*batch))

    whole = len(rows) <= _HEAD_LINES
    return Lines(name, rows[:_HEAD_LINES], whole, True, len(rows), scan, lambda _: {0: name}, UTF8, "row")


def tidied(raw: pa.Array, encoding: str | None) -> pa.Array:
    """A batch in UTF-8 if its encoding is named, without the byte order marks of files that were joined."""
    if (long := np.flatnonzero(pc.binary_length(raw).to_numpy() > MAX_LINE_BYTES)).size:
        cure = "Save the graph with an edge a line."
        raise BadRow(long[0], f"is over {size_words(MAX_LINE_BYTES)} long, the most for a line. {cure}")
    lines = replaced(raw, r"^\xef\xbb\xbf", "") if holds(raw, "\xef") else as_text(raw)
    return lines if encoding in (None, UTF8) else recoded(lines, encoding, b"\n")
