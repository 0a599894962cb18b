"""A series of runs in a folder, and the newest that is finished."""

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend
from gsum_spark.execution.folder import MANIFEST, SUMMARY, Manifest, find_manifest
from gsum_spark.execution.storage import PathLike, Storage, is_marker
from gsum_spark.summary.stored import Summary, stored_summary

_MOST_DEPTH = 4  # as in year/month/day/name
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:/\w+=|[-_./])?(0[1-9]|1[0-2])(?:(?:/\w+=|[-_./])?([0-3]\d))?(?!\d)")


class _Run(NamedTuple):
    date: str  # empty if nothing tells it
    written: float
    folder: str
    next_stable_id: int


def _date_of(folder: str, manifest: Manifest) -> str:
    dates = ["-".join(filter(None, parts)) for parts in _DATE.findall(folder)]
    return str(manifest.get("date") or (dates[-1] if dates else ""))


def _runs(storage: Storage, folder: str, method: str, depth: int = 0) -> Iterator[_Run]:
    if manifest := find_manifest(storage, folder):
        if (manifest["kind"], manifest.get("method")) == (SUMMARY, method):
            written = storage.modified(f"{folder}/{MANIFEST}")
            yield _Run(_date_of(folder, manifest), written, folder, manifest.get("next_stable_id", 0))
    elif depth < _MOST_DEPTH and storage.is_folder(folder):
        for name in storage.children(folder):
            yield from () if is_marker(name) else _runs(storage, f"{folder}/{name}", method, depth + 1)


def previous_run(given: str, backend: Backend, method: str, out: str | None, date: str | None) -> Summary | None:
    """The summary at `given`; or if that is a folder or a glob of runs, the newest before the one that goes to `out`.

    None if `out` is the first of those runs.
    """
    storage = backend.storage(given)
    place, own = storage.resolve(given), out and backend.storage(out).resolve(out)
    if storage.exists(f"{place}/{MANIFEST}"):
        return stored_summary(given, backend)
    folders = storage.places(place)
    runs = [run for folder in folders for run in _runs(storage, folder, method)]
    before = _date_of(own or "", {"date": date})
    earlier = [run for run in runs if run.folder != own and (not before or run.date <= before)]
    if not earlier:
        if runs or (own and (own.startswith(f"{place}/") or fnmatchcase(f"{own}/", f"{place}/*"))):
            return None
        problem = f"holds no finished summary by --method {method}" if folders else "does not exist"
        raise InputError(f"--previous {given} {problem}. Name a summary, or the folder that holds all runs.")
    newest = stored_summary(max(earlier).folder, backend)
    newest.manifest["next_stable_id"] = max(run.next_stable_id for run in runs)  # later dates may have run first
    return newest


def newest_summary(given: PathLike | Summary, backend: Backend) -> Summary | None:
    if not isinstance(given, str | os.PathLike | Summary):
        raise InputError(f"previous must be a Summary or a path, not {type(given).__name__}.")
    return given if isinstance(given, Summary) else previous_run(os.fspath(given), backend, "blocks", None, None)
