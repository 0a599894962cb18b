"""The commands that only read a graph: `gsum inspect` and `gsum shard`."""

from __future__ import annotations

import time
from typing import Annotated

from gsum_spark.cli.engines import command_engine, command_graph
from gsum_spark.cli.flags import (
    DEFAULT_READING,
    DEFAULT_RUN,
    DEFAULT_SESSION,
    Parameter,
    Reading,
    Run,
    Session,
)
from gsum_spark.cli.output.graphs import inspection_printout, shards_line
from gsum_spark.cli.output.text import print_result, saved, skipped_lines
from gsum_spark.engine.base import Engine
from gsum_spark.io.options import ReadOptions
from gsum_spark.storage.output import folder_output
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage


def inspect(
    graph: str,
    /,
    *,
    rows: int = 5,
    full: bool = False,
    reading: Reading = DEFAULT_READING,
    session: Session = DEFAULT_SESSION,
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
    reading: Reading = DEFAULT_READING,
    run: Run = DEFAULT_RUN,
) -> None:
    """Read a graph once, and store it packed. The folder then serves wherever a graph does.

    Args:
        graph: A file, a folder, a glob or table:NAME.
        out: The folder to write.
    """
    started, options = time.monotonic(), reading.options()
    from gsum_spark.io.graph.stored_shards import save_shards, shards_manifest

    def prepare(engine: Engine) -> ReadOptions:
        folder_output(engine, out, run.overwrite, run.work_dir, [graph, *input_paths(options)])
        return options

    with command_graph(graph, options, run, [out, run.work_dir], prepare) as opened, stage("write", {}):
        save_shards(opened, folder_output(opened.engine, out, run.overwrite, run.work_dir, opened.paths))
        result = {"path": out, **shards_manifest(opened)}
    print_result(run.json, result, [shards_line(result), *skipped_lines(result), saved(out, started)])
