"""`gsum summarize`; `gsum nightly`, which also compares with the run before; and `gsum classify`, for new nodes."""

from __future__ import annotations

import time
from typing import Annotated, Any

from gsum_spark.cli.engines import command_engine, command_graph, table_files
from gsum_spark.cli.flags import Level, MethodFlags, Parameter, Reading, Run
from gsum_spark.cli.output.printouts import job_printout
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.io.options import ReadOptions
from gsum_spark.storage.manifest import REPORT
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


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
    """Summarize a graph: into blocks or communities, without loss, to a chosen size, or without its noise.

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


def classify(
    summary: str,
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    level: Level = 0,
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Place new nodes into the blocks or communities of a summary, without fitting them again.

    Args:
        summary: A summary in blocks or communities.
        graph: The new nodes' edges, with or without the old ones. By default, read as the summary's graph was.
        out: Each node of the graph with its supernode: a .tsv or .csv file, or a .parquet folder.
    """
    from gsum_spark.methods.run import classifier_of
    from gsum_spark.summary.stored import open_summary

    options = reading.options()
    inputs = [summary, graph, *input_paths(options)]

    def prepare(engine: Engine) -> ReadOptions:
        table_files(engine, run, {"--out": out}, inputs)
        classifier_of(stored := open_summary(summary, engine))
        stored.require_level(level)
        return options.recalling(stored.manifest)

    with command_graph(graph, options, run, [summary, out, run.work_dir], prepare) as opened:
        stored = open_summary(summary, opened.engine).at_level(level)
        table, counts = (method := classifier_of(stored)).classify(stored, opened)
        with stage("write", {}):
            table_files(opened.engine, run, {"--out": out}, inputs)[0].write(table)
    new, doubtful = counts["new_nodes"], counts["doubtful_nodes"]
    known = counted(counts["nodes"] - new, "known node")
    told = [
        f"Placed {counted(new, 'new node')}" + f", {doubtful:,} of them with a margin under 1 bit" * bool(new) + ".",
        f"Wrote {out}, which also has the stored {method.words(stored.manifest)[1]} of {known}.",
    ]
    print_result(run.json, {"path": out, **counts}, told)
