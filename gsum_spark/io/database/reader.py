"""Which format a database has, and its graphs once they are read and checked."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.io.compression import read_head
from gsum_spark.io.database import attributed, tables
from gsum_spark.io.database.assemble import FileNotices, LabelRemark
from gsum_spark.io.database.contract import (
    DatabaseFormat,
    DatabaseInput,
    DatabaseScan,
    graph_name,
    graph_path,
    in_graph_folder,
)
from gsum_spark.io.database.edge_files import tell_headers
from gsum_spark.io.database.graph_table import KEPT, Database, refuse_repeats, repeat_in
from gsum_spark.io.database.kept import STRING
from gsum_spark.io.database.molecules import count_alternating
from gsum_spark.io.database.options import APPENDING, BY_FILE, RULES, DatabaseOptions
from gsum_spark.io.database.smiles import SMILES
from gsum_spark.io.database.smiles_sources import GivenSmiles, holds_smiles, open_smiles
from gsum_spark.io.format_registry import DATABASE_FORMATS, load_format, load_formats
from gsum_spark.io.formats.folders import list_files
from gsum_spark.io.formats.lake import DeltaPath
from gsum_spark.io.formats.sources import table_name
from gsum_spark.io.options import columns_in
from gsum_spark.io.side_files import has_extension, some_names
from gsum_spark.storage.filesystem import File
from gsum_spark.storage.manifest import find_manifest
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice
from gsum_spark.support.text import counted

_NO_GRAPHS = re.compile(r"(?i)/(readme|license|licence|copying)[^/]*$|\.(md|cxl|dtd|pdf|html?)$")
_BYTES_A_ROW = 10  # of edge lists, roughly
_ROWS_A_MOLECULE = 30  # its bonds
_UNJUDGED = (
    "Graphs with a ring of alternating labels 1 and 2: {}. The index gives aromatic bonds one label, which gsum can do "
    "only for SMILES and SDF, so such a ring costs up to 6 edits."
)


def _in_graph_folders(files: list[File], options: DatabaseOptions) -> bool:
    """Return whether each file lies in a folder `graph=NAME`, which makes it part of that graph whatever its format."""
    return options.id is None and options.nodes is None and all(in_graph_folder(own.path) for own in files)


def _detect_format(files: list[File], largest: File, engine: Engine, options: DatabaseOptions) -> str:
    """Return the name of the files' format, in the steps that `DatabaseFormat` describes."""
    formats: dict[str, DatabaseFormat] = load_formats(DATABASE_FORMATS)
    if claimed := next((name for name, own in formats.items() if own.claims and own.claims(files)), None):
        return claimed
    head = read_head(engine.storage(largest.path), largest).text
    for name, own in formats.items():
        if (own.signature and re.match(own.signature, head)) or has_extension(largest.path, own.extensions):
            return name
    if _in_graph_folders(files, options):
        return "edges"
    guesses = (name for name, own in formats.items() if own.guess and own.guess(largest, head, engine, options))
    return next(guesses, "edges")


