"""The manifest of an index. Reading it needs no kernel."""

from gsum_spark.errors import InputError
from gsum_spark.execution.folder import INDEX, Manifest, read_manifest
from gsum_spark.execution.storage import Storage

_KEYS = ("for", "graphs", "nodes", "edges", "integer_ids", "options", "labels", "priors", "shards")


def read_index(storage: Storage, path: str) -> Manifest:
    manifest = read_manifest(storage, path, INDEX)
    if missing := [key for key in _KEYS if key not in manifest]:
        raise InputError(f"The manifest of {path} lacks {missing[0]!r}. Restore it, or build the index again.")
    return manifest
