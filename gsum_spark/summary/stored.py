"""A summary as it is stored, with a manifest and tables, and how to find the newest in a folder of runs."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cached_property, partial
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.engine.local import LocalEngine
from gsum_spark.engine.table import EngineTable, StoredTable
from gsum_spark.io.stored_folder import FileContent, stored_text, write_folder, write_tables
from gsum_spark.storage.filesystem import PathLike, Storage, is_marker
from gsum_spark.storage.manifest import (
    MANIFEST,
    RESOLUTIONS,
    SUMMARY,
    Manifest,
    find_manifest,
    is_lossless,
    read_manifest,
    resolutions_of,
    run_id,
)
from gsum_spark.storage.output import Output
from gsum_spark.support.errors import GsumError, InputError, require_whole
from gsum_spark.support.progress import log, notice, stage

if TYPE_CHECKING:
    from gsum_spark.graph.exact import ExactGraph
    from gsum_spark.summary.contents import SummaryContents
    from gsum_spark.summary.queries.answers import QueryRunner

Files = dict[str, bytes]  # by name
MakeFiles = Callable[["StoredSummary"], Files]

UNSTORED = "The summary"  # in messages, in place of a path
_MAX_ROWS_IN_PROCESS = 2_000_000  # up to so many written rows are read back without Spark, saving a dozen jobs


@dataclass(frozen=True, eq=False)
class StoredSummary:
    """The manifest and tables (see docs/formats.md) behind a public `Summary`. Heavy modules load on first use."""

    manifest: Manifest
    tables: Mapping[str, EngineTable]
    engine: Engine
    inputs: tuple[str, ...] = ()  # the paths that it came from, which no output may replace
    name: str = UNSTORED  # for messages
    skipped: FileContent | None = None  # the list of the graph's bad rows
    finest: StoredSummary | None = None  # the summary of which this one is an upper level
    of_all_types: StoredSummary | None = None  # the summary of which this one is a layer
    resolutions: Mapping[int, StoredSummary] = field(default_factory=dict)  # by their bands, unless it is stored
    _answers: dict[bool, QueryRunner] = field(default_factory=dict, init=False)

    @property
    def lossless(self) -> bool:
        return is_lossless(self.manifest)

    @property
    def path(self) -> str | None:
        return None if self.name == UNSTORED else self.name

    @cached_property
    def contents(self) -> SummaryContents:
        """The reader that gives the tables as checked arrays."""
        from gsum_spark.summary.contents import SummaryContents, with_model_weights, with_tagged_ids

        manifest, whole = self.manifest, self.of_all_types.contents if self.of_all_types else None
        tables = with_tagged_ids(self.tables) if manifest.get("bipartite") else dict(self.tables)
        tables["superedges"] = with_model_weights(manifest, tables["superedges"], self.engine)
        manifest = manifest | {"weighted": False} if manifest.get("signed") else manifest
        return SummaryContents(manifest, tables, self.engine, self.name, whole)

    @cached_property
    def model(self) -> SummaryContents:
        """The contents from which edges are expected. No supernode of these has both sides of a bipartite graph."""
        from gsum_spark.summary.two_sided import one_sided

        return one_sided(self.contents)

    @property
    def levels(self) -> EngineTable:
        """The table `levels`. A summary that stores none has its supernodes as its only level."""
        from gsum_spark.summary.at_level import single_level

        return self.tables["levels"] if "levels" in self.tables else single_level(self.contents)

    def require_level(self, level: int | None) -> None:
        require_whole("--level", level, 0)
        if level is None:
            raise InputError("--level must be a whole number, not None.")
        if level > (top := len(self.manifest.get("levels", [0])) - 1):
            has = f"levels 0 to {top}" if top else "only level 0"
            seen = f", seen from its level {self.manifest['level']}," if self.finest else ""
            raise InputError(f"{self.name}{seen} has {has}, so there is no level {level}. Choose a lower --level.")

    def at_level(self, level: int) -> StoredSummary:
        """Return the summary whose supernodes are the groups of a level."""
        self.require_level(level)
        if not level:
            return self
        if self.of_all_types is not None:
            return self.of_all_types.at_level(level).of_type(self.manifest["edge_type"])
        from gsum_spark.summary.at_level import on_level

        manifest, tables = on_level(self.contents, self.manifest, dict(self.tables), int(level))
        return StoredSummary(manifest, tables, self.engine, self.inputs, self.name, self.skipped, self.finest or self)

    def of_type(self, edge_type: str | int | None) -> StoredSummary:
        """Return the summary whose superedges are the layer of one edge type, or with None this one."""
        if edge_type is None:
            return self
        from gsum_spark.summary.of_type import of_one_type

        whole = self.of_all_types or self
        manifest, tables = of_one_type(whole.manifest, dict(whole.tables), self.engine, self.name, str(edge_type))
        return StoredSummary(manifest, tables, self.engine, self.inputs, self.name, self.skipped, self.finest, whole)

    def table(self, name: str) -> EngineTable:
        """Return a table that only some summaries have."""
        if name not in self.tables:
            flag = {"profiles": "--describe", "layers": "--edge-type"}.get(name, "gsum timeline, and stay on level 0")
            raise InputError(f"{self.name} has no {name}. Summarize the graph with {flag}.")
        return self.tables[name]

    def answers(self, weighted: bool) -> QueryRunner:
        """Return the object that answers queries by node numbers. It keeps what it loads."""
        from gsum_spark.summary.queries.answers import QueryRunner

        if weighted not in self._answers:
            if weighted and self.manifest.get("signed"):
                notice("Some weights are negative, so answers count edges. The table superedges has the sums.")
            self._answers[weighted] = QueryRunner(self.model, weighted)
        return self._answers[weighted]

    def require_lossless(self) -> None:
        if not self.lossless:
            raise InputError(f"{self.name} is lossy, and keeps no edges. Use --method lossless.")

    def exact_graph(self) -> ExactGraph:
        """Return the graph that a lossless summary was made from."""
        from gsum_spark.summary.exact import exact_graph

        self.require_lossless()
        return exact_graph(self.manifest, self.contents.tables, self.engine, self.name)

    def at_resolution(self, bands: int) -> StoredSummary:
        """Return one of the summaries that --resolutions asked for."""
        if bands not in (made := resolutions_of(self.manifest)):
            has = f"{', '.join(map(str, made))} bands" if made else "one. Make it with --resolutions"
            raise InputError(f"{self.name} has no resolution of {bands!r} bands, only {has}.")
        stored = f"{self.name.rstrip('/')}/{RESOLUTIONS}/{int(bands)}"
        return self.resolutions.get(bands) or replace(open_summary(stored, self.engine), inputs=self.inputs)

    def save(self, output: Output, report: MakeFiles, more: MakeFiles) -> Files:
        """Write the folder, and return the files that were made from the written tables and put beside them.

        Each resolution gets its own `report`. A lossless summary gets its manifest only once its written tables restore
        the checksum of its input.
        """
        if self.of_all_types is not None:
            raise InputError("One type cannot be saved apart from the others. Export it, or save the whole summary.")
        files: Files = {}

        def finish(folder: str) -> None:
            for bands in resolutions_of(self.manifest):
                own = self.at_resolution(bands)
                finished = partial(own._finished, output.given, [report])  # noqa: SLF001
                write_tables(
                    f"{folder}/{RESOLUTIONS}/{bands}", own.manifest, own.tables, self.engine, finished, own.skipped
                )
            files.update(self._finished(output.given, [report, more], folder))

        write_folder(output, self.manifest, self.tables, self.engine, finish, self.skipped)
        return files

    def _finished(self, name: str, makers: list[MakeFiles], folder: str) -> Files:
        """Check the tables that were written to a folder, and add files to it."""
        if self.lossless:
            _check(_in_folder(folder, self.manifest, self.engine, name))
        small = folder.startswith("/") and sum(self.manifest["tables"].values()) <= _MAX_ROWS_IN_PROCESS
        written = _in_folder(folder, self.manifest, LocalEngine() if small else self.engine, name)
        files = {file: content for make in makers for file, content in make(written).items()}
        for file, content in files.items():
            written.engine.storage(folder).write(f"{folder}/{file}", [content])
        return files


def _check(written: StoredSummary) -> None:
    try:
        with stage("check", {}):
            written.exact_graph().verify()
    except InputError as error:
        raise GsumError(f"The summary failed its own check, and was not saved. {error}") from error


def _in_folder(
    folder: str, manifest: Manifest, engine: Engine, name: str, skipped: FileContent | None = None
) -> StoredSummary:
    run = run_id(manifest) if manifest.get("checksums") else None
    tables = {table: StoredTable(f"{folder}/{table}", rows, engine, run) for table, rows in manifest["tables"].items()}
    return StoredSummary(manifest, tables, engine, (name,), name, skipped)


def open_summary(given: str, engine: Engine) -> StoredSummary:
    """Read and check the manifest of a stored summary. Its tables are read when they are asked for."""
    storage = engine.storage(given)
    if (
        (folder := storage.resolve(given)).endswith(".gsum")
        and storage.exists(folder)
        and not storage.is_folder(folder)
    ):
        cure = "gsum query and gsum restore take a packed file, and so do load_packed and unpack."
        raise InputError(f"{given} is a file, and no summary's folder. {cure}")
    manifest = read_manifest(storage, given, SUMMARY)
    skipped = stored_text(storage, folder) if manifest.get("skipped_rows") else None
    return _in_folder(folder, manifest, engine, given, skipped)


_MAX_PASSED_OVER = 3  # runs in a row that missed rows. After more, the smaller graph is taken to be the usual one
_MAX_DEPTH = 4  # as in year/month/day/name
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)(?:/\w+=|[-_./])?(0[1-9]|1[0-2])(?:(?:/\w+=|[-_./])?([0-3]\d))?(?!\d)")


class _FinishedRun(NamedTuple):
    date: str  # empty if neither the manifest nor the path has one
    written: float
    folder: str
    next_stable_ids: list[int]
    missing_rows: bool  # whether it raised an alert with far fewer rows than the run before


class RunSeries(NamedTuple):
    """What a new run must know of the other runs in its series."""

    previous: StoredSummary | None = None
    replaced: StoredSummary | None = None  # an earlier try at the same run
    next_stable_ids: Sequence[int] = ()  # by level: above those of all runs, since later dates may have run first
    earlier: Sequence[str] = ()  # the folders of the earlier runs, from the oldest on


def next_stable_ids(manifest: Manifest) -> list[int]:
    """Return for each level the first stable id that the run's series has not used."""
    return list(manifest.get("next_stable_ids") or [manifest.get("next_stable_id", 0)])


