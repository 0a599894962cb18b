"""A stored folder: Parquet tables, and the manifest that makes them whole. Summaries, shards and indexes are."""

import json
import os
import re
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gsum_spark.errors import GsumError, InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.checksums import record_table, verify_table
from gsum_spark.execution.commits import SEAL
from gsum_spark.execution.output import Output
from gsum_spark.execution.storage import PathLike, Storage
from gsum_spark.execution.table import Table

MANIFEST = SEAL
SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON = "skipped_rows.tsv", "report.html", "diff.html", "diff.json"
_FILES = (MANIFEST, SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON)
FORMAT_VERSION = 1
SUMMARY, SHARDS, INDEX = "summary", "sharded graph", "search index"  # the kinds of folder
_ADDED_TABLE = r"graphs_[0-9a-f]{12}"  # as an index names them
_MOST_MANIFEST_BYTES = 2**24

Manifest = dict[str, Any]
Text = Callable[[], Iterable[bytes]]  # the content of a file, made when it is written


def _parsed(storage: Storage, folder: str) -> Manifest:
    if not storage.is_folder(folder) or not storage.exists(f"{folder}/{MANIFEST}"):
        return {}
    try:
        manifest = json.loads(storage.read(f"{folder}/{MANIFEST}", _MOST_MANIFEST_BYTES))
    except (ValueError, RecursionError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def find_manifest(storage: Storage, folder: str) -> Manifest | None:
    """The folder's manifest, if it has one that gsum wrote."""
    manifest = _parsed(storage, folder)
    ours = {"format_version", "kind", "tables"} <= manifest.keys()
    return manifest if ours and _names_subfolders(manifest["tables"]) else None


def _names_subfolders(tables: object) -> bool:
    return isinstance(tables, dict) and all(name.isidentifier() and type(rows) is int for name, rows in tables.items())


def _refuse_newer(manifest: Manifest, given: str) -> None:
    if (version := manifest.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{given} has format_version {version}, and this gsum reads {FORMAT_VERSION}. Upgrade gsum-spark."
        )


def read_manifest(storage: Storage, given: str, kind: str) -> Manifest:
    """The manifest of a folder that must hold a `kind`, in a format that this release knows."""
    folder = storage.resolve(given)
    if not storage.exists(folder):
        raise InputError(f"{given} does not exist. Check the path.")
    manifest = find_manifest(storage, folder)
    _refuse_newer(manifest or _parsed(storage, folder), given)
    if manifest is None:
        raise InputError(f"{given} is no {kind}: it has no {MANIFEST} that gsum wrote, or a damaged one.")
    if manifest["kind"] != kind:
        raise InputError(f"{given} holds a {manifest['kind']}, not a {kind}.")
    for name in manifest["tables"] if manifest.get("checksums") else ():
        verify_table(storage, f"{folder}/{name}", run_of(manifest), given)
    return manifest


def run_of(manifest: Manifest) -> int:
    """What ties tables to their manifest: a checksum of keys that differ between runs, and that no append changes."""
    keys = [
        "seconds",
        *["nodes", "edges", "supernodes", "directed", "mirrored", "weighted"] * (manifest["kind"] != INDEX),
    ]
    return zlib.crc32(json.dumps([manifest.get(key) for key in keys], sort_keys=True).encode())


def _written_by_gsum(storage: Storage, path: str) -> set[str] | None:
    """The `Ownership` of stored folders. An empty folder may be replaced too."""
    if manifest := find_manifest(storage, path):
        _refuse_newer(manifest, path)
        return {*_FILES, *(f".{name}.crc" for name in _FILES), *manifest["tables"]}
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
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        **keys,
        "versions": versions,
        "checksums": True,
        "tables": rows,
    }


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
    with output.staged([*tables, *_FILES]) as folder:
        storage = backend.storage(folder)
        for name, table in tables.items():
            table._write(f"{folder}/{name}", backend)
            record_table(storage, storage.resolve(f"{folder}/{name}"), len(table), run_of(manifest))
        if skipped:
            storage.write(storage.resolve(f"{folder}/{SKIPPED}"), skipped())
        if finish:
            finish(storage.resolve(folder))
        output.require_claim()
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
    storage, draft = backend.storage(folder), f"{folder}/.{MANIFEST}.draft"

    def tidy() -> None:
        """Of this run or of a killed one."""
        if manifest := find_manifest(storage, folder):
            for other in set(storage.children(folder)) - set(manifest["tables"]):
                if re.fullmatch(_ADDED_TABLE, other):
                    storage.delete(f"{folder}/{other}")
            storage.delete(draft)

    with (output := folder_output(backend, folder, True, None, ())).claimed():
        try:
            table._write(f"{folder}/{name}", backend)
            record_table(storage, f"{folder}/{name}", len(table), run_of(new))
            check(folder)
            output.require_claim()
            if find_manifest(storage, folder) != old:
                raise GsumError(f"Another run changed {folder} meanwhile, so nothing was added. Run this again.")
            if storage.renames_at_once(folder):
                storage.write(draft, [_encoded(new)])
                storage.replace(draft, f"{folder}/{MANIFEST}")
            else:  # an object appears whole, or not at all
                storage.write(f"{folder}/{MANIFEST}", [_encoded(new)])
        finally:
            tidy()
