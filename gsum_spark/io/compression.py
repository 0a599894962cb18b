"""From stored bytes to lines: compression, archives and wide encodings such as UTF-16, all detected by content."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import pyarrow as pa

from gsum_spark.io.side_files import parts_among
from gsum_spark.storage.batches import BATCH_BYTES
from gsum_spark.storage.filesystem import is_marker
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_LINE_BYTES, size_words

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda stream: gzip.GzipFile(fileobj=stream)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
_MAX_LAYERS = 3  # of compression; some files unpack to themselves
_WIDE = {
    "utf-32-le": rb"\xff\xfe\x00\x00|([^\x00]\x00\x00\x00){2}",
    "utf-32-be": rb"\x00\x00\xfe\xff|(\x00\x00\x00[^\x00]){2}",
    "utf-16-le": rb"\xff\xfe|([\t-~]\x00){3}",
    "utf-16-be": rb"\xfe\xff|(\x00[\t-~]){3}",
}
_START = 16  # bytes that tell all of these


class Member(NamedTuple):
    """A file, or one of the files in an archive, unpacked as it is read."""

    name: str
    start: bytes  # what was read already
    stream: IO[bytes]
    packing: tuple[str, ...] = ()  # from the outside in
    beside: tuple[str, ...] = ()  # the other files of its archive that are not read
    parts: int = 1  # how many files of its archive are

    def wide_encoding(self, named: str | None = None) -> str | None:
        """The encoding in which a line feed is not that one byte: the named one, or the one that the start shows."""
        shown = next((name for name, start in _WIDE.items() if re.match(start, self.start)), None)
        if named in ("utf-16", "utf-32"):
            return shown if shown and shown.startswith(named) else f"{named}-le"
        return shown if named is None else named if is_wide(named) else None

    def blocks(self, size: int, encoding: str | None = None) -> Iterator[bytes]:
        """The content, without a byte order mark. A wide encoding comes as UTF-8, and any other as it is."""
        wide = self.wide_encoding(encoding)
        decoder = codecs.getincrementaldecoder(wide)() if wide else None
        block, mark = self.start + self.stream.read(size), codecs.BOM_UTF8
        try:
            while block:
                yield (decoder.decode(block).encode() if decoder else block).removeprefix(mark)
                block, mark = self.stream.read(size), b""
            if decoder:
                decoder.decode(b"", True)
        except UnicodeError as error:
            raise InputError(
                f"{self.name} is not {wide} throughout, or is cut short. Export it again, or name its --encoding."
            ) from error


def is_wide(encoding: str) -> bool:
    return "\n,".encode(encoding) != b"\n,"


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back."""

    def __init__(self, start: bytes, stream: IO[bytes]) -> None:
        self._start, self._stream = start, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._start = self._start[: len(buffer)] or self._stream.read(len(buffer)), self._start[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def _decompressed(member: Member) -> Member:
    for _ in range(_MAX_LAYERS):
        if not (name := next((name for name, (at, _) in _COMPRESSIONS.items() if re.match(at, member.start)), None)):
            break
        stream = _COMPRESSIONS[name][1](io.BufferedReader(_Rewound(member.start, member.stream)))
        member = member._replace(start=stream.read(_START), stream=stream, packing=(*member.packing, name))
    return member


def _archived(path: str, raw: IO[bytes], of_nodes: bool) -> Iterator[Member]:
    try:
        archive = zipfile.ZipFile(raw)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path} is a zip file that is cut short or damaged. Copy or export it again.") from error
    entries = [entry for entry in archive.infolist() if entry.file_size]
    names = sorted(entry.filename for entry in entries if not any(map(is_marker, entry.filename.split("/"))))
    if "xl/workbook.xml" in names or (names and all(name.endswith(".npy") for name in names)):  # formats of their own
        raw.seek(0)
        yield Member(path, raw.read(_START), raw, beside=tuple(names))
        return
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise InputError(f"{path} is an office document that gsum cannot read. Save it as .xlsx or .csv.")
    parts = parts_among(names, of_nodes=of_nodes)
    for name in parts:
        try:
            stream = archive.open(name)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path} is encrypted, damaged, or packed in a rare way. Unpack it first.") from error
        beside = tuple(sorted(set(names) - set(parts)))
        yield _decompressed(Member(f"{path}/{name}", stream.read(_START), stream, ("zip",), beside, len(parts)))


def members(path: str, raw: IO[bytes], *, of_nodes: bool = False) -> Iterator[Member]:
    """The file itself, or the parts of the table in a zip archive. Use it within `explain_damage`."""
    if re.match(_ZIP, start := raw.read(_START)):
        yield from _archived(path, raw, of_nodes)
    else:
        yield _decompressed(Member(path, start, raw))


def with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def line_too_long(where: str) -> InputError:
    return InputError(
        f"{where} is over {size_words(MAX_LINE_BYTES)} long, the most for a line. Save the graph with an edge a line."
    )


def split_lines(text: bytes) -> pa.Array:
    import pyarrow.compute as pc

    return pc.split_pattern(pa.array([text], pa.large_binary()), b"\n").flatten()


def line_batches(member: Member, size: int, encoding: str | None = None) -> Iterator[pa.Array]:
    """Whole lines, about `size` bytes at a time."""
    rest, count = b"", 0
    for fresh in member.blocks(size, encoding):
        text, held = rest + fresh.removesuffix(b"\r"), b"\r" * fresh.endswith(b"\r")  # an LF may follow that CR
        whole, ended, rest = with_line_feeds(text).rpartition(b"\n")
        rest += held
        if ended:
            yield (lines := split_lines(whole))
            count += len(lines)
        if len(rest) > MAX_LINE_BYTES + 1:
            raise line_too_long(f"{member.name}: line {count + 1}")
    if rest:
        yield split_lines(with_line_feeds(rest).removesuffix(b"\n"))


class LineDecoder(NamedTuple):
    """The `Decoder` that engines scan text files with. Wide encodings such as UTF-16 come out as UTF-8."""

    encoding: str | None = None  # as the user named it
    of_nodes: bool = False  # whether an archive's table of nodes is wanted, and not its edges

    def lines(self, path: str, stored: IO[bytes]) -> Iterator[tuple[str, Iterator[pa.Array]]]:
        for member in members(path, stored, of_nodes=self.of_nodes):
            yield member.name, line_batches(member, BATCH_BYTES // 2, self.encoding)

    def compression(self, path: str, stored: IO[bytes]) -> tuple[str, ...] | None:
        member = next(members(path, stored), None)
        return member.packing if member and not member.wide_encoding(self.encoding) else None


DEFAULT_DECODER = LineDecoder()
