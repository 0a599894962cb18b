"""Writing stored folders: tables with their checksums, and the manifest that makes them whole."""

import platform
import re
from collections.abc import Callable, Iterable, Mapping

import numpy
import pyarrow

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.io.table_file import delimited
from gsum_spark.storage.checksums import record_table
from gsum_spark.storage.filesystem import Storage
from gsum_spark.storage.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    SKIPPED,
    Manifest,
    encode_manifest,
    own_names,
    run_id,
    unchecked_manifest,
)
from gsum_spark.storage.output import Output
from gsum_spark.support.errors import GsumError
from gsum_spark.support.version import __version__

FileContent = Callable[[], Iterable[bytes]]  # makes the bytes of a file when it is written


def new_manifest(kind: str, keys: Manifest, rows: dict[str, int], engine: Engine) -> Manifest:
    """Return a manifest with these keys, the `rows` of each table, and the versions of gsum and its libraries."""
    import numba  # only a run that writes needs it

    versions = {"gsum": __version__, "python": platform.python_version(), "spark": engine.spark_version}
    versions |= {library.__name__: library.__version__ for library in (numba, numpy, pyarrow)}
    head = {"format_version": FORMAT_VERSION, "kind": kind, **keys}
    return head | {"versions": versions, "checksums": True, "tables": rows}


def skipped_text(rows: EngineTable | None) -> FileContent | None:
    """Return the content of the file of skipped rows, or None if there are none."""
    return (lambda: delimited(rows.stream(), "\t")) if rows else None


def stored_text(storage: Storage, folder: str) -> FileContent | None:
    """Return the file of skipped rows that a stored folder keeps, if it has one."""

    def text() -> Iterable[bytes]:
        with storage.open(f"{folder}/{SKIPPED}") as stream:
            yield from iter(lambda: stream.read(2**24), b"")

    return text if storage.exists(f"{folder}/{SKIPPED}") else None


def write_tables(
    folder: str,
    manifest: Manifest,
    tables: Mapping[str, EngineTable],
    engine: Engine,
    finish: Callable[[str], object],
    skipped: FileContent | None,
) -> None:
    """Write the tables, and the manifest last. `finish` may check the written tables before that, and add files."""
    storage = engine.storage(folder)
    for name, table in tables.items():
        table.write(f"{folder}/{name}", engine)
        record_table(storage, storage.resolve(f"{folder}/{name}"), len(table), run_id(manifest), len(tables))
    if skipped:
        storage.write(storage.resolve(f"{folder}/{SKIPPED}"), skipped())
    finish(storage.resolve(folder))
    storage.write(storage.resolve(f"{folder}/{MANIFEST}"), [encode_manifest(manifest)])


def write_folder(
    output: Output,
    manifest: Manifest,
    tables: Mapping[str, EngineTable],
    engine: Engine,
    finish: Callable[[str], object] = lambda _: None,
    skipped: FileContent | None = None,
) -> None:
    """Do as `write_tables`, for an output that is then either whole or absent."""

    def finished(folder: str) -> None:
        finish(folder)
        output.require_claim()

    if skipped:
        output.require_unread([SKIPPED])
    with output.staged(own_names(manifest)) as folder:
        write_tables(folder, manifest, tables, engine, finished, skipped)


def add_table(
    engine: Engine,
    output: Output,
    old: Manifest,
    new: Manifest,
    name: str,
    table: EngineTable,
    check: Callable[[str], object],
) -> None:
    """Add a table to a stored folder, which changes only when its manifest is replaced.

    `name` ends in an underscore and twelve random hexadecimal digits, so that no two runs write the same table.
    """
    folder = output.given
    storage, draft = engine.storage(folder), f"{folder}/.{MANIFEST}.draft"

    def tidy() -> None:
        """Remove the added tables that the manifest does not list, whether this run or a killed one wrote them."""
        if manifest := unchecked_manifest(storage, folder):
            for other in set(storage.children(folder)) - set(manifest["tables"]):
                if re.fullmatch(rf"{name.rpartition('_')[0]}_[0-9a-f]{{12}}", other):
                    storage.delete(f"{folder}/{other}")
            storage.delete(draft)

    with output.claimed():
        try:
            with output.added(name) as path:
                table.write(path, engine)
            record_table(storage, f"{folder}/{name}", len(table), run_id(new), len(new["tables"]))
            check(folder)
            output.require_claim()
            if unchecked_manifest(storage, folder) != old:
                raise GsumError(f"Another run changed {folder} meanwhile, so nothing was added. Run this again.")
            if storage.renames_at_once(folder):
                storage.write(draft, [encode_manifest(new)])
                storage.replace(draft, f"{folder}/{MANIFEST}")
            else:  # an object appears whole, or not at all
                storage.write(f"{folder}/{MANIFEST}", [encode_manifest(new)])
        finally:
            tidy()
