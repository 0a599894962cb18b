"""Which format a database has, and its graphs once they are read and checked."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.database import attributed, gxl, sdf, tables, tudataset, tve
from gsum_spark.io.database.files import read_files, tell_headers
from gsum_spark.io.database.graph_table import Database, refuse_repeats, repeat_in
from gsum_spark.io.database.members import Members
from gsum_spark.io.database.names import graph_name
from gsum_spark.io.database.notices import FileNotices
from gsum_spark.io.database.options import APPENDING, BY_FILE, NETWORKX, DatabaseOptions
from gsum_spark.io.database.records import read_records
from gsum_spark.io.database.rows import gather_rows
from gsum_spark.io.formats.sources import table_name
from gsum_spark.io.head import read_head
from gsum_spark.io.side_files import PACKED
from gsum_spark.storage.filesystem import File
from gsum_spark.storage.manifest import find_manifest
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

_NO_GRAPHS = re.compile(r"(?i)/(readme|license|licence|copying)[^/]*$|\.(md|cxl|dtd|pdf|html?)$")
_MARKS = {"gxl": (gxl.START, "gxl"), "sdf": (sdf.START, "sdf?|mol"), "tve": (tve.START, "lg|gspan")}
_UNREAD = {
    "SMILES": (rb'(?i)([^\n]*[,;\t"])?(canonical_|isomeric_)?smiles\b', "smi|smiles", "Convert it to SDF"),
    "DOT": (rb"\s*(strict\s+)?(di)?graph\b[^\n,]*\{", "dot|gv", "Save it as an edge list"),
}
_BYTES_A_ROW = 10  # of edge lists, roughly


class Found(NamedTuple):
    name: str
    format: str
    files: list[File]
    skipped: list[File]
    rows: float  # an estimate of the work


def _format_of(file: File, engine: Engine, options: DatabaseOptions) -> str:
    head = read_head(engine.storage(file.path), file).text
    for format, (start, extension) in _MARKS.items():
        if re.match(start, head) or re.search(rf"(?i)\.({extension}){PACKED}", file.path):
            return format
    for name, (start, extension, cure) in _UNREAD.items():
        if re.match(start, head) or re.search(rf"(?i)\.({extension}){PACKED}", file.path):
            raise InputError(f"{file.path} looks like {name}, which gsum cannot read. {cure}.")
    kinds = Counter(line.split()[0] for line in head.splitlines() if len(line.split()) > 2)
    if kinds[b"v"] and kinds[b"e"] and kinds[b"v"] + kinds[b"e"] > 0.7 * kinds.total():
        return "tve"  # whose reader will name the line that is amiss
    if options.id is not None or options.nodes is not None:
        return "table"
    source = tables.open_table(file.path, engine, options)
    return "edges" if tables.graph_column(source, options) is None else "table"


def find_database(given: Any, engine: Engine, options: DatabaseOptions) -> Found:
    """A quick look. The largest file tells the format of all."""
    if hasattr(given, "sparkSession"):
        if not engine.on_spark:
            raise InputError("A DataFrame needs Spark. Pass spark= to build_index or load_index.")
        return Found("the DataFrame", "table", [], [], float("inf"))
    if not isinstance(given, str | os.PathLike):
        if attributed.is_networkx(given):
            return Found("the NetworkX input", NETWORKX, [], [], 0)
        if not hasattr(given, "__arrow_c_stream__"):
            raise InputError(f"Expected a path, a table or NetworkX graphs, not {type(given).__name__}.")
        return Found("the table", "table", [], [], 0)
    if table_name(name := os.fspath(given), engine):
        return Found(name, "table", [], [], float("inf"))
    storage = engine.storage(name)
    if manifest := find_manifest(storage, storage.resolve(name)):
        raise InputError(f"{name} holds a {manifest['kind']}, not graphs to read. Check the order of the arguments.")
    listed = storage.find(name, empty_too=True)
    files = [file for file in listed if file.size and (len(listed) == 1 or not _NO_GRAPHS.search(file.path))]
    if isinstance(options.nodes, str):
        apart = {file.path for file in engine.storage(options.nodes).find(options.nodes)}
        files, listed = ([file for file in some if file.path not in apart] for some in (files, listed))
    if not files:
        raise InputError(f"There are no graphs in {name}: it is empty.")
    largest = max(files, key=lambda file: file.size)
    try:
        format = options.format or ("tudataset" if tudataset.is_tudataset(files) else None)
        format = format or _format_of(largest, engine, options)
        head = read_head(storage, largest)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error}.") from error
    rows = sum(file.size for file in files) * head.size / largest.size / _BYTES_A_ROW
    if format == "table":
        rows = tables.open_table(name, engine, options, files).estimated_rows() if not engine.on_spark else rows
    return Found(name, format, files, [] if format == "tudataset" else sorted(set(listed) - set(files)), rows)


def _read(given: Any, found: Found, engine: Engine, options: DatabaseOptions, kept: ExitStack) -> Pieces[Members]:
    if found.format == NETWORKX:
        return engine.pieces([attributed.from_networkx(given, options)])
    if found.format == "table":
        rows = tables.table_rows(found.name if found.files else given, found.files, engine, options, kept)
        return gather_rows(*rows, declared=options.nodes is not None)
    if found.format == "tudataset":
        return tudataset.read_tudataset(found.name, found.files, engine, kept)
    return read_files(found.name, found.format, found.files, engine, options, kept)


def _checked(
    given: Any, found: Found, engine: Engine, options: DatabaseOptions, by_file: bool | None, kept: ExitStack
) -> tuple[Database, Counter[str]]:
    stored = options.stored(found.format)
    with ExitStack() as scratch:
        if found.format in ("tve", "sdf"):
            layout = tve.LAYOUT if found.format == "tve" else sdf.layout(stored.get("id"))
            members, stored[BY_FILE] = read_records(engine, found.files, layout, by_file, options.encoding, scratch)
        else:
            members = _read(given, found, engine, options, scratch)
        kept.enter_context(members.cached(on_disk=True))
        database = Database.of(found.name, members.map(lambda part: part.table), stored)
    said = members.map(lambda part: part[1:]).gather()
    FileNotices.joined(oddities for _, oddities in said).tell(options.skipped)
    return database, sum((remarks for remarks, _ in said), Counter())


def tell_skipped(found: Found) -> None:
    if found.skipped:
        names = ", ".join(file.path.rpartition("/")[2] for file in found.skipped[:5])
        more = ", ..." * (len(found.skipped) > 5)
        notice(f"{found.name}: Skipped {counted(len(found.skipped), 'file')}, as empty or no graphs: {names}{more}.")


@contextmanager
def open_database(
    given: Any,
    options: DatabaseOptions,
    engine: Engine,
    recalled: dict[str, Any] | None = None,
    *,
    labels_matter: bool = True,
) -> Iterator[Database]:
    """Graphs with distinct ids, cached while the context lasts. `recalled` says how an index's graphs were read."""
    options.refuse("search by edit distance, where --edge-label can take its place", "weight")
    found = find_database(given, engine, options)
    options.require_fit(found.name, found.format)
    options = options.recalling(recalled or {}, found.format)
    alike = recalled if recalled and recalled.get(APPENDING) and recalled["format"] == found.format else {}
    tell_skipped(found)
    with ExitStack() as kept:
        database, remarks = _checked(given, found, engine, options, alike.get(BY_FILE), kept)
        if found.format == "sdf" and options.id is None and not alike and repeat_in(database):
            notice(f"{found.name}: Titles repeat, so molecules are named by their positions. --id names a field.")
            kept.close()
            database, remarks = _checked(given, found, engine, replace(options, id=sdf.BY_POSITION), None, kept)
        refuse_repeats(database)
        if found.format == "edges" and database.graphs == 1 and found.files:
            notice(f"{found.name} has no column 'graph', so it is one graph, {graph_name(found.files[0].path)!r}.")
        tell_headers(found.name, remarks)
        for remark, count in sorted(remarks.items()):
            if labels_matter or "label" not in remark:
                notice(f"{found.name}: {remark.format(f'{count:,}')}")
        yield database
