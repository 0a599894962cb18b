"""Read and check the manifest of an index. This module is light to import."""

from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.storage.filesystem import Storage
from gsum_spark.storage.manifest import INDEX, Manifest, read_manifest
from gsum_spark.support.errors import InputError

EDIT, SPECTRAL = "edit", "spectral"  # what an index is for


def read_index(storage: Storage, path: str) -> Manifest:
    """Return the manifest of the index at `path`."""
    manifest = read_manifest(storage, path, INDEX)
    if (purpose := manifest["for"]) not in (EDIT, SPECTRAL):
        raise InputError(f"{path} is an index for {purpose!r}, which this gsum does not know. Upgrade gsum-spark.")
    return manifest


def require_served(manifest: Manifest, method: object, page: bool = False) -> None:
    """Raise InputError unless this index serves the search that `method` asks for, and any `page` of it."""
    if not isinstance(method, Exact | Gbda | Spectral):
        raise InputError(f"The method must be given as in Exact(tau=3) or Spectral(top=10), not as {method!r}.")
    if (needed := SPECTRAL if isinstance(method, Spectral) else EDIT) != manifest["for"]:
        served = "exact or gbda" if needed == SPECTRAL else "spectral"
        raise InputError(f"This index serves --method {served}. Use that, or build one --for {needed}.")
    if page and needed == SPECTRAL:
        raise InputError("--page draws edits, and spectral search finds none. Drop it.")
