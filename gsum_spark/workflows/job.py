"""A summary from a path to a folder, as one job that can resume. A nightly job also compares with the run before."""

import json
import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.formats.lake import DeltaPath
from gsum_spark.io.graph.layout import estimated_rows, stored_manifest
from gsum_spark.io.graph.reader import open_graph
from gsum_spark.io.graph.stored_shards import save_shards
from gsum_spark.io.options import ReadOptions, columns_in
from gsum_spark.methods import run as methods
from gsum_spark.methods.contract import Method
from gsum_spark.methods.registry import DEFAULT, OPTIONS, method_for
from gsum_spark.storage import checkpoints
from gsum_spark.storage.filesystem import TABLE, File
from gsum_spark.storage.manifest import DIFF_JSON, DIFF_PAGE, SUMMARY, find_manifest
from gsum_spark.storage.output import Output, folder_output
from gsum_spark.summary.stored import Files, RunSeries, StoredSummary, date_of, series_at
from gsum_spark.support.errors import Alert, InputError, require_whole
from gsum_spark.support.options import chosen_options, flags_of, implied_kind, input_paths, inputs_of
from gsum_spark.support.progress import notice, stage, warn
from gsum_spark.workflows.comparison.alerts import earlier_drifts, misses_rows, verdict
from gsum_spark.workflows.comparison.diff import Comparison, require_comparable, require_drift_limit
from gsum_spark.workflows.thresholds import require_false_alarms


def _files(engine: Engine, source: Any) -> list[File] | None:
    """List an input's files, or return None for a table or a DataFrame, which can change without a trace."""
    if not isinstance(source, str) or source.startswith(TABLE) or DeltaPath.of(source, engine):
        return None
    storage = engine.storage(source)
    return storage.find(source) if storage.places(storage.resolve(source)) else None


@contextmanager
def working_on(output: Output, engine: Engine) -> Iterator[None]:
    """Claim the output for a job that does not resume, and give the engine a folder beside it."""
    storage = engine.storage(folder := output.checkpoint_folder)
    with output.claimed():
        try:
            with engine.working_in(f"{folder}/work-{secrets.token_hex(6)}"):
                yield
        finally:
            with suppress(Exception):  # the storage may be what failed
                storage.delete(storage.resolve(folder))


@contextmanager
def resumable_graph(
    inputs: list[Any], options: ReadOptions, settings: object, output: Output, engine: Engine
) -> Iterator[NamedGraph]:
    """Give the cached graph, which is the first of the `inputs`, and keep checkpoints within the context.

    A checkpoint is used only by a job with the same inputs, `options` and other `settings`. The output is claimed.
    """
    files = [_files(engine, source) for source in inputs]
    job = checkpoints.digest(inputs, files, options, settings, checkpoints.code_digest())
    with output.claimed(), ExitStack() as stack:
        storage = engine.storage(output.checkpoint_folder)
        kept = stack.enter_context(checkpoints.resuming(storage, storage.resolve(output.checkpoint_folder), job))
        stack.enter_context(engine.working_in(f"{output.checkpoint_folder}/work-{secrets.token_hex(6)}"))
        shards, started = f"{kept.folder}/shards", time.monotonic()
        if find_manifest(storage, shards):
            kept.tell_resumed()
            graph = replace(stack.enter_context(open_graph(shards, ReadOptions(), engine)), paths=())
        else:
            graph = stack.enter_context(open_graph(inputs[0], options, engine))
            slow = time.monotonic() - started >= checkpoints.WORTH_KEEPING_SECONDS
            if slow and None not in files and not graph.skipped and not stored_manifest(inputs[0], engine):
                with stage("keep", {}):
                    save_shards(graph, folder_output(engine, shards, True, None, ()))
        # If only the graph has no files, its checksum tells whether it changed. Else nothing does, and nothing resumes.
        known = None not in files or (graph.checksum is not None and None not in files[1:])
        kept.graph = (graph.checksum, graph.sharded.nodes) if known else time.time()
        yield graph


class AlreadyFinished(Exception):
    """A nightly job found the summary of its date in place."""


class JobResult(NamedTuple):
    described: dict[str, Any]  # the manifest, and the largest supernodes
    files: dict[str, str]  # by name, the paths of the pages and other files beside the tables
    diff: dict[str, Any] | None  # the comparison with the run before, and any alert


def _alert_words(alerts: Mapping[str, str | None], dated: bool) -> str:
    if not (raised := [(date, alert) for date, alert in alerts.items() if alert]):
        return ""
    (date, alert), others = raised[0], ", ".join(date for date, _ in raised[1:])
    return f"{date}: " * dated + alert + f" There are also alerts on {others}." * bool(others)


def raise_alerts(alerts: Mapping[str, str | None], result: object = None) -> None:
    """Raise an Alert, which carries `result`, if any of these dates has one."""
    if told := _alert_words(alerts, len(alerts) > 1):
        raise Alert(told, result)


@contextmanager
def telling_alerts(alerts: Mapping[str, str | None]) -> Iterator[None]:
    """Tell the alerts of the dates that are done if a later one fails. A retry finds those finished, and is silent."""
    try:
        yield
    except Exception:
        if told := _alert_words(alerts, dated=True):
            warn(f"Before this failure, there was an alert. {told}")
        raise


