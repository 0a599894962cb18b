"""The commands that ask which nodes are alike: `similar` and `score-labels`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, DEFAULT_SESSION, Reading, Run, Session
from gsum_spark.cli.graphs import graph_for
from gsum_spark.cli.text import print_result, table_lines
from gsum_spark.methods.lossless.options import SHUFFLES, Lossless
from gsum_spark.search.similar_nodes.options import MAX_PAIRS, Similarity
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine
    from gsum_spark.io.table_file import TableFile

_CLEAR = 3  # spreads above the shuffles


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
    Similarity(jaccard, max_pairs)
    from gsum_spark import api
    from gsum_spark.cli.workplace import table_files

    def file(engine: Engine) -> TableFile:
        return table_files(engine, run, {"--out": out}, reading.paths(graph))[0]

    with graph_for(graph, reading.options(), run, [out, run.work_dir], file) as opened:
        pairs = api.similar(opened, jaccard, max_pairs=max_pairs, seed=seed)
        with stage("write", {}):
            file(opened._named.engine).write(pairs)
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
    method = Lossless(bands=bands)
    if reading.nodes and not reading.label:
        raise InputError("Name the columns to score with --label.")
    from gsum_spark import api

    with graph_for(graph, reading.options(whole_weights=True), session, [], lambda _: None) as opened:
        scores = api.score_labels(opened, method, shuffles=shuffles, seed=seed).to_arrow().to_pylist()
    cells = [
        [
            *(f"{score['gain']:.1%}", f"{score['spread']:.1%}", f"{score['actual']:.3f}", f"{score['shuffled']:.3f}"),
            *(f"{score['kinds']:,}", score["label"]),
            "fits the structure" if score["gain"] > _CLEAR * score["spread"] + 1e-9 else "no better than chance",
        ]
        for score in scores
    ]
    lines = table_lines(["Gain", "Spread", "Actual", "Shuffled", "Kinds", "Label", ""], cells, numeric=5)
    key = (
        f"Actual and Shuffled are shares of bits saved. Spread is the standard deviation of {shuffles} shuffles' gains."
    )
    print_result(session.json, {"shuffles": shuffles, "labels": scores}, [*lines, key])
