"""The manifest of a stored folder. Summaries, shards and indexes are such folders of Parquet tables."""

import json
import zlib
from typing import Any

from gsum_spark.storage.checksums import verify_table
from gsum_spark.storage.filesystem import Storage
from gsum_spark.support.errors import InputError

MANIFEST = "manifest.json"  # it is written last and deleted first
SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON = "skipped_rows.tsv", "report.html", "diff.html", "diff.json"
FILES = (MANIFEST, SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON)
FORMAT_VERSION = 1
SUMMARY, SHARDS, INDEX = "summary", "sharded graph", "search index"  # the kinds of folder
MAX_MANIFEST_BYTES = 2**24

Manifest = dict[str, Any]


def _parsed(storage: Storage, folder: str) -> Manifest:
    if not storage.is_folder(folder) or not storage.exists(f"{folder}/{MANIFEST}"):
        return {}
    try:
        manifest = json.loads(storage.read(f"{folder}/{MANIFEST}", MAX_MANIFEST_BYTES))
    except (ValueError, RecursionError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def find_manifest(storage: Storage, folder: str) -> Manifest | None:
    """Return the folder's manifest, or None unless it has one that gsum wrote."""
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
    """Return the manifest of a folder, after checking its `kind`, its format and its tables' checksums."""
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
        verify_table(storage, f"{folder}/{name}", run_id(manifest), given)
    return manifest


def is_lossless(manifest: Manifest) -> bool:
    """Tell whether a summary keeps its graph exactly. Either sign will do, so that a missing one is seen as damage."""
    return "corrections" in manifest["tables"] or "links" in manifest


def run_id(manifest: Manifest) -> int:
    """Return the number that ties tables to their manifest: a checksum of keys that no append changes."""
    keys = [
        "seconds",
        *["nodes", "edges", "supernodes", "directed", "mirrored", "weighted"] * (manifest["kind"] != INDEX),
    ]
    return zlib.crc32(json.dumps([manifest.get(key) for key in keys], sort_keys=True).encode())


def written_by_gsum(storage: Storage, path: str) -> set[str] | None:
    """Return the names in a stored folder that gsum wrote, none for an empty folder, or None for anything else."""
    if manifest := find_manifest(storage, path):
        _refuse_newer(manifest, path)
        return {*FILES, *(f".{name}.crc" for name in FILES), *manifest["tables"]}
    return set() if storage.is_folder(path) and not storage.children(path) else None
