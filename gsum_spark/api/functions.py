"""What can be done with a graph: summarize it, once or every night, evaluate a summary, and find similar nodes."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, overload

from gsum_spark.api.facade import unwrap
from gsum_spark.api.graph import Graph, keeping
from gsum_spark.api.summary import Summary, load_summary
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import ComputedTable, Table
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.options import Column, session_of
from gsum_spark.methods import run as methods
from gsum_spark.methods.lossless.label_scores import label_scores
from gsum_spark.methods.lossless.options import SHUFFLES, Lossless
from gsum_spark.methods.registry import DEFAULT, method_for
from gsum_spark.search.options import MAX_PAIRS, Similarity
from gsum_spark.search.similar_nodes import similar_pairs
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.summary.stored import series_of
from gsum_spark.support.errors import require_whole
from gsum_spark.workflows.comparison.alerts import stored_diff
from gsum_spark.workflows.compiling import compile_into
from gsum_spark.workflows.config import each_night, nightly_values
from gsum_spark.workflows.job import AlreadyFinished, SummaryJob, raise_alerts, telling_alerts

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    _Config = PathLike | Mapping[str, Any] | None
    _Day = str | datetime.date


def summarize(graph: Graph, method: Any = None, *, seed: int = 0) -> Summary:
    """Summarize a graph where it was read: on its Spark session, or in this process.

    Args:
        graph: What `read_graph` or a `Graph.from_` method returned.
        method: The method with its options, such as `KSummary(k=50)`; by default `Blocks()`.
        seed: The same graph, method and seed give the same summary.

    Example:
        summary = gs.summarize(gs.read_graph("edges.parquet", spark=spark), gs.Blocks(max_k=30))
    """
    options = DEFAULT.options() if method is None else method
    if isinstance(previous := getattr(options, "previous", None), Summary):
        options = replace(options, previous=unwrap(previous, Summary))
    require_whole("--seed", seed, 0)
    return Summary(methods.summarize(keeping(graph, getattr(options, "keep", None)), options, int(seed)))


def _named(graph: Graph, seed: int = 0) -> NamedGraph:
    require_whole("--seed", seed, 0)
    return unwrap(graph, Graph)


def similar(graph: Graph, jaccard: float = 0.5, *, max_pairs: int = MAX_PAIRS, seed: int = 0) -> Table:
    """List the pairs of nodes (`src`, `dst`) whose neighbours are at least this similar, with their exact `jaccard`.

    Minhash bands miss about 2% of the pairs just at the threshold, and fewer above it.

    Raises:
        InputError: If there are more than `max_pairs`.
    """
    options, named = Similarity(jaccard, max_pairs), _named(graph, seed)
    with named.cached():
        return similar_pairs(named, options, int(seed))


def score_labels(graph: Graph, method: Lossless | None = None, *, shuffles: int = SHUFFLES, seed: int = 0) -> Table:
    """Score how well each `label` that the graph was read with fits its structure.

    A row has the label's `gain` in compression over random shuffles of it, and the `spread` of those shuffles.
    """
    require_whole("--shuffles", shuffles, 2)
    with (named := _named(graph, seed)).cached():
        return ComputedTable.of(label_scores(named, method or Lossless(), shuffles, int(seed)))


def evaluate(
    summary: Summary,
    graph: Graph,
    *,
    truth: Any = None,
    truth_label: Column | None = None,
    triangles: bool = True,
    seed: int = 0,
) -> dict[str, Any]:
    """Measure how far a summary is from a graph, and how large it is. docs/evaluate.md lists the keys.

    Args:
        summary: Made or loaded with the Spark session that the graph was read with, or both without one.
        graph: The graph that it was made from, or another on the same nodes.
        truth: A table of node ids and their true labels, for the `nmi`, `ami` and `ari` of every level.
        truth_label: Its column of labels; by default the first that is not the ids.
        triangles: Whether to count the graph's triangles.
        seed: The seed of the search for the cut norm.
    """
    from gsum_spark.summary.evaluation import evaluate_summary

    return evaluate_summary(unwrap(summary, Summary), _named(graph, seed), truth, truth_label, triangles, int(seed))


def classify(summary: Summary, graph: Graph) -> Table:
    """Place the graph's new nodes into the blocks or communities of a summary, without fitting them again.

    The table has a row for each node of the graph: `id`, `supernode`, `stable_id`, `margin`, and whether it is `new`,
    and its groups in `level_1` and so on. The graph needs only the new nodes' edges. It must have the summary's
    direction, and weights if those were fitted.
    """
    stored = unwrap(summary, Summary)
    with (named := _named(graph)).cached():
        return methods.classifier_of(stored).classify(stored, named)[0]


def timeline(
    graph: Graph,
    every: str | datetime.timedelta | None = None,
    *,
    false_alarms: float | None = None,
    previous: Summary | PathLike | None = None,
    method: Any = None,
    seed: int = 0,
) -> Summary:
    """Summarize a log, and say what was expected of each window, each pair of supernodes and each pair of nodes.

    The summary has the tables `windows`, `traffic` and `events`, and its alerts are in `manifest["timeline"]`. No
    `Alert` is raised: the key `new_alerts` there counts those that the previous timeline did not have.

    Args:
        graph: Read with `time=`.
        every: The length of a window, such as "1h"; by default that of the previous timeline.
        false_alarms: The share of ordinary windows that may raise an alert; by default 0.01.
        previous: A timeline to go on from. Only the graph's rows that are later than its last one count.
        method: A lossy method with its options; by default `Blocks()`.
        seed: The same graph, options and seed give the same timeline.

    Example:
        summary = gs.timeline(gs.read_graph("flows.parquet", time="seen", spark=spark), every="1h")
    """
    from gsum_spark.workflows.timeline.job import TimelineJob

    named, options = _named(graph, seed), DEFAULT.options() if method is None else method
    earlier = getattr(options, "previous", None) if previous is None else previous
    earlier = unwrap(earlier, Summary) if isinstance(earlier, Summary) else earlier
    series = series_of(earlier, named.engine, method_for(options).name)
    job = TimelineJob.of(every, false_alarms, options, int(seed), series)
    whole: AbstractContextManager[NamedGraph] = nullcontext(named)
    if job.earlier and named.span and graph._origin:  # noqa: SLF001
        whole = job.reading(*graph._origin, named.engine)  # noqa: SLF001
    with whole as opened, job.made(opened) as made:
        return Summary(made)


def outliers(
    summary: Summary, graph: Graph, *, of: Literal["edges", "nodes"] = "edges", top: int | None = None
) -> Table:
    """List what a lossy summary explains worst, the most surprising first, with `surprise` in bits and a `reason`.

    Args:
        summary: Made or loaded with the Spark session that the graph was read with, or both without one.
        graph: The graph that it was made from, or a later one.
        of: Whether to rank edges, as `src` and `dst`, or nodes, as `id`.
        top: Keep only so many; by default all.
    """
    from gsum_spark.workflows.outliers.run import find_outliers

    with (named := _named(graph)).cached():
        return find_outliers(unwrap(summary, Summary), named, of, top)


def compile_kernels(out: PathLike | None = None) -> Path:
    """Compile all kernels ahead, as `gsum compile` does, and return their folder.

    Args:
        out: The folder for them, which the variable GSUM_KERNELS must then name; by default in gsum's installation.
    """
    return compile_into(out)[0]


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


@overload
def nightly(
    config: _Config = None, *, from_: _Day, to: _Day | None = None, spark: SparkSession | None = None, **options: Any
) -> list[NightlyRun]: ...
@overload
def nightly(
    config: _Config = None,
    *,
    date: _Day | None = None,
    from_: None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> NightlyRun: ...
def nightly(
    config: PathLike | Mapping[str, Any] | None = None,
    *,
    date: str | datetime.date | None = None,
    from_: str | datetime.date | None = None,
    to: str | datetime.date | None = None,
    spark: SparkSession | None = None,
    **options: Any,
) -> NightlyRun | list[NightlyRun]:
    """Summarize a date's graph, compare it with the run before, and save both, as `gsum nightly` does.

    A date that is finished is left alone, and a run that was killed goes on from its checkpoints.

    Args:
        config: A TOML file as for `--config`, or a dict with its keys. `master`, `remote`, `conf`, `json` and `quiet`
            belong to the command line, and are not used.
        date: The day that {date} stands for in paths; by default today.
        from_: Run each date from this one on, and return a list of the runs.
        to: The last date of that range; by default today.
        spark: The session to work on. Without one, all work stays in this process.
        options: Keys of the config, which overrule it. `graph` may also be a table, as for `read_graph`.

    Raises:
        Alert: If a drift is above `fail_above`, or unusual by `false_alarms`. All dates are run and saved all the same,
            and the alert's `run` is what would have been returned.

    Example:
        run = gs.nightly(graph="edges/{date}", out="summaries/{date}", date="2030-01-31", spark=spark)
    """
    dates = {"date": date, "from": from_, "to": to}
    days = {
        key: day.date() if isinstance(day, datetime.datetime) else day for key, day in dates.items() if day is not None
    }
    values, runs, alerts = nightly_values(config, options | days), [], dict[str, str | None]()
    for job in [SummaryJob.of(own, nightly=True) for own in each_night(values)]:
        engine = engine_for(spark := session_of(job.graph) or spark)
        try:
            with telling_alerts(alerts):
                changes, finished = job.run(engine).diff, False
        except AlreadyFinished:
            changes, finished = stored_diff(job.out, engine), True
        alerts[str(job.date)] = None if finished else (changes or {}).get("alert")
        summary = load_summary(job.out, spark=spark)
        runs.append(
            NightlyRun(path=job.out, date=str(job.date), already_finished=finished, summary=summary, diff=changes)
        )
    result = runs if "from" in values else runs[0]
    raise_alerts(alerts, result)
    return result
