"""`gsum summarize`, and `gsum nightly`, which also compares with the run before."""

from __future__ import annotations

import time
from typing import Annotated, Any

from gsum_spark.cli.engines import command_engine
from gsum_spark.cli.flags import MethodFlags, Parameter, Reading, Run
from gsum_spark.cli.output.summaries import job_printout
from gsum_spark.cli.output.text import print_result
from gsum_spark.storage.manifest import REPORT


def _run(given: dict[str, Any], run: Run, *, nightly: bool) -> None:
    started = time.monotonic()
    from gsum_spark.workflows.comparison.diff import check_drift
    from gsum_spark.workflows.job import AlreadyFinished, SummaryJob

    job = SummaryJob.of(given | {key: getattr(run, key) for key in ("date", "overwrite", "work_dir")}, nightly=nightly)
    try:
        with command_engine(run, job.paths, job.check) as engine:
            described, files, diff = job.run(engine)
    except AlreadyFinished:
        told = f"The run of {job.date} is finished, in {job.out}. Nothing was done; --overwrite would do it again."
        print_result(run.json, {"path": job.out, "date": job.date, "already_finished": True}, [told])
        return
    result = {"path": job.out, "report": files.get(REPORT), **described}
    result |= {"already_finished": False, "diff": diff} if nightly else {}
    print_result(run.json, result, job_printout(result, files, started))
    check_drift(diff["drift"] if diff else None, job.fail_above)


def summarize(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    seed: int = 0,
    report: Annotated[bool, Parameter(negative="--no-report")] = True,
    method: MethodFlags = MethodFlags(),
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Summarize a graph: into blocks of nodes that link alike, without loss, to a chosen size, or without its noise.

    Args:
        graph: A file, a folder, a glob or table:NAME. Or a folder from gsum shard.
        out: The folder to write.
        seed: The same graph, options and seed give the same summary.
        report: Whether the folder gets a report.html.
    """
    own = {"graph": graph, "out": out, "seed": seed, "report": report}
    _run(own | method.given() | reading.given(), run, nightly=False)


def nightly(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    fail_above: Annotated[float | None, Parameter(metavar="DRIFT")] = None,
    seed: int = 0,
    report: Annotated[bool, Parameter(negative="--no-report")] = True,
    method: MethodFlags = MethodFlags(),
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Summarize a date's graph, compare it with the run before, and report. A finished date is left alone.

    Usually all options come from --config.

    Args:
        graph: The graph, with {date} in its path.
        out: The folder to write, with {date} in its path. By default, --previous looks among the other dates.
        fail_above: Exit with status 3 if the drift, from 0 to 1, is above this. The run is saved all the same.
        seed: The same graph, options and seed give the same summary.
        report: Whether the folder gets a report.html.
    """
    own = {"graph": graph, "out": out, "seed": seed, "report": report, "fail_above": fail_above}
    _run(own | method.given() | reading.given(), run, nightly=True)
