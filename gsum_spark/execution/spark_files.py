"""Which files Spark can read itself, how it must be told of them, and what its failures mean."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Packing
from gsum_spark.execution.storage import File, Storage, is_marker
from gsum_spark.execution.unpacking import cut_short, members, reading
from gsum_spark.limits import MOST_FETCHED_BYTES, size_words

_ENDS_EARLY = re.compile(r"Unexpected end of input stream")
_DAMAGED = re.compile(
    r"not a gzip file|stored gzip size|gzip stream CRC|ZipException|invalid (distance|code|block|stored|literal|bit)"
    r"|is not a Parquet file|CANNOT_READ_FILE_FOOTER|Could not read footer|ParquetDecodingException"
    r"|can not read class org.apache.parquet|could not verify (dictionary )?page integrity|ChecksumException"
    r"|Malformed ORC|InvalidProtocolBufferException|at org\.apache\.orc\."
)
# Readers report these in the same words as damage.
_NOT_THE_FILE = re.compile(
    r"OutOfMemoryError|java\.net\.|(BlockMissing|AccessControl|AccessDenied|FileNotFound)Exception"
)
_NOT_THERE = re.compile(r"FAILED_READ_FILE\.FILE_NOT_EXIST|SparkFileNotFoundException")
_OTHER_TYPES = re.compile(r"PARQUET_COLUMN_DATA_TYPE_MISMATCH|Parquet column cannot be converted")
_CODEC = re.compile(r"(?i)\.(gz|gzip|bz2|xz|zstd?|zip|deflate|lz4|snappy)$")
_MOST_PEEKS = 500  # files of a remote folder that are opened; the others are taken to be like those of their name


def _not_found(path: str) -> InputError:
    return InputError(
        f"An executor cannot find {path}. Put it where all machines reach it, and do not change it meanwhile."
    )


def require_mounted(path: str) -> None:
    """In a task that opens a file which the driver has seen."""
    if not Path(path).exists():
        raise _not_found(path)


@contextmanager
def explained(files: list[File]) -> Iterator[None]:
    """Turn Spark's failure to read a damaged file into a message."""
    try:
        yield
    except (Py4JJavaError, PySparkException) as error:
        trace = unquote(str(error))
        named = [file.path for file in files if file.path in trace or len(files) == 1]
        path = max(named, key=len) if named else f"A file beside {files[0].path}"
        if _ENDS_EARLY.search(trace):
            raise cut_short(path) from error
        if _NOT_THERE.search(trace):
            raise _not_found(path) from error
        if _OTHER_TYPES.search(trace):
            raise InputError(f"{path} has other column types than the files beside it. Write them alike.") from error
        if _DAMAGED.search(trace) and not _NOT_THE_FILE.search(trace):
            raise InputError(f"{path} is damaged. Copy or export it again.") from error
        raise


def uri(path: str) -> str:
    return f"file:{path}" if path.startswith("/") else path


def _objection(path: str) -> str | None:
    name = path.rpartition("/")[2]
    if is_marker(name):
        return "skips files whose names start with _ or a dot"
    return "cannot read a local file with a colon in its name" if path.startswith("/") and ":" in name else None


def literal_paths(files: list[File]) -> list[str]:
    """Paths as Spark must get them: it takes each for a glob."""
    for file in files:
        if objection := _objection(file.path):
            raise InputError(f"Spark {objection}. Rename {file.path}.")
    return [re.sub(r"([\\*?\[\]{}])", r"\\\1", uri(file.path)) for file in files]


def by_reader(storage: Storage, files: list[File], packing: Packing) -> tuple[list[File], list[File]]:
    """The text files that Spark takes for what they are, though it goes by their names; and the others."""
    plain, packed, verdicts = list[File](), list[File](), dict[str, bool]()
    for number, file in enumerate(files):
        extension = named[0] if (named := _CODEC.search(file.path)) else ""
        if number < _MOST_PEEKS or file.path.startswith("/") or extension not in verdicts:
            with reading(file.path), storage.open(file.path) as raw:
                member = next(members(file.path, raw), None)
            expected = {"": (), ".gz": ("gzip",)}.get(extension)
            verdicts[extension] = bool(
                member and member.packing == expected and not member.wide_encoding(packing.encoding)
            )
        (plain if verdicts[extension] and not _objection(file.path) else packed).append(file)
    return plain, packed


def require_fetchable(files: list[File]) -> None:
    if large := [file.path for file in files if file.size > MOST_FETCHED_BYTES]:
        raise InputError(
            f"{large[0]} is over {size_words(MOST_FETCHED_BYTES)}, the most for a file that Spark can neither split "
            "nor unpack. Store it in parts, or as UTF-8 text, plain or named .gz."
        )
