"""How a command gets its graph, and `gsum shard`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_RUN, Reading, Run, Session
from gsum_spark.cli.text import print_result, saved, skipped_lines
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.progress import stage

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from gsum_spark.api import Graph
    from gsum_spark.engine.base import Engine


@contextmanager
def workplace_for(
    path: str,
    options: ReadOptions,
    session: Session,
    more_paths: list[str | None],
    check_out: Callable[[Engine], object],
    pairs: str | None = None,
    recall: Callable[[Engine], ReadOptions] | None = None,
) -> Iterator[SparkSession | None]:
    """The workplace that a graph's size and paths call for, once `check_out` is sure that the result can be written.

    `recall` gives the options with what a stored summary adds to them.
    """
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.io.graph.layout import estimated_rows

    def inspect(engine: Engine) -> float:
        check_out(engine)
        more_rows = 0 if pairs is None else estimated_rows(pairs, ReadOptions(), engine)
        return estimated_rows(path, recall(engine) if recall else options, engine) + more_rows

    nodes = options.nodes if isinstance(options.nodes, str) else None
    with workplace(session, [path, nodes, pairs, *more_paths], inspect) as spark:
        yield spark


@contextmanager
def graph_for(
    path: str,
    options: ReadOptions,
    session: Session,
    more_paths: list[str | None],
    check_out: Callable[[Engine], object],
    recall: Callable[[Engine], ReadOptions] | None = None,
) -> Iterator[Graph]:
    """The graph, read in that workplace."""
    from gsum_spark.api import cached_graph
    from gsum_spark.engine.session import engine_for

    with workplace_for(path, options, session, more_paths, check_out, None, recall) as spark:
        check_out(engine := engine_for(spark))
        with cached_graph(path, recall(engine) if recall else options, spark) as graph:
            yield graph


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
    started = time.monotonic()
    from gsum_spark.cli.printout import shards_lines
    from gsum_spark.io.graph.stored_shards import shards_manifest
    from gsum_spark.storage.output import folder_output

    check_out = partial(
        folder_output, path=out, overwrite=run.overwrite, work_dir=run.work_dir, inputs=reading.paths(graph)
    )
    with graph_for(graph, reading.options(), run, [out, run.work_dir], check_out) as opened, stage("write", {}):
        opened.save(out, overwrite=run.overwrite, work_dir=run.work_dir)
        result = {"path": out, **shards_manifest(opened._named)}
    print_result(run.json, result, [*shards_lines(result), *skipped_lines(result), saved(out, started)])
