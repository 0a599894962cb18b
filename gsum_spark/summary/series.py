"""Finds the newest finished run in a folder that holds a series of runs."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.storage.filesystem import PathLike, Storage, is_marker
from gsum_spark.storage.manifest import MANIFEST, SUMMARY, Manifest, find_manifest
from gsum_spark.summary.stored import StoredSummary, open_summary
from gsum_spark.support.errors import InputError

_MAX_DEPTH = 4  # as in year/month/day/name
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:/\w+=|[-_./])?(0[1-9]|1[0-2])(?:(?:/\w+=|[-_./])?([0-3]\d))?(?!\d)")


class _FinishedRun(NamedTuple):
    date: str  # empty if neither the manifest nor the path has one
    written: float
    folder: str
    next_stable_id: int


class Series(NamedTuple):
    """What a new run must know of the other runs in its series."""

    previous: StoredSummary | None = None
    replaced: StoredSummary | None = None  # an earlier try at the same run
    next_stable_id: int = 0  # above those of all runs, since later dates may have run first


def date_of(folder: str, manifest: Manifest) -> str:
    """Return a run's date from its manifest, or else the last date in its path, or else empty text."""
    dates = ["-".join(filter(None, parts)) for parts in _DATE.findall(folder)]
    return str(manifest.get("date") or (dates[-1] if dates else ""))


def _runs(storage: Storage, folder: str, method: str, depth: int = 0) -> Iterator[_FinishedRun]:
    if manifest := find_manifest(storage, folder):
        if (manifest["kind"], manifest.get("method")) == (SUMMARY, method):
            written = storage.files_under(f"{folder}/{MANIFEST}")[0].written
            yield _FinishedRun(date_of(folder, manifest), written, folder, manifest.get("next_stable_id", 0))
    elif depth < _MAX_DEPTH and storage.is_folder(folder):
        for name in storage.children(folder):
            yield from () if is_marker(name) else _runs(storage, f"{folder}/{name}", method, depth + 1)


def series_at(given: str, engine: Engine, method: str, out: str | None, date: str | None) -> Series:
    """Find the previous run: the summary at `given`, or in a folder or glob of runs the newest before `out`'s."""
    storage = engine.storage(given)
    place, own = storage.resolve(given), out and engine.storage(out).resolve(out)
    if storage.exists(f"{place}/{MANIFEST}"):
        return Series(open_summary(given, engine))
    folders = storage.places(place)
    runs = [run for folder in folders for run in _runs(storage, folder, method)]
    before = date_of(own or "", {"date": date})
    earlier = [run for run in runs if run.folder != own and (not before or run.date <= before)]
    if not runs and not (own and (own.startswith(f"{place}/") or fnmatchcase(f"{own}/", f"{place}/*"))):
        problem = f"holds no finished summary by --method {method}" if folders else "does not exist"
        raise InputError(f"--previous {given} {problem}. Name a summary, or the folder that holds all runs.")
    replaced = None
    with suppress(InputError):  # it may be replaced because it is damaged
        replaced = open_summary(own, engine) if own and own in (run.folder for run in runs) else None
    previous = open_summary(max(earlier).folder, engine) if earlier else None
    return Series(previous, replaced, max((run.next_stable_id for run in runs), default=0))


def series_of(given: PathLike | StoredSummary | None, engine: Engine, method: str) -> Series:
    """Return the series that a method's option `previous` stands for."""
    if isinstance(given, str | os.PathLike):
        return series_at(os.fspath(given), engine, method, None, None)
    if not isinstance(given, StoredSummary | None):
        raise InputError(f"previous must be a Summary or a path, not {type(given).__name__}.")
    return Series(given)
