"""The formats that gsum reads. A new one is a `Source`, and a line in `FORMATS`."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.storage import File
from gsum_spark.reading.dialect import Hints
from gsum_spark.reading.source import Source
from gsum_spark.reading.text import TextSource, read_head
from gsum_spark.reading.typed import FrameSource, ParquetSource

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

Opener = Callable[[str, list[File], Backend, Hints], Source]


class Format(NamedTuple):
    open: Opener | None  # None for a format that is only known so as not to be mistaken for text
    start: bytes | None = None  # a pattern for its first bytes, after gzip
    extension: str | None = None  # a pattern for the end of its name, before .gz


def _text_with(separator: str) -> Opener:
    return lambda name, files, backend, hints: TextSource(
        name, files, backend, replace(hints, separator=hints.separator or separator)
    )


# The first that fits a file is taken.
FORMATS = {
    "parquet": Format(ParquetSource, rb"PAR1[\x00-\x08\x15]", "parquet"),
    "Matrix Market": Format(None, rb"(?i)%+MatrixMarket", "mtx"),
    "Pajek": Format(None, rb"(?i)(%[^\n]*\n|\s)*\*(vertices|network)\b"),
    "GML": Format(None, rb"\s*(Creator\s+\"|graph\s*\[)", "gml"),
    "XML": Format(None, rb"\s*<(\?xml|graphml|gexf)"),
    "JSON": Format(None, rb"\s*(\[\s*)?\{\s*\"", "jsonl?"),
    "METIS": Format(None, None, "graph|metis"),
    "UTF-16 text": Format(None, rb"\xff\xfe|\xfe\xff"),
    "zip, bzip2, xz or zstd": Format(None, rb"PK\x03\x04|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd"),
    "binary": Format(None, rb"[^\x00]*\x00"),
    "text": Format(TextSource, rb""),
    "csv": Format(_text_with(",")),
    "tsv": Format(_text_with("\t")),
}


def _recognise(path: str, head: bytes) -> str:
    def fits(known: Format) -> bool:
        if known.start is not None and re.match(known.start, head):
            return True
        return bool(known.extension and re.search(rf"\.({known.extension})(\.gz)?$", path))

    return next(name for name, known in FORMATS.items() if fits(known))


def open_source(
    given: str | DataFrame | Source,
    backend: Backend,
    hints: Hints,
    format: str | None = None,
    files: list[File] | None = None,
) -> Source:
    """A DataFrame, a file, a folder or a glob. The first file tells the format of all, unless it is named."""
    if isinstance(given, Source):
        return given
    if not isinstance(given, str):
        if not backend.spark_version:
            raise InputError("A DataFrame can only go with a graph on Spark. Pass spark= to read_graph.")
        return FrameSource("the DataFrame", given)
    readable = [name for name, known in FORMATS.items() if known.open]
    if format is not None and format not in readable:
        raise InputError(f"--format must be one of {', '.join(readable)}, not {format!r}.")
    storage = backend.storage(given)
    try:
        files = files or storage.find(given)
        if not files:
            raise InputError(f"There are no {hints.content} in {given}: it is empty.")
        name = format or _recognise(files[0].path, read_head(storage, files[0]).text)
        opener = FORMATS[name].open
        if opener is None:
            raise InputError(
                f"{given} looks like {name}, which gsum cannot read. Save it as Parquet, or as UTF-8 text with an edge "
                "a row (gzip is fine). If it is such text, name its --format."
            )
        return opener(given, files, backend, hints)
    except OSError as error:
        raise InputError(f"{given} cannot be read: {error}.") from error