def find_database(given: Any, engine: Engine, options: DatabaseOptions) -> DatabaseInput:
    """List a database's files and detect its format, without a scan. The largest file tells the format of all."""

    def table(name: str, rows: float) -> DatabaseInput:
        own = os.fspath(given) if isinstance(given, os.PathLike) else given
        molecules = options.format == "smiles" if options.format else holds_smiles(own, engine, options, [])
        if molecules:
            return DatabaseInput(name, "smiles", SMILES, rows * _ROWS_A_MOLECULE, [], [])
        return DatabaseInput(name, "table", tables.TABLE, rows, [], [])

    if isinstance(given, GivenSmiles):
        return DatabaseInput("the input", "smiles", SMILES, 0, [], [])
    if hasattr(given, "sparkSession"):
        if not engine.on_spark:
            raise InputError("A DataFrame needs Spark. Pass spark= to build_index or load_index.")
        return table("the DataFrame", float("inf"))
    if not isinstance(given, str | os.PathLike):
        if attributed.is_networkx(given):
            return DatabaseInput("the NetworkX input", "networkx", attributed.NETWORKX, 0, [], [])
        if not hasattr(given, "__arrow_c_stream__"):
            raise InputError(f"Expected a path, a table, SMILES or NetworkX graphs, not {type(given).__name__}.")
        return table("the table", 0)
    if table_name(name := os.fspath(given), engine):
        return table(name, float("inf"))
    if delta := DeltaPath.of(name, engine):
        return table(name, delta.estimated_rows(engine))
    storage = engine.storage(name)
    if manifest := find_manifest(storage, storage.resolve(name)):
        raise InputError(f"{name} holds a {manifest['kind']}, not graphs to read. Check the order of the arguments.")
    listed, unfinished = list_files(name, storage, empty_too=True)
    files = [file for file in listed if file.size and (len(listed) == 1 or not _NO_GRAPHS.search(file.path))]
    if isinstance(options.nodes, str):
        apart = {file.path for file in engine.storage(options.nodes).find(options.nodes)}
        files, listed = ([file for file in some if file.path not in apart] for some in (files, listed))
    if not files:
        raise InputError(f"There are no graphs in {name}: it is empty.")
    largest = max(files, key=lambda file: file.size)
    try:
        head = read_head(storage, largest)
        members = (*head.members, *head.beside) if head.compression and not files[1:] else ()
        named = [largest._replace(path=f"{largest.path}/{member}") for member in members] or files
        format = options.format or _detect_format(named, largest, engine, options)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error}.") from error
    rows = sum(file.size for file in files) * head.size / largest.size / _BYTES_A_ROW
    if format == "edges" and members and len({graph_path(f"/{member}") for member in head.members}) > 1:
        raise InputError(f"{name} holds {head.parts:,} files that may each be a graph. Unpack it, and name the folder.")
    if format == "table":
        rows = tables.open_table(name, engine, options, files).estimated_rows() if not engine.on_spark else rows
    if format == "smiles" and not engine.on_spark:
        rows = _ROWS_A_MOLECULE * open_smiles(name, engine, options, files)[0].estimated_rows()
    declaration = load_format(DATABASE_FORMATS[format])
    skipped = [] if declaration.claims else sorted(set(listed) - set(files))
    return DatabaseInput(name, format, declaration, rows, files, skipped + unfinished, members)


def _require_fields(database: Database) -> None:
    """Refuse a kept field that no graph has. Any one graph may lack it."""
    places = range(len(database.kept))
    counts = database.tables.map(lambda own: [pc.count(pc.list_element(own[KEPT], at)).as_py() for at in places])
    for name, found in zip(database.kept, zip(*counts.gather(), strict=True), strict=True):
        if not any(found):
            raise InputError(
                f"No molecule of {database.name} has a field <{name}> for --keep. Mind upper and lower case."
            )


def _read(
    given: Any, found: DatabaseInput, engine: Engine, options: DatabaseOptions, alike: dict[str, Any], kept: ExitStack
) -> tuple[Database, Counter[str]]:
    """Read the graphs. `alike` holds the options of an index of this format that they are appended to."""
    stored, types = options.stored(found.format), dict[str, str]()
    with ExitStack() as scratch:
        scan = DatabaseScan(given, found, engine, options, scratch, stored, bool(alike), alike.get(BY_FILE), types)
        kept.enter_context((batches := found.declaration.read(scan)).cached(on_disk=True))
        fields = dict.fromkeys(map(str, columns_in(options.keep)), STRING)
        database = Database.of(found.name, batches.map(lambda part: part.table), stored, types or fields)
    if fields and not types and not alike:
        _require_fields(database)
    said = batches.map(lambda part: part[1:]).gather()
    FileNotices.joined(file_notices for _, file_notices in said).tell(options.skipped)
    return database, sum((remarks for remarks, _ in said), Counter())


