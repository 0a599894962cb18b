"""What a format of databases declares and is given to read, and how files name their graphs."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import unquote

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.database.assemble import GraphBatch
from gsum_spark.io.database.options import DatabaseOptions, option_names
from gsum_spark.io.side_files import COMPRESSED
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError

BY_POSITION = "#"  # as the `id`, in place of a column or a field


@dataclass(frozen=True)
class DatabaseFormat:
    """A format of databases: how it is recognised, which options it takes, and how it is read.

    Detection tries each step on all formats before the next: `claims`, `signature` or `extensions`, the unsupported
    kinds of file, `guess`. Within a step, the lowest `precedence` comes first. Otherwise each file is one graph.
    """

    title: str  # what messages call it
    read: Callable[["DatabaseScan"], Pieces[GraphBatch]]
    options: tuple[str, ...] = ()  # those that it takes; the others are refused
    signature: bytes = b""  # a pattern for the start of the largest file
    extensions: str = ""  # as in "sdf|mol"
    claims: Callable[[list[File]], bool] | None = None  # whether the files' names show it; it then picks among them
    guess: Callable[[File, bytes, Engine, DatabaseOptions], bool] | None = None  # from the largest file and its start
    precedence: int = 0
    fallback_id: tuple[str, str] | None = None  # the `id` to read again with if names repeat, and a notice of that


class DatabaseInput(NamedTuple):
    """A database whose format is known. Nothing is parsed yet."""

    name: str
    format: str  # its name
    declaration: DatabaseFormat
    rows: float  # an estimate of the work
    files: list[File]  # empty for a Spark table or a Python object
    skipped: list[File]
    members: tuple[str, ...] = ()  # the files inside, if it is one zip archive

    def require_fit(self, options: DatabaseOptions) -> None:
        """Refuse the options that the format does not take."""
        unfit = (key for key in option_names() if key not in (*self.declaration.options, "format"))
        options.refuse(f"{self.name}, which is read as {self.declaration.title}", *unfit)


class DatabaseScan(NamedTuple):
    """What a format is given to read."""

    given: Any  # as the user gave it
    found: DatabaseInput
    engine: Engine
    options: DatabaseOptions
    kept: ExitStack  # holds what must stay cached until the graphs are computed
    stored: dict[str, Any]  # the options for the manifest, to which the format may add
    appending: bool  # whether the graphs join an index of this format, and so must be named as its own are
    by_file: bool | None  # whether files name their graphs, if that index has settled it
    types: dict[str, str]  # where a format that knows its columns puts the name and the type of each kept one


def require_small(files: list[File]) -> None:
    """Refuse a file that is too large for a task to read whole."""
    if large := [file.path for file in files if file.size >= 2**31]:
        advice = "Split it into a folder of parts."
        raise InputError(f"{large[0]} is over 2 GiB, the most for a file of one graph. {advice}")


def file_name(path: str) -> str:
    """Return a file's name without its extension, and without that of its compression."""
    return re.sub(rf"(?<=.)(\.[A-Za-z][A-Za-z0-9]*)?{COMPRESSED}", "", path.rpartition("/")[2], count=1)


def in_graph_folder(path: str) -> bool:
    return bool(re.search(r"/graph=[^/]+/[^/]+$", path))


def graph_path(path: str) -> str:
    """Return the path that stands for a file's graph. For Spark's parts it is the folder: `a.parquet` or `graph=a`."""
    folder, _, name = path.rpartition("/")
    return folder if in_graph_folder(path) or re.match(r"part-[0-9]+\b", name) else path


def graph_name(path: str) -> str:
    partition = re.search(r"/graph=([^/]+)$", graph_path(path))
    return unquote(partition[1]) if partition else file_name(graph_path(path))
