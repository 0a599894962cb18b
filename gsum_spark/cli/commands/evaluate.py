"""`gsum evaluate`."""

from __future__ import annotations

from typing import Annotated

from gsum_spark.cli.engines import command_engine
from gsum_spark.cli.flags import (
    DEFAULT_READING,
    DEFAULT_SESSION,
    Parameter,
    Reading,
    Session,
)
from gsum_spark.cli.output.summaries import evaluation_printout
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import input_paths


def evaluate(
    summary: str,
    graph: str,
    /,
    *,
    truth: Annotated[str | None, Parameter(metavar="LABELS")] = None,
    truth_label: Annotated[str | None, Parameter(metavar="COL")] = None,
    triangles: Annotated[bool, Parameter(negative="--no-triangles")] = True,
    seed: int = 0,
    reading: Reading = DEFAULT_READING,
    session: Session = DEFAULT_SESSION,
) -> None:
    """Tell how far to trust a summary: its errors against a graph, and its size.

    Args:
        summary: A summary of any method.
        graph: The graph that it was made from, or another on its nodes. By default, read as that one was.
        truth: A table of node ids and their true labels, for NMI and ARI.
        truth_label: Its column of labels; by default the first that is not the ids.
        triangles: Whether to count the graph's triangles, which on Spark needs the GraphFrames jar.
        seed: The seed of the search for the cut norm.
    """
    require_whole("--seed", seed, 0)
    options = reading.options()
    if options.labels:
        raise InputError("evaluate takes its labels from --truth and --truth-label, not from --label.")
    from gsum_spark.io.graph.layout import estimated_rows
    from gsum_spark.io.graph.node_tables import open_truth
    from gsum_spark.io.graph.reader import open_graph
    from gsum_spark.io.hints import Hints
    from gsum_spark.summary.evaluation import evaluate_summary
    from gsum_spark.summary.stored import open_summary

    def check(engine: Engine) -> float:
        manifest = open_summary(summary, engine).manifest
        if truth is not None:
            open_truth(truth, truth_label, engine, Hints())
        return max(estimated_rows(graph, options.recalling(manifest), engine), int(manifest["tables"]["superedges"]))

    with command_engine(session, [summary, graph, *input_paths(options), truth], check) as engine:
        stored = open_summary(summary, engine)
        with open_graph(graph, options.recalling(stored.manifest), engine) as opened:
            result = evaluate_summary(stored, opened, truth, truth_label, triangles, seed)
    print_result(session.json, {"path": summary, **result}, evaluation_printout(result))
