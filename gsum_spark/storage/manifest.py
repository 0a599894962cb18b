"""The manifest of a stored folder. Summaries, shards and indexes are such folders of Parquet tables."""

import json
import zlib
from collections.abc import Iterable

from gsum_spark.storage import manifest_rules as rules
from gsum_spark.storage.checksums import CHECKSUMS, table_record, verify_table
from gsum_spark.storage.damage import explain_damage
from gsum_spark.storage.filesystem import Storage, in_one_call
from gsum_spark.support.errors import InputError

MANIFEST = "manifest.json"  # it is written last and deleted first
SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON = "skipped_rows.tsv", "report.html", "diff.html", "diff.json"
FILES = (MANIFEST, SKIPPED, REPORT, DIFF_PAGE, DIFF_JSON)
RESOLUTIONS = "resolutions"  # a folder of whole summaries, named by their numbers of bands
TIMELINE_TABLES = ("windows", "traffic", "events")
FORMAT_VERSION = 1
SUMMARY, SHARDS, INDEX = rules.SUMMARY, rules.SHARDS, rules.INDEX
MAX_MANIFEST_BYTES = 2**24
_OWN_CHECKSUM = "manifest_checksum"  # a key of the file only: a manifest in memory may still change

Manifest = rules.Manifest


def _checksum(manifest: Manifest) -> str:
    """Return a checksum of the content, which neither white space nor the order of keys changes."""
    as_read = json.loads(json.dumps(manifest))  # all keys are then text, and sort as they will after reading
    return f"{zlib.crc32(json.dumps(as_read, sort_keys=True).encode()):08x}"


def encode_manifest(manifest: Manifest) -> bytes:
    """Return the content of a manifest's file, with its checksum."""
    text = (json.dumps(manifest | {_OWN_CHECKSUM: _checksum(manifest)}, indent=1, allow_nan=False) + "\n").encode()
    if len(text) > MAX_MANIFEST_BYTES:
        raise InputError("The manifest would be over 16 MB, as there are so many shards or labels. Use fewer.")
    return text


def _parsed(storage: Storage, folder: str) -> tuple[Manifest, object]:
    """Return a manifest, which is empty if there is no readable one, and the checksum that it states."""
    if not storage.is_folder(folder) or not storage.exists(f"{folder}/{MANIFEST}"):
        return {}, None
    try:
        manifest = json.loads(storage.read(f"{folder}/{MANIFEST}", MAX_MANIFEST_BYTES))
    except (ValueError, RecursionError):
        return {}, None
    return (manifest, manifest.pop(_OWN_CHECKSUM, None)) if isinstance(manifest, dict) else ({}, None)


def _is_ours(manifest: Manifest) -> bool:
    if not ({"format_version", "kind", "tables"} <= manifest.keys() and isinstance(manifest["kind"], str)):
        return False
    tables = manifest["tables"]
    return isinstance(tables, dict) and all(name.isidentifier() and type(rows) is int for name, rows in tables.items())


@in_one_call
def unchecked_manifest(storage: Storage, folder: str) -> Manifest | None:
    """Return the folder's manifest even if it is altered, or None unless it looks like one that gsum wrote."""
    manifest, _ = _parsed(storage, folder)
    return manifest if _is_ours(manifest) else None


def _refuse_newer(manifest: Manifest, given: str) -> None:
    if (version := manifest.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{given} has format_version {version}, and this gsum reads {FORMAT_VERSION}. "
            f"Upgrade gsum-spark, unless its {MANIFEST} is damaged."
        )


def _refuse_first(faults: Iterable[str], given: str, further_cure: str = "") -> None:
    for fault in faults:
        cure = f"Restore that file, or make the whole folder again.{further_cure}"
        raise InputError(f"{given} is damaged: {MANIFEST} {fault}. {cure}")


def _needs_checksum(storage: Storage, folder: str, manifest: Manifest, stated: object) -> bool:
    """Tell whether a manifest was written with a checksum. The tables say so, as its own key may be what is damaged.

    A gsum that knows no such checksum leaves it stale when it appends to an index. No table then knows of so many.
    """
    records = [table_record(storage, f"{folder}/{name}") for name in manifest["tables"]]
    promised = any(record and record.manifest_tables >= len(records) for record in records)
    return promised or (stated is not None and None in records)


