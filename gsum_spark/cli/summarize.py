"""`gsum summarize`, and `gsum nightly`, which also compares with the run before."""

from __future__ import annotations

import json
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any, cast

from cyclopts import Parameter

from gsum_spark.cli.diff import check_drift, diff_lines, require_share
from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, Reading, Run
from gsum_spark.cli.graphs import workplace_for
from gsum_spark.cli.method_flags import DEFAULT_METHOD, MethodFlags
from gsum_spark.cli.text import print_result, saved, skipped_lines
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine
    from gsum_spark.io.options import ReadOptions
    from gsum_spark.storage.output import Output
    from gsum_spark.summary.stored import Files, Summary
    from gsum_spark.workflows.series import Series


class _Finished(Exception):
    """The night's summary is there already."""


@dataclass
class _Job:
    graph: str
    out: str
    flags: MethodFlags
    reading: Reading
    run: Run
    nightly: bool
    series: Series | None = None  # once it is found

    @property
    def previous(self) -> Summary | None:
        return self.series.previous if self.series else None

    @property
    def _inputs(self) -> list[str]:
        return [*self.reading.paths(self.graph), *filter(None, [self.flags.blocks.unknown])]

    def _refuse_finished(self, engine: Engine) -> None:
        from gsum_spark.storage.manifest import SUMMARY, find_manifest
        from gsum_spark.workflows.series import date_of

        storage = engine.storage(self.out)
        there = find_manifest(storage, storage.resolve(self.out)) if self.nightly and not self.run.overwrite else None
        if there and there["kind"] == SUMMARY:
            if (date := date_of(self.out, there)) and str(self.run.date).startswith(date):
                raise _Finished
            raise InputError(f"{self.out} holds the run of {date or 'no date'}. Put {{date}} into --out.")

    def _output(self, engine: Engine) -> Output:
        from gsum_spark.storage.output import folder_output

        try:
            return folder_output(engine, self.out, self.run.overwrite, self.run.work_dir, self._inputs)
        except InputError:  # only now, since that finishes the commit of a run that was killed
            self._refuse_finished(engine)
            raise

    def _recall(self, engine: Engine) -> ReadOptions:
        from gsum_spark.methods.blocks.previous import require_blocks
        from gsum_spark.workflows.comparison.diff import require_comparable
        from gsum_spark.workflows.series import series_at

        method, given = self.flags.method, self.flags.blocks.previous
        options = self.reading.options(whole_weights=method == "lossless")
        if given is not None and method != "lossless":
            self.series = series_at(given, engine, method, self.out, self.run.date)
        if self.previous is None:
            return options
        if method == "blocks":
            require_blocks(self.previous)
        require_comparable(self.previous._name, self.previous.manifest)
        return replace(options.recalling(self.previous.manifest), recalled=())  # its direction, but not its columns

    def _compared(self, written: Summary) -> Files:
        from gsum_spark.storage.manifest import DIFF_JSON, DIFF_PAGE
        from gsum_spark.workflows.comparison.diff import Diff

        if not self.nightly or self.previous is None:
            return {}
        changes = Diff(self.previous, written)
        return {DIFF_JSON: f"{json.dumps(changes.to_dict(), indent=1)}\n".encode(), DIFF_PAGE: changes._page()}

    def do(self) -> dict[str, Any] | None:
        """Prints the result, and returns the comparison, if there is one."""
        started, flags, run, out = time.monotonic(), self.flags, self.run, self.out
        method = flags.options(previous=None) if self.nightly else flags.options()
        options, paths = self.reading.options(), [out, run.work_dir, flags.blocks.previous]
        with ExitStack() as stack:
            place = workplace_for(self.graph, options, run, paths, self._output, flags.blocks.unknown, self._recall)
            spark = stack.enter_context(place)
            from gsum_spark import Blocks, api
            from gsum_spark.cli.printout import describe, summary_lines
            from gsum_spark.cli.resumed import resumed_graph
            from gsum_spark.engine.session import engine_for
            from gsum_spark.storage.manifest import DIFF_JSON, DIFF_PAGE, REPORT

            output, options = self._output(engine_for(spark)), self._recall(engine_for(spark))
            job = (method, flags.seed, self.previous and self.previous.manifest)
            graph = stack.enter_context(resumed_graph(self._inputs, options, job, output, spark))
            if flags.blocks.previous is not None and self.previous is None:
                first = "No earlier run was found, so this is the first."
                notice("Lossless summaries are not compared." if flags.method == "lossless" else first)
            method = replace(method, previous=cast(Any, self.series)) if isinstance(method, Blocks) else method
            summary = api.summarize(graph, method, seed=flags.seed)
            summary.manifest.update({"date": run.date} if run.date else {})
            with stage("write", {}):
                files = summary._save(output, flags.report, self._compared)
            pages = {name: f"{out.rstrip('/')}/{name}" for name in files}
            result = {"path": out, "report": pages.get(REPORT), **describe(summary)}
        lines, changes = summary_lines(result), json.loads(files[DIFF_JSON]) if DIFF_JSON in files else None
        lines += ["", *diff_lines(changes)] if changes else []
        lines += ["", *skipped_lines(result), saved(out, started)]
        lines += [
            f"{what}: {pages[name]}" for what, name in (("Report", REPORT), ("Changes", DIFF_PAGE)) if name in pages
        ]
        print_result(run.json, result | ({"already_finished": False, "diff": changes} if self.nightly else {}), lines)
        return changes


def summarize(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    flags: MethodFlags = DEFAULT_METHOD,
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Summarize a graph: into blocks of nodes that link alike, without loss, to a chosen size, or without its noise.

    Args:
        graph: A file, a folder, a glob or table:NAME. Or a folder from gsum shard.
        out: The folder to write.
    """
    _Job(graph, out, flags, reading, run, nightly=False).do()


def nightly(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    fail_above: Annotated[float | None, Parameter(metavar="DRIFT")] = None,
    flags: MethodFlags = DEFAULT_METHOD,
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Summarize a date's graph, compare it with the run before, and report. A finished date is left alone.

    Usually all options come from --config.

    Args:
        graph: The graph, with {date} in its path.
        out: The folder to write, with {date} in its path. By default, --previous looks among the other dates.
        fail_above: Exit with status 3 if the drift, from 0 to 1, is above this. The run is saved all the same.
    """
    require_share(fail_above)
    if fail_above is not None and (flags.blocks.previous is None or flags.method == "lossless"):
        raise InputError("--fail-above needs runs to compare: a lossy method, and --previous or {date} in --out.")
    try:
        changes = _Job(graph, out, flags, reading, run, nightly=True).do()
    except _Finished:
        told = f"The run of {run.date} is finished, in {out}. Nothing was done; --overwrite would do it again."
        print_result(run.json, {"path": out, "date": run.date, "already_finished": True}, [told])
        return
    if changes:
        check_drift(changes["drift"], fail_above)
