"""Read and check the manifest of an index. This module is light to import."""

from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.storage.filesystem import Storage
from gsum_spark.storage.manifest import INDEX, Manifest, read_manifest
from gsum_spark.support.errors import InputError

EDIT, SPECTRAL = "edit", "spectral"  # what an index is for
_KEYS = ("for", "graphs", "nodes", "edges", "integer_ids", "options", "shards")
_PRIORS = ("models", "gbd", "graphs", "seed", "sampled_pairs", "edited_copies")
_OWN_KEYS = {EDIT: ("labels", "priors"), SPECTRAL: ("summarizer",)}


def read_index(storage: Storage, path: str) -> Manifest:
    """Return the manifest of the index at `path`, or raise InputError if it lacks a key."""
    manifest = read_manifest(storage, path, INDEX)
    if (purpose := manifest.get("for", EDIT)) not in _OWN_KEYS:
        raise InputError(f"{path} is an index for {purpose!r}, which this gsum does not know. Upgrade gsum-spark.")
    missing = [key for key in _KEYS + _OWN_KEYS[purpose] if key not in manifest]
    if purpose == EDIT and not missing:
        missing = [key for key in _PRIORS if not isinstance(manifest["priors"], dict) or key not in manifest["priors"]]
    if missing:
        raise InputError(f"The manifest of {path} lacks {missing[0]!r}. Restore it, or build the index again.")
    return manifest


def require_served(manifest: Manifest, method: object) -> None:
    """Raise InputError unless this index was built for the search that `method` asks for."""
    if not isinstance(method, Exact | Gbda | Spectral):
        raise InputError(f"The method must be given as in Exact(tau=3) or Spectral(top=10), not as {method!r}.")
    if (needed := SPECTRAL if isinstance(method, Spectral) else EDIT) != manifest["for"]:
        served = "exact or gbda" if needed == SPECTRAL else "spectral"
        raise InputError(f"This index serves --method {served}. Use that, or build one --for {needed}.")