def _checked(storage: Storage, folder: str, given: str) -> tuple[Manifest | None, bool]:
    """Return what `find_manifest` does, and whether the manifest's checksum vouches for it."""
    manifest, stated = _parsed(storage, folder)
    if not _is_ours(manifest):
        names = storage.children(folder) if storage.is_folder(folder) and storage.exists(f"{folder}/{MANIFEST}") else []
        if any(storage.exists(f"{folder}/{name}/{CHECKSUMS}") for name in rules.FIRST_TABLES if name in names):
            _refuse_newer(manifest, given)
            _refuse_first(["is unreadable"], given)
        return None, False
    if (vouched := stated == _checksum(manifest)) or manifest["format_version"] != FORMAT_VERSION:
        return manifest, vouched
    if (wanted := manifest.get("checksums", True)) and _needs_checksum(storage, folder, manifest, stated):
        _refuse_first(["fails its checksum"], given, ' If you edited it on purpose, set "checksums" to false in it.')
    _refuse_first(rules.shape_faults(manifest), given)
    _refuse_first(rules.agreement_faults(manifest) if wanted else (), given)
    return manifest, False


@in_one_call
def find_manifest(storage: Storage, folder: str) -> Manifest | None:
    """Return the folder's manifest, or None unless it has one that gsum wrote. Raise InputError if it is damaged."""
    return _checked(storage, folder, folder)[0]


@in_one_call
def read_manifest(storage: Storage, given: str, kind: str) -> Manifest:
    """Return the manifest of a folder, after checking it, its `kind`, its format and its tables' checksums."""
    folder = storage.resolve(given)
    if not storage.exists(folder):
        raise InputError(f"{given} does not exist. Check the path.")
    manifest, vouched = _checked(storage, folder, given)
    _refuse_newer(manifest or _parsed(storage, folder)[0], given)
    if manifest is None:
        raise InputError(f"{given} is no {kind}: it has no {MANIFEST} that gsum wrote, or a damaged one.")
    if manifest["kind"] != kind:
        raise InputError(f"{given} holds a {manifest['kind']}, not a {kind}.")
    for table in (f"{folder}/{name}" for name in manifest["tables"]):
        if manifest["checksums"] if "checksums" in manifest else table_record(storage, table):
            verify_table(storage, table, run_id(manifest), given)
    if not vouched and manifest.get("checksums", True):
        with explain_damage(given):
            _refuse_first(rules.table_faults(storage, folder, manifest), given)
    return manifest


def has_own_names(manifest: Manifest) -> bool:
    """Tell whether a summary's supernodes are named in the user's terms, and not by ids or one label alone."""
    options = manifest["options"]
    return any(options.get(key) for key in ("name", "describe", "group_by")) or len(options.get("label", ())) > 1


def weight_scale(manifest: Manifest) -> float:
    """Return the power of ten that makes whole numbers of the weights and their sums, or 1."""
    return float(10 ** manifest.get("weight_decimals", 0))


def is_lossless(manifest: Manifest) -> bool:
    """Tell whether a summary keeps its graph exactly. Either sign will do, so that a missing one is seen as damage."""
    return "corrections" in manifest["tables"] or "links" in manifest


def resolutions_of(manifest: Manifest) -> list[int]:
    options = manifest.get("options")
    return options.get(RESOLUTIONS) or [] if isinstance(options, dict) else []


def own_names(manifest: Manifest) -> list[str]:
    """Return the names that gsum may write into a stored folder."""
    return [*manifest["tables"], *[RESOLUTIONS] * bool(resolutions_of(manifest)), *FILES]


def run_id(manifest: Manifest) -> int:
    """Return the number that ties tables to their manifest: a checksum of keys that no append changes."""
    keys = [
        "seconds",
        *["nodes", "edges", "supernodes", "directed", "mirrored", "weighted"] * (manifest["kind"] != INDEX),
    ]
    return zlib.crc32(json.dumps([manifest.get(key) for key in keys], sort_keys=True).encode())


@in_one_call
def written_by_gsum(storage: Storage, path: str) -> set[str] | None:
    """Return the names in a stored folder that gsum wrote, none for an empty folder, or None for anything else."""
    if manifest := unchecked_manifest(storage, path):
        _refuse_newer(manifest, path)
        return {*own_names(manifest), *(f".{name}.crc" for name in FILES)}
    return set() if storage.is_folder(path) and not storage.children(path) else None