def date_of(folder: str, manifest: Manifest) -> str:
    """Return a run's date from its manifest, or else the last date in its path, or else empty text."""
    dates = ["-".join(filter(None, parts)) for parts in _DATE.findall(folder)]
    return str(manifest.get("date") or (dates[-1] if dates else ""))


def _runs(storage: Storage, folder: str, method: str, depth: int = 0) -> Iterator[_FinishedRun]:
    try:
        manifest = find_manifest(storage, folder)
    except InputError as error:  # it counts by the date in its path, and stops the job if it is the previous run
        log.warning(str(error))
        manifest = {"kind": SUMMARY, "method": method}
    if manifest:
        if (manifest["kind"], manifest.get("method")) == (SUMMARY, method):
            written = storage.files_under(f"{folder}/{MANIFEST}")[0].written
            yield _FinishedRun(
                date_of(folder, manifest),
                written,
                folder,
                next_stable_ids(manifest),
                bool(manifest.get("missing_rows")),
            )
    elif depth < _MAX_DEPTH and storage.is_folder(folder):
        for name in storage.children(folder):
            yield from () if is_marker(name) else _runs(storage, f"{folder}/{name}", method, depth + 1)


def series_at(given: str, engine: Engine, method: str, out: str | None, date: str | None) -> RunSeries:
    """Find the previous run: the summary at `given`, or in a folder or glob of runs the newest before `out`'s.

    A run that raised an alert for missing rows is passed over.
    """
    storage = engine.storage(given)
    place, own = storage.resolve(given), out and engine.storage(out).resolve(out)
    if storage.exists(f"{place}/{MANIFEST}"):
        return RunSeries(open_summary(given, engine))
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
    earlier.sort()
    whole = [run for run in earlier[-_MAX_PASSED_OVER - 1 :] if not run.missing_rows] or earlier[-1:]
    previous = open_summary(whole[-1].folder, engine) if whole else None
    unused = zip_longest(*(run.next_stable_ids for run in runs), fillvalue=0)
    return RunSeries(previous, replaced, list(map(max, unused)), [run.folder for run in earlier])


def series_of(given: PathLike | StoredSummary | None, engine: Engine, method: str) -> RunSeries:
    """Return the series that a method's option `previous` stands for."""
    if isinstance(given, str | os.PathLike):
        return series_at(os.fspath(given), engine, method, None, None)
    if not isinstance(given, StoredSummary | None):
        raise InputError(f"previous must be a Summary or a path, not {type(given).__name__}.")
    return RunSeries(given)
