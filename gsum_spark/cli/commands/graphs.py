"""The commands that take a graph and make no summary: `inspect`, `shard`, `similar` and `score-labels`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Annotated

from gsum_spark.cli.engines import command_engine, command_graph, table_files
from gsum_spark.cli.flags import Keep, Parameter, Reading, Run, Session
from gsum_spark.cli.output.printouts import inspection_printout, label_scores_printout, shards_line
from gsum_spark.cli.output.text import print_result, saved, skipped_lines
from gsum_spark.engine.base import Engine
from gsum_spark.io.options import ReadOptions
from gsum_spark.methods.lossless.options import SHUFFLES, Lossless
from gsum_spark.search.options import MAX_PAIRS, Similarity
from gsum_spark.storage.output import folder_output
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


def inspect(
    graph: str, /, *, rows: int = 5, full: bool = False, reading: Reading = Reading(), session: Session = Session()
) -> None:
    """Show how a graph will be read. Of a large one, only the start is looked at.

    Args:
        graph: A file, a folder, a glob, or table:NAME.
        rows: How many rows to show.
        full: Read and check all rows, however many they are.
    """
    from gsum_spark.io.graph.inspection import inspection
    from gsum_spark.io.graph.layout import estimated_rows

    require_whole("--rows", rows, 0, 1000)
    options = reading.options()
    paths = [graph, *input_paths(options)]
    with command_engine(session, paths, lambda local: estimated_rows(graph, options, local) if full else 0) as engine:
        result = {"path": graph, **inspection(graph, options, engine, rows, full)}
    print_result(session.json, result, inspection_printout(result))
    if "error" in result:
        raise InputError(result["error"])


def shard(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="DIR")],
    keep: Keep = None,
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Read a graph once, and store it packed. The folder then serves wherever a graph does.

    Args:
        graph: A file, a folder, a glob or table:NAME.
        out: The folder to write.
    """
    started, options = time.monotonic(), replace(reading.options(keeps_times=True), keep=tuple(keep or ()))
    from gsum_spark.io.graph.stored_shards import save_shards, shards_manifest

    def prepare(engine: Engine) -> ReadOptions:
        folder_output(engine, out, run.overwrite, run.work_dir, [graph, *input_paths(options)])
        return options

    with command_graph(graph, options, run, [out, run.work_dir], prepare) as opened, stage("write", {}):
        save_shards(opened, folder_output(opened.engine, out, run.overwrite, run.work_dir, opened.paths))
        result = {"path": out, **shards_manifest(opened)}
    print_result(run.json, result, [shards_line(result), *skipped_lines(result), saved(out, started)])


def similar(
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    jaccard: float = 0.5,
    max_pairs: int = MAX_PAIRS,
    seed: int = 0,
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """List the pairs of nodes with like neighbours.

    Args:
        graph: An edge list, or a folder from gsum shard.
        out: The table to write: a .tsv or .csv file, or a .parquet folder.
        jaccard: The least share of two nodes' neighbours that both have.
        max_pairs: Stop, and say so, if there are more pairs than this.
        seed: The same graph, options and seed give the same pairs.
    """
    from gsum_spark.search.similar_nodes import similar_pairs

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
    reading: Reading = Reading(),
    session: Session = Session(),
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
