"""A command's graph, and the stages of its job, kept so that the same command can go on after a kill."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from gsum_spark.api import Graph, cached_graph
from gsum_spark.engine.base import Engine
from gsum_spark.engine.session import engine_for
from gsum_spark.io.graph.layout import stored_manifest
from gsum_spark.io.graph.stored_shards import save_shards
from gsum_spark.io.options import ReadOptions
from gsum_spark.storage import checkpoints
from gsum_spark.storage.filesystem import TABLE
from gsum_spark.storage.manifest import find_manifest
from gsum_spark.storage.output import Output, folder_output
from gsum_spark.support.kernel_cache import cache_folder
from gsum_spark.support.progress import stage
from gsum_spark.support.version import __version__

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def _listing(engine: Engine, path: str) -> object:
    """None for a table, which changes without a trace."""
    if path.startswith(TABLE) or not (storage := engine.storage(path)).places(storage.resolve(path)):
        return None
    return storage.find(path)


@contextmanager
def resumed_graph(
    inputs: list[str], options: ReadOptions, method: object, output: Output, spark: SparkSession | None
) -> Iterator[Graph]:
    """The first of the `inputs` is the graph. The output is claimed meanwhile."""
    engine, folder = engine_for(spark), cache_folder()
    listings = [_listing(engine, path) for path in inputs]
    job = checkpoints.digest(inputs, listings, options, method, __version__, folder and folder.name)
    tables = [path for path, listing in zip(inputs, listings, strict=True) if listing is None]
    with output.claimed(), ExitStack() as stack:
        storage = engine.storage(output.checkpoint_folder)
        stages = stack.enter_context(checkpoints.resuming(storage, storage.resolve(output.checkpoint_folder), job))
        shards, started = f"{stages.folder}/shards", time.monotonic()
        if find_manifest(storage, shards):
            stages.tell_resumed()
            graph = stack.enter_context(cached_graph(shards, ReadOptions(), spark))
            graph._named = replace(graph._named, paths=())
        else:
            graph = stack.enter_context(cached_graph(inputs[0], options, spark))
            slow = time.monotonic() - started >= checkpoints.WORTH_KEEPING_SECONDS
            if slow and not tables and not graph._named.skipped and not stored_manifest(inputs[0], engine):
                with stage("keep", {}):
                    save_shards(graph._named, folder_output(engine, shards, True, None, ()))
        known = graph._named.checksum is not None and tables in ([], inputs[:1])
        stages.graph = (graph._named.checksum, graph.node_count) if known or not tables else time.time()
        yield graph
