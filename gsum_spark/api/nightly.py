"""Scheduled runs from Python."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gsum_spark.api.summary import Summary, load_summary
from gsum_spark.engine.session import engine_for
from gsum_spark.io.options import session_of
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.workflows.comparison.diff import check_drift
from gsum_spark.workflows.config import nightly_values
from gsum_spark.workflows.job import AlreadyFinished, SummaryJob

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True, kw_only=True)
class NightlyRun:
    """What `nightly` returns."""

    path: str  # the summary's folder
    date: str  # as YYYY-MM-DD
    already_finished: bool  # whether the folder held this date's summary, so that nothing was done
    summary: Summary
    diff: dict[str, Any] | None  # as `Diff.to_dict` has it; None if this run was not compared with an earlier one

    @property
    def drift(self) -> float | None:
        """From 0 to 1: how far this run is from the one before. None if they were not compared."""
        return None if self.diff is None else float(self.diff["drift"])


def nightly(
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    date: str | datetime.date | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> NightlyRun:
    """Summarize a date's graph, compare it with the run before, and save both, as `gsum nightly` does.

    A date that is finished is left alone, and a run that was killed goes on from its checkpoints.

    Args:
        config: A TOML file as for `--config`, or a dict with its keys. `master`, `conf`, `json` and `quiet` belong to
            the command line, and are not used.
        date: The day that {date} stands for in paths; by default today.
        spark: The session to work on. Without one, all work stays in this process.
        options: Keys of the config, which overrule it. `graph` may also be a table, as for `read_graph`.

    Raises:
        Alert: If the drift is above `fail_above`. The run is saved all the same, and is the alert's `run`.

    Example:
        run = gs.nightly(graph="edges/{date}", out="summaries/{date}", date="2030-01-31", spark=spark)
    """
    day = date.date() if isinstance(date, datetime.datetime) else date
    job = SummaryJob.of(nightly_values(config, options | {"date": day}), nightly=True)
    engine = engine_for(spark := session_of(job.graph) or spark)
    try:
        changes, finished = job.run(engine).diff, False
    except AlreadyFinished:
        changes, finished = job.stored_diff(engine), True
    summary = load_summary(job.out, spark=spark)
    run = NightlyRun(path=job.out, date=str(job.date), already_finished=finished, summary=summary, diff=changes)
    check_drift(None if finished else run.drift, job.fail_above, run)
    return run
