"""`gsum classify`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, Reading, Run
from gsum_spark.cli.graphs import graph_for
from gsum_spark.cli.text import print_result
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine
    from gsum_spark.io.options import ReadOptions
    from gsum_spark.io.table_file import TableFile


def classify(
    summary: str,
    graph: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Place new nodes into the blocks of a summary, without fitting them again.

    Args:
        summary: A summary in blocks.
        graph: The new nodes' edges, with or without the old ones. By default, read as the summary's graph was.
        out: Each node of the graph with its block: a .tsv or .csv file, or a .parquet folder.
    """
    options = reading.options()
    from gsum_spark.cli.workplace import table_files
    from gsum_spark.methods.blocks.classify import classify_nodes
    from gsum_spark.methods.blocks.previous import require_blocks
    from gsum_spark.summary.stored import stored_summary

    def file(engine: Engine) -> TableFile:
        return table_files(engine, run, {"--out": out}, [summary, *reading.paths(graph)])[0]

    def recall(engine: Engine) -> ReadOptions:
        require_blocks(stored := stored_summary(summary, engine))
        return options.recalling(stored.manifest)

    with graph_for(graph, options, run, [summary, out, run.work_dir], file, recall=recall) as opened:
        engine = opened._named.engine
        table, counts = classify_nodes(stored_summary(summary, engine), opened._named)
        with stage("write", {}):
            file(engine).write(table)
    new, doubtful = counts["new_nodes"], counts["doubtful_nodes"]
    told = [
        f"Placed {counted(new, 'new node')}" + f", {doubtful:,} of them with a margin under 1 bit" * bool(new) + ".",
        f"Wrote {out}, which also has the stored blocks of {counted(counts['nodes'] - new, 'known node')}.",
    ]
    print_result(run.json, {"path": out, **counts}, told)
