"""From stored bytes to lines, a file's start or its whole content.

Compression, zip archives and wide encodings such as UTF-16 are all detected by content.
"""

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
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import File, Storage, is_marker
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_DOCUMENT_BYTES, MAX_LINE_BYTES, size_words

_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda stream: gzip.GzipFile(fileobj=stream)),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.BZ2File),
    "xz": (rb"\xfd7zXZ\x00", lzma.LZMAFile),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda stream: pa.CompressedInputStream(stream, "zstd")),
}
_ZIP = rb"PK(\x03\x04|\x05\x06)"
WORKBOOK_ENTRY = "xl/workbook.xml"
_MAX_LAYERS = 3  # of compression; some files decompress to themselves
_WIDE = {
    "utf-32-le": rb"\xff\xfe\x00\x00|([^\x00]\x00\x00\x00){2}",
    "utf-32-be": rb"\x00\x00\xfe\xff|(\x00\x00\x00[^\x00]){2}",
    "utf-16-le": rb"\xff\xfe|([\t-~]\x00){3}",
    "utf-16-be": rb"\xfe\xff|(\x00[\t-~]){3}",
}
_START = 16  # bytes that suffice to detect all of these


class DecodedFile(NamedTuple):
    """A file, or one of the files in an archive, that is decompressed as it is read."""

    name: str
    start: bytes  # what was read already
    stream: IO[bytes]
    compression: tuple[str, ...] = ()  # from the outside in
    beside: tuple[str, ...] = ()  # the other files of its archive that are not read
    members: tuple[str, ...] = ()  # the files of its archive that are read

    @property
    def parts(self) -> int:
        return len(self.members) or 1

    def wide_encoding(self, named: str | None = None) -> str | None:
        """Return the named or detected encoding if a line feed is more than one byte in it, or else None."""
        shown = next((name for name, start in _WIDE.items() if re.match(start, self.start)), None)
        if named in ("utf-16", "utf-32"):
            return shown if shown and shown.startswith(named) else f"{named}-le"
        return shown if named is None else named if is_wide(named) else None

    def blocks(self, size: int, encoding: str | None = None) -> Iterator[bytes]:
        """Yield the content without a byte order mark. A wide encoding comes as UTF-8, and any other as it is."""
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
    """Return whether ASCII takes more than a byte a character in an encoding, as in UTF-16."""
    return "\n,".encode(encoding) != b"\n,"


class _PrefixedStream(io.RawIOBase):
    """A stream with its first bytes put back."""

    def __init__(self, start: bytes, stream: IO[bytes]) -> None:
        self._start, self._stream = start, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._start = self._start[: len(buffer)] or self._stream.read(len(buffer)), self._start[len(buffer) :]
        buffer[: len(data)] = data
        return len(data)


def _decompressed(file: DecodedFile) -> DecodedFile:
    for _ in range(_MAX_LAYERS):
        if not (name := next((name for name, (at, _) in _COMPRESSIONS.items() if re.match(at, file.start)), None)):
            break
        stream = _COMPRESSIONS[name][1](io.BufferedReader(_PrefixedStream(file.start, file.stream)))
        file = file._replace(start=stream.read(_START), stream=stream, compression=(*file.compression, name))
    return file


def _archived(path: str, raw: IO[bytes], of_nodes: bool, member: str | None) -> Iterator[DecodedFile]:
    try:
        archive = zipfile.ZipFile(raw)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path} is a zip file that is cut short or damaged. Copy or export it again.") from error
    entries = [entry for entry in archive.infolist() if entry.file_size]
    names = sorted(entry.filename for entry in entries if not any(map(is_marker, entry.filename.split("/"))))
    if WORKBOOK_ENTRY in names or (names and all(name.endswith(".npy") for name in names)):  # formats of their own
        raw.seek(0)
        yield DecodedFile(path, raw.read(_START), raw, beside=tuple(names))
        return
    if {"mimetype", "[Content_Types].xml"} & set(names):
        raise InputError(f"{path} is an office document that gsum cannot read. Save it as .xlsx or .csv.")
    parts = tuple(parts_among(names, of_nodes=of_nodes) if member is None else [member])
    beside = tuple(sorted(set(names) - set(parts)))
    for name in parts:
        try:
            stream = archive.open(name)
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{path} is encrypted, damaged, or packed in a rare way. Unpack it first.") from error
        yield _decompressed(DecodedFile(f"{path}/{name}", stream.read(_START), stream, ("zip",), beside, parts))


def decoded_files(
    path: str, raw: IO[bytes], of_nodes: bool = False, member: str | None = None
) -> Iterator[DecodedFile]:
    """Yield the file itself, or the parts of the table in a zip archive. Call this within `explain_damage`."""
    if re.match(_ZIP, start := raw.read(_START)):
        yield from _archived(path, raw, of_nodes, member)
    else:
        yield _decompressed(DecodedFile(path, start, raw))


def with_line_feeds(text: bytes) -> bytes:
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def with_marked_ends(text: bytes) -> bytes:
    """End every line with LF, after one CR if it ended with CRLF, and after two if it ended with CR alone."""
    return re.sub(rb"\r(?!\n)", b"\r\r\n", text)


def line_too_long(where: str) -> InputError:
    return InputError(
        f"{where} is over {size_words(MAX_LINE_BYTES)} long, the most for a line. Save the graph with an edge a line."
    )


def split_lines(text: bytes) -> pa.Array:
    import pyarrow.compute as pc

    return pc.split_pattern(pa.array([text], pa.large_binary()), b"\n").flatten()