def with_index_rules(options: DatabaseOptions, found: DatabaseInput, recalled: dict[str, Any]) -> DatabaseOptions:
    """Give the options what an index has settled, as far as the format takes it. Refuse a flag against its rules."""
    if options.hydrogens and found.format == "sdf":
        raise InputError(f"--hydrogens adds them to SMILES only. {found.name} has those that it lists. Drop the flag.")
    if not recalled:
        return options
    settled, takes = {rule: recalled.get(rule) for rule in RULES}, found.declaration.options
    if settled["directed"] and "directed" not in takes:
        raise InputError(f"The index is directed, and the molecules of {found.name} are not. Check the arguments.")
    for rule in RULES:
        if (
            (own := getattr(options, rule)) is not None
            and own != bool(settled[rule])
            and recalled.get(rule, False) is not None
        ):
            flag = f"--{rule}" if own else f"--no-{rule}" if rule == "hydrogens" else f"{rule}=False"
            raise InputError(f"The index was not built with {flag}, and other graphs follow its rule. Drop that.")
    if recalled.get(APPENDING):
        if options.keep and set(columns_in(options.keep)) != set(recalled.get("keep", ())):
            names = ", ".join(map(repr, recalled.get("keep", ()))) or "no columns"
            raise InputError(f"The index keeps {names}, and so do the graphs that are added. Drop --keep.")
        settled["keep"] = recalled.get("keep")
        if settled["keep"] and "keep" not in takes:
            notice(f"{found.name} is {found.declaration.title}, which has no columns. Its kept values are missing.")
    own = {name: value for name, value in settled.items() if name in takes and value is not None}
    return replace(options.recalling(recalled, found.format), **own)


def tell_skipped(found: DatabaseInput) -> None:
    if found.skipped:
        files, names = counted(len(found.skipped), "file"), some_names([file.path for file in found.skipped])
        notice(f"{found.name}: Skipped {files}, as empty, unfinished or no graphs: {names}.")


@contextmanager
def open_database(
    given: Any,
    options: DatabaseOptions,
    engine: Engine,
    recalled: dict[str, Any] | None = None,
    *,
    labels_matter: bool = True,
) -> Iterator[Database]:
    """Yield graphs with distinct ids, cached while the context lasts. `recalled` says how an index's were read."""
    options.refuse("search by edit distance, where --edge-label can take its place", "weight")
    found, recalled = find_database(given, engine, options), recalled or {}
    found.require_fit(options)
    options = with_index_rules(options, found, recalled)
    alike = recalled if recalled.get(APPENDING) and recalled["format"] == found.format else {}
    tell_skipped(found)
    with ExitStack() as kept:
        database, remarks = _read(given, found, engine, options, alike, kept)
        if (fallback := found.declaration.fallback_id) and options.id is None and not alike and repeat_in(database):
            notice(f"{found.name}: {fallback[1]}")
            kept.close()
            database, remarks = _read(given, found, engine, replace(options, id=fallback[0]), {}, kept)
        if recalled.get("aromatic") and "aromatic" not in found.declaration.options:
            remarks += Counter({LabelRemark(_UNJUDGED): sum(database.tables.map(count_alternating).gather())})
        refuse_repeats(database)
        if found.format == "edges" and database.graphs == 1 and found.files:
            one = f"{found.name} has no column 'graph', so it is one graph, {graph_name(found.files[0].path)!r}."
            notice(f"{one} If it lists molecules, name their column with --smiles.")
        attributed.require_attributes(found.name, remarks)
        tell_headers(found.name, remarks)
        for remark, count in sorted(remarks.items()):
            if labels_matter or not isinstance(remark, LabelRemark):
                notice(f"{found.name}: {remark.format(f'{count:,}')}")
        yield database
