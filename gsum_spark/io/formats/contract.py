"""What a format of graphs declares, and what it is given to open. `format_registry` lists the formats."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

from gsum_spark.engine.base import Engine
from gsum_spark.io.compression import FileHead, decompress, too_large
from gsum_spark.io.hints import Hints
from gsum_spark.io.partitions import FolderColumns
from gsum_spark.io.source import Source
from gsum_spark.io.text.lines import LineInput, file_lines, narrow_encoding, whole_text
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES

_SURELY_OVER = 3  # a compressed file is refused unread if its estimated size is this many times the limit
HeadTest = Callable[[FileHead], object]
BINARY, OTHER_XML = "binary", "XML of another kind than GraphML or GEXF"  # unsupported kinds that formats resemble


@dataclass(frozen=True)
class GraphFormat:
    """A format of graph files: how it is recognised, and how it is opened.

    Detection tries each step on all formats before the next: `signature`, the unsupported kinds of file, `extensions`,
    `guess`. Within a step, the lowest `precedence` comes first. A file that no format claims is delimited text.
    """

    title: str  # what messages call it
    open: Callable[["InputFiles"], Source]
    signature: HeadTest | None = None  # whether a file's start proves the format
    extensions: str = ""  # those that settle it without a signature, as in "jsonl|ndjson"
    resembles: str = ""  # an unsupported kind of file, for which one with such an extension is not taken
    guess: HeadTest | None = None  # whether the start suggests the format; it may refuse the file
    precedence: int = 0
    standalone: str = ""  # extensions of files that hold a whole graph, so that others in their folder are left out
    edge_bytes: int | None = None  # roughly what an edge takes, if the driver reads the file whole
    max_bytes: int = MAX_DOCUMENT_BYTES  # the most that is read whole


def starts_with(pattern: bytes) -> HeadTest:
    return lambda head: re.match(pattern, head.text)


@dataclass(frozen=True)
class InputFiles:
    """The files of one table, whose format is known. Nothing is parsed yet."""

    name: str
    files: list[File]
    beside: list[File]  # in the same folder, but no parts of the table
    head: FileHead  # of the first file
    format_name: str
    format: GraphFormat
    detected: bool  # whether the format was detected, and not named by the user
    engine: Engine
    hints: Hints
    folders: FolderColumns
    remarks: list[str] = field(default_factory=list)  # decisions for the opened source to report

    @property
    def whole_rows(self) -> float | None:
        """An estimate of the rows if the format is read whole, or else None."""
        return self.head.size / self.format.edge_bytes if self.format.edge_bytes else None

    def lines(self) -> LineInput:
        """Return the lines of all files, for tasks to scan."""
        return file_lines(self.name, self.files, self.head, self.engine, self.hints)

    def read_bytes(self, title: str = "") -> bytes:
        """Read and decompress the only file on the driver. A `title` replaces the format's own in messages."""
        title, most = title or self.format.title, self.format.max_bytes
        if self.files[1:]:
            raise InputError(f"{self.name} holds {len(self.files):,} files, and {title} is one. Name that one.")
        if self.head.size > most * (_SURELY_OVER if self.head.compression else 1):
            raise too_large(self.head.path, title, most)
        with explain_damage(path := self.files[0].path), self.engine.storage(self.name).open(path) as raw:
            return decompress(path, raw, self.hints.decoder, title, most)

    def read_text(self, title: str = "") -> bytes:
        """Read the only file as `read_bytes` does, and convert it to UTF-8."""
        text, guessed = whole_text(self.name, self.read_bytes(title), narrow_encoding(self.hints))
        if guessed:
            self.remarks.append(f"{self.name} is not UTF-8, and was read as Windows-1252. --encoding overrules this.")
        return text
