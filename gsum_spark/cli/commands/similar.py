"""The commands that ask which nodes are alike: `gsum similar` and `gsum score-labels`."""

from __future__ import annotations

from typing import Annotated

from gsum_spark.cli.engines import command_graph, table_files
from gsum_spark.cli.flags import (
    DEFAULT_READING,
    DEFAULT_RUN,
    DEFAULT_SESSION,
    Parameter,
    Reading,
    Run,
    Session,
)
from gsum_spark.cli.output.graphs import label_scores_printout
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.io.options import ReadOptions
from gsum_spark.methods.lossless.options import SHUFFLES, Lossless
from gsum_spark.search.similar_nodes.options import MAX_PAIRS, Similarity
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


def similar(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    jaccard: float = 0.5,
    max_pairs: int = MAX_PAIRS,
    seed: int = 0,
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """List the pairs of nodes with like neighbours.

    Args:
        graph: An edge list, or a folder from gsum shard.
        out: The table to write: a .tsv or .csv file, or a .parquet folder.
        jaccard: The least share of two nodes' neighbours that both have.
        max_pairs: Stop, and say so, if there are more pairs than this.
        seed: The same graph, options and seed give the same pairs.
    """
    from gsum_spark.search.similar_nodes.pairs import similar_pairs

    require_whole("--seed", seed, 0)
    similarity, options = Similarity(jaccard, max_pairs), reading.options()
    inputs = [graph, *input_paths(options)]

    def prepare(engine: Engine) -> ReadOptions:
        table_files(engine, run, {"--out": out}, inputs)
        return options

    with command_graph(graph, options, run, [out, run.work_dir], prepare) as opened:
        pairs = similar_pairs(opened, similarity, seed)
        with stage("write", {}):
            table_files(opened.engine, run, {"--out": out}, inputs)[0].write(pairs)
    told = f"Wrote {counted(len(pairs), 'pair')} with a Jaccard similarity of {jaccard:g} or more to {out}."
    print_result(run.json, {"path": out, "pairs": len(pairs), "jaccard": jaccard}, [told])


def score_labels(
    graph: str,
    /,
    *,
    shuffles: int = SHUFFLES,
    bands: int | None = None,
    seed: int = 0,
    reading: Reading = DEFAULT_READING,
    session: Session = DEFAULT_SESSION,
) -> None:
    """Tell how well each --label column of --nodes fits the graph's structure.

    Args:
        graph: An edge list, or a folder from gsum shard.
        shuffles: How many shuffles of each labelling it is held against.
        bands: The resolution of the summaries, as for summarize.
        seed: The same graph, options and seed give the same scores.
    """
    from gsum_spark.api import functions
    from gsum_spark.api.graph import Graph

    method, options = Lossless(bands=bands), reading.options(whole_weights=True)
    if options.nodes and not options.labels:
        raise InputError("Name the columns to score with --label.")
    with command_graph(graph, options, session, [], lambda _: options) as opened:
        scores = functions.score_labels(Graph(opened), method, shuffles=shuffles, seed=seed).to_arrow().to_pylist()
    print_result(session.json, {"shuffles": shuffles, "labels": scores}, label_scores_printout(scores, shuffles))
