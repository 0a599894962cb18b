"""`gsum classify`."""

from __future__ import annotations

from typing import Annotated

from gsum_spark.cli.engines import command_graph, table_files
from gsum_spark.cli.flags import Parameter, Reading, Run
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted


def classify(
    summary: str,
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Place new nodes into the blocks of a summary, without fitting them again.

    Args:
        summary: A summary in blocks.
        graph: The new nodes' edges, with or without the old ones. By default, read as the summary's graph was.
        out: Each node of the graph with its block: a .tsv or .csv file, or a .parquet folder.
    """
    from gsum_spark.methods.run import classifier_of
    from gsum_spark.summary.stored import open_summary

    options = reading.options()
    inputs = [summary, graph, *input_paths(options)]

    def prepare(engine: Engine) -> ReadOptions:
        table_files(engine, run, {"--out": out}, inputs)
        classifier_of(stored := open_summary(summary, engine))
        return options.recalling(stored.manifest)

    with command_graph(graph, options, run, [summary, out, run.work_dir], prepare) as opened:
        stored = open_summary(summary, opened.engine)
        table, counts = classifier_of(stored).classify(stored, opened)
        with stage("write", {}):
            table_files(opened.engine, run, {"--out": out}, inputs)[0].write(table)
    new, doubtful = counts["new_nodes"], counts["doubtful_nodes"]
    told = [
        f"Placed {counted(new, 'new node')}" + f", {doubtful:,} of them with a margin under 1 bit" * bool(new) + ".",
        f"Wrote {out}, which also has the stored blocks of {counted(counts['nodes'] - new, 'known node')}.",
    ]
    print_result(run.json, {"path": out, **counts}, told)
