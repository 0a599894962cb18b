"""A stored folder: Parquet tables, and the manifest that makes them whole. Summaries, shards and indexes are."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gsum_spark.errors import GsumError, InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.output import Output
from gsum_spark.execution.storage import PathLike, Storage
from gsum_spark.execution.table import Table

MANIFEST = "manifest.json"
SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON = "skipped_rows.tsv", "report.html", "diff.html", "diff.json"
FORMAT_VERSION = 1
SUMMARY, SHARDS, INDEX = "summary", "sharded graph", "search index"  # the kinds of folder
_MOST_MANIFEST_BYTES = 2**24

Manifest = dict[str, Any]
Text = Callable[[], Iterable[bytes]]  # the content of a file, made when it is written


def find_manifest(storage: Storage, folder: str) -> Manifest | None:
    """The folder's manifest, if it has one that gsum wrote."""
    if not storage.is_folder(folder) or not storage.exists(f"{folder}/{MANIFEST}"):
        return None
    try:
        manifest = json.loads(storage.read(f"{folder}/{MANIFEST}", _MOST_MANIFEST_BYTES))
    except ValueError:
        return None
    ours = isinstance(manifest, dict) and {"format_version", "kind", "tables"} <= manifest.keys()
    return manifest if ours and _names_subfolders(manifest["tables"]) else None


def _names_subfolders(tables: object) -> bool:
    return isinstance(tables, dict) and all(name.isidentifier() and type(rows) is int for name, rows in tables.items())


def read_manifest(storage: Storage, given: str, kind: str) -> Manifest:
    """The manifest of a folder that must hold a `kind`, in a format that this release knows."""
    folder = storage.resolve(given)
    if not storage.exists(folder):
        raise InputError(f"{given} does not exist. Check the path.")
    manifest = find_manifest(storage, folder)
    if manifest is None:
        raise InputError(f"{given} is no {kind}: it has no {MANIFEST} that gsum wrote, or a damaged one.")
    if manifest["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{given} has format_version {manifest['format_version']}, and this gsum reads {FORMAT_VERSION}. "
            "Upgrade gsum-spark."
        )
    if manifest["kind"] != kind:
        raise InputError(f"{given} holds a {manifest['kind']}, not a {kind}.")
    return manifest


def _written_by_gsum(storage: Storage, path: str) -> set[str] | None:
    """The `Ownership` of stored folders. An empty folder may be replaced too."""
    if manifest := find_manifest(storage, path):
        files = (MANIFEST, SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON)
        return {*files, *(f".{name}.crc" for name in files), *manifest["tables"]}
    return set() if storage.is_folder(path) and not storage.children(path) else None


def folder_output(
    backend: Backend, path: PathLike, overwrite: bool, work_dir: PathLike | None, inputs: Iterable[str]
) -> Output:
    scratch = None if work_dir is None else os.fspath(work_dir)
    return Output(backend, os.fspath(path), _written_by_gsum, overwrite=overwrite, inputs=inputs, work_dir=scratch)


def new_manifest(kind: str, keys: Manifest, rows: dict[str, int], backend: Backend) -> Manifest:
    import platform

    import numba
    import numpy
    import pyarrow

    from gsum_spark.version import __version__

    versions = {"gsum": __version__, "python": platform.python_version(), "spark": backend.spark_version}
    versions |= {library.__name__: library.__version__ for library in (numba, numpy, pyarrow)}
    return {"format_version": FORMAT_VERSION, "kind": kind, **keys, "versions": versions, "tables": rows}


def skipped_text(rows: Table | None) -> Text | None:
    def text() -> Iterable[bytes]:
        from gsum_spark.execution.table_file import delimited

        return delimited(rows._stream(), "\t") if rows else ()

    return text if rows else None


def stored_text(storage: Storage, folder: str) -> Text | None:
    """The skipped rows that a folder keeps."""

    def text() -> Iterable[bytes]:
        with storage.open(f"{folder}/{SKIPPED}") as stream:
            yield from iter(lambda: stream.read(2**24), b"")

    return text if storage.exists(f"{folder}/{SKIPPED}") else None


def write_folder(
    output: Output,
    manifest: Manifest,
    tables: Mapping[str, Table],
    backend: Backend,
    finish: Callable[[str], object] | None = None,
    skipped: Text | None = None,
) -> None:
    """`finish` may check the written tables, and add files, before the manifest makes them whole."""
    with output.staged() as folder:
        for name, table in tables.items():
            table._write(f"{folder}/{name}", backend)
        storage = backend.storage(folder)
        if skipped:
            storage.write(storage.resolve(f"{folder}/{SKIPPED}"), skipped())
        if finish:
            finish(storage.resolve(folder))
        storage.write(storage.resolve(f"{folder}/{MANIFEST}"), [_encoded(manifest)])


def _encoded(manifest: Manifest) -> bytes:
    text = (json.dumps(manifest, indent=1, allow_nan=False) + "\n").encode()
    if len(text) > _MOST_MANIFEST_BYTES:
        raise InputError("The manifest would be over 16 MB, as there are so many shards or labels. Use fewer.")
    return text


def add_table(
    backend: Backend, folder: str, old: Manifest, new: Manifest, name: str, table: Table, check: Callable[[str], object]
) -> None:
    """Add a table with a name of its own to a stored folder, which changes only when its manifest is replaced."""
    storage, draft, landed = backend.storage(folder), f"{folder}/.{name}.json", False
    try:
        table._write(f"{folder}/{name}", backend)
        check(folder)
        storage.write(draft, [_encoded(new)])
        if find_manifest(storage, folder) != old:
            raise GsumError(f"Another run changed {folder} meanwhile, so nothing was added. Run this again.")
        landed = True  # or may have, if the answer to the rename is lost
        storage.replace(draft, f"{folder}/{MANIFEST}")
    finally:
        storage.delete(draft)
        if not landed:
            storage.delete(f"{folder}/{name}")