@dataclass(frozen=True, kw_only=True)
class SummaryJob:
    """The fields are the flags of `gsum nightly`, with any date filled into the paths."""

    graph: Any
    out: str
    options: Any  # of the method
    reading: ReadOptions
    nightly: bool = False
    previous: str | None = None
    date: str | None = None
    seed: int = 0
    report: bool = True
    overwrite: bool = False
    work_dir: str | None = None
    fail_above: float | None = None
    false_alarms: float | None = None

    @classmethod
    def of(cls, values: Mapping[str, Any], *, nightly: bool) -> "SummaryJob":
        """Make the job from the options that were given, by their flags' names."""
        own = dict(values)
        previous = own.pop("previous", None) if nightly else own.get("previous")  # every nightly method is compared
        of_methods = {key: own.pop(key) for kind in OPTIONS.values() for key in flags_of(kind) if key in own}
        name = own.pop("method", implied_kind(OPTIONS, of_methods, DEFAULT.name))
        method = method_for(options := chosen_options(OPTIONS, name, of_methods))
        reading = {key: own.pop(key) for key in flags_of(ReadOptions) if key in own}
        methods.require_untyped(method, "edge_type" in reading)
        needs: dict[str, Any] = {"whole_weights": method.exact, "any_sign": method.counts_rows}
        needs["keep"] = columns_in(getattr(options, "keep", None))
        whole = ReadOptions(**reading, **needs, grouped_by=method.node_columns(options))
        return cls(options=options, reading=whole, nightly=nightly, previous=previous, **own)

    def __post_init__(self) -> None:
        require_whole("--seed", self.seed, 0)
        require_drift_limit(self.fail_above)
        if self.false_alarms is not None:
            require_false_alarms(self.false_alarms)
        for flag, limit in (("--fail-above", self.fail_above), ("--false-alarms", self.false_alarms)):
            if limit is not None and (self.previous is None or self.method.exact):
                raise InputError(f"{flag} needs runs to compare: a lossy method, and --previous or {{date}} in --out.")

    @property
    def method(self) -> Method[Any]:
        return method_for(self.options)

    @property
    def _inputs(self) -> list[Any]:
        return [self.graph, *inputs_of(self.reading), *inputs_of(self.options)]

    @property
    def paths(self) -> list[str]:
        """All that the job reads or writes."""
        return [path for path in (*self._inputs, self.out, self.work_dir, self.previous) if isinstance(path, str)]

    def output(self, engine: Engine) -> Output:
        inputs = [path for path in self._inputs if isinstance(path, str)]
        try:
            return folder_output(engine, self.out, self.overwrite, self.work_dir, inputs)
        except InputError:  # only now is the folder looked at, since opening it finishes a killed run's commit
            storage = engine.storage(self.out)
            there = find_manifest(storage, storage.resolve(self.out)) if self.nightly and not self.overwrite else None
            if not there or there["kind"] != SUMMARY:
                raise
            if (date := date_of(self.out, there)) and str(self.date).startswith(date):
                raise AlreadyFinished from None
            raise InputError(f"{self.out} holds the run of {date or 'no date'}. Put {{date}} into --out.") from None

    def _series(self, engine: Engine) -> tuple[RunSeries, ReadOptions]:
        """Find the earlier runs, and how to read the graph: with the previous one's direction, but not its columns."""
        method, series = method_for(self.options), RunSeries()
        if self.previous is not None and not method.exact:
            series = series_at(self.previous, engine, method.name, self.out, self.date)
        if series.previous is None:
            return series, self.reading
        methods.require_continuable(method, series.previous)
        if self.nightly:
            require_comparable(series.previous)
        return series, replace(self.reading.recalling(series.previous.manifest), recalled=())

    def check(self, engine: Engine) -> float:
        """Raise at once what `run` would raise before its work, and estimate how many rows it will read."""
        self.output(engine)
        more = sum(estimated_rows(path, ReadOptions(), engine) for path in input_paths(self.options))
        return estimated_rows(self.graph, self._series(engine)[1], engine) + more

    def run(self, engine: Engine) -> JobResult:
        """Read, summarize and save. Raises AlreadyFinished if a nightly job has nothing to do."""
        output, (series, reading) = self.output(engine), self._series(engine)
        previous = series.previous

        def compared(written: StoredSummary) -> Files:
            if not self.nightly or previous is None:
                return {}
            changes, drifts = (
                Comparison(previous, written),
                earlier_drifts(series.earlier if self.false_alarms else (), engine),
            )
            diff = changes.to_dict() | verdict(changes.drift, self.fail_above, self.false_alarms, drifts)
            if diff["alert"] and misses_rows(written.manifest, previous.manifest):
                written.manifest["missing_rows"] = True  # the manifest is written after these files
                rows = f"{written.manifest['rows']:,} rows, and the run before had {previous.manifest['rows']:,}"
                diff["alert"] += f" It has {rows}, so later nights pass it over, unless that lasts."
            return {DIFF_JSON: f"{json.dumps(diff, indent=1)}\n".encode(), DIFF_PAGE: changes.page()}

        settings = (self.options, self.seed, previous and previous.manifest)
        with resumable_graph(self._inputs, reading, settings, output, engine) as graph:
            if self.previous is not None and previous is None:
                first = "No earlier run was found, so this is the first."
                notice("Lossless summaries are not compared." if method_for(self.options).exact else first)
            summary = methods.summarize(graph, self.options, self.seed, series)
            summary.manifest.update({"date": self.date} if self.date else {})
            with stage("write", {}):
                files = methods.save(summary, output, self.report, compared)
            paths = {name: f"{self.out.rstrip('/')}/{name}" for name in files}
            return JobResult(methods.describe(summary), paths, json.loads(files.get(DIFF_JSON, b"null")))