def line_batches(
    file: DecodedFile, size: int, encoding: str | None = None, keep_ends: bool = False
) -> Iterator[pa.Array]:
    """Yield arrays of whole lines, about `size` bytes at a time."""
    rest, count, ending_in_lf = b"", 0, with_marked_ends if keep_ends else with_line_feeds
    for fresh in file.blocks(size, encoding):
        text, held = rest + fresh.removesuffix(b"\r"), b"\r" * fresh.endswith(b"\r")  # an LF may follow that CR
        whole, ended, rest = ending_in_lf(text).rpartition(b"\n")
        rest += held
        if ended:
            yield (lines := split_lines(whole))
            count += len(lines)
        if len(rest) > MAX_LINE_BYTES + 1:
            raise line_too_long(f"{file.name}: line {count + 1}")
    if rest:
        yield split_lines(ending_in_lf(rest).removesuffix(b"\n"))


class LineDecoder(NamedTuple):
    """The `Decoder` that engines scan text files with. Wide encodings such as UTF-16 come out as UTF-8."""

    encoding: str | None = None  # as the user named it
    of_nodes: bool = False  # whether an archive's table of nodes is wanted, and not its edges
    member: str | None = None  # the one file of an archive that is wanted
    keep_ends: bool = False  # whether lines keep a mark of how they ended; see `with_marked_ends`

    def files(self, path: str, stored: IO[bytes]) -> Iterator[DecodedFile]:
        return decoded_files(path, stored, self.of_nodes, self.member)

    def lines(self, path: str, stored: IO[bytes]) -> Iterator[tuple[str, Iterator[pa.Array]]]:
        for file in self.files(path, stored):
            yield file.name, line_batches(file, BATCH_BYTES // 2, self.encoding, self.keep_ends)

    def compression(self, path: str, stored: IO[bytes]) -> tuple[str, ...] | None:
        file = next(decoded_files(path, stored), None)
        return file.compression if file and not file.wide_encoding(self.encoding) and not self.keep_ends else None


DEFAULT_DECODER = LineDecoder()


_HEAD_BYTES = 2**20  # more than a block of bzip2, which is read whole, so that the full size can be estimated


class FileHead(NamedTuple):
    """The decompressed start of a file, from which the driver detects its format."""

    path: str  # with the name in its archive
    text: bytes  # with LF between lines; the last may be cut
    whole: bool
    size: float  # an estimate for the whole file, decompressed
    compression: tuple[str, ...] = ()
    wide: str | None = None  # the encoding that was turned into UTF-8
    beside: tuple[str, ...] = ()
    members: tuple[str, ...] = ()  # the files of a zip archive that are read

    @property
    def parts(self) -> int:
        return len(self.members) or 1

    @property
    def zipped_parts(self) -> tuple[str, ...]:
        """The entries of a zip file that is a format of its own, as .xlsx and .npz are. Other files have none."""
        return self.beside if self.text.startswith(b"PK\x03\x04") and not self.compression else ()

    def lines(self) -> list[bytes]:
        """Return the lines that are complete."""
        lines = self.text.split(b"\n")
        return lines if self.whole and lines[-1] else lines[:-1]


def read_head(storage: Storage, file: File, decoder: LineDecoder = DEFAULT_DECODER, *, lines: bool = False) -> FileHead:
    """Read the start of a file. With `lines`, read on until two lines that are no comments are complete."""
    with explain_damage(file.path), storage.open(file.path) as raw:
        if (decoded := next(decoder.files(file.path, raw), None)) is None:
            return FileHead(file.path, b"", True, 0)
        started, blocks = (
            raw.tell() if "zip" in decoded.compression else 0,
            decoded.blocks(_HEAD_BYTES, decoder.encoding),
        )
        text = next(blocks, b"")
        while (more := next(blocks, None)) and lines and len(text) <= MAX_LINE_BYTES and not _has_rows(text):
            text += more + b"".join(block for _, block in zip(range(len(text) // _HEAD_BYTES), blocks, strict=False))
        size = len(text) if not more else (len(text) + len(more)) * file.size / max(raw.tell() - started, 1)
    text = with_line_feeds(text)
    if lines and len(text) - text.rfind(b"\n") > MAX_LINE_BYTES + 1:
        raise line_too_long(f"{decoded.name}: line {text.count(10) + 1}")
    wide = decoded.wide_encoding(decoder.encoding)
    return FileHead(decoded.name, text, not more, size, decoded.compression, wide, decoded.beside, decoded.members)


def _has_rows(text: bytes) -> bool:
    ended = text[: max(text.rfind(b"\n"), text.rfind(b"\r"), 0)]
    rows = re.finditer(rb"[\r\n](?![#%][ \t])[^\r\n]", b"\n" + ended)
    return next(rows, None) is not None and next(rows, None) is not None


def too_large(name: str, format: str, most: int) -> InputError:
    return InputError(
        f"{name} is over {size_words(most)} unpacked, the most for {format}, which cannot be split. "
        "Save its edges as Parquet or CSV, which have no such limit."
    )


def decompress(path: str, raw: IO[bytes], decoder: LineDecoder, format: str, most: int = MAX_DOCUMENT_BYTES) -> bytes:
    """Return the content of the one file in a stream, of `most` bytes at most. Call this within `explain_damage`."""
    blocks, size = [], 0
    for decoded in decoder.files(path, raw):
        if decoded.parts > 1:
            raise InputError(f"{path} holds {decoded.parts} files, and {format} is one. Unpack it, and name that one.")
        for block in decoded.blocks(16 * _HEAD_BYTES, decoder.encoding):
            if (size := size + len(block)) > most:
                raise too_large(path, format, most)
            blocks.append(block)
    return b"".join(blocks)
