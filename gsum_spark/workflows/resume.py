"""Reading a job's graph with checkpoints, so that the same job can go on after a kill."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from gsum_spark.engine.base import Engine
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.graph.layout import stored_manifest
from gsum_spark.io.graph.reader import open_graph
from gsum_spark.io.graph.stored_shards import save_shards
from gsum_spark.io.options import ReadOptions
from gsum_spark.storage import checkpoints
from gsum_spark.storage.filesystem import TABLE, File
from gsum_spark.storage.manifest import find_manifest
from gsum_spark.storage.output import Output, folder_output
from gsum_spark.support.progress import stage


def _files(engine: Engine, source: Any) -> list[File] | None:
    """List an input's files, or return None for a table or a DataFrame, which can change without a trace."""
    if not isinstance(source, str) or source.startswith(TABLE):
        return None
    storage = engine.storage(source)
    return storage.find(source) if storage.places(storage.resolve(source)) else None


@contextmanager
def resumable_graph(
    inputs: list[Any], options: ReadOptions, settings: object, output: Output, engine: Engine
) -> Iterator[NamedGraph]:
    """Give the cached graph, which is the first of the `inputs`, and keep checkpoints within the context.

    A checkpoint is used only by a job with the same inputs, `options` and other `settings`. The output is claimed.
    """
    files = [_files(engine, source) for source in inputs]
    job = checkpoints.digest(inputs, files, options, settings, checkpoints.code_digest())
    with output.claimed(), ExitStack() as stack:
        storage = engine.storage(output.checkpoint_folder)
        kept = stack.enter_context(checkpoints.resuming(storage, storage.resolve(output.checkpoint_folder), job))
        shards, started = f"{kept.folder}/shards", time.monotonic()
        if find_manifest(storage, shards):
            kept.tell_resumed()
            graph = replace(stack.enter_context(open_graph(shards, ReadOptions(), engine)), paths=())
        else:
            graph = stack.enter_context(open_graph(inputs[0], options, engine))
            slow = time.monotonic() - started >= checkpoints.WORTH_KEEPING_SECONDS
            if slow and None not in files and not graph.skipped and not stored_manifest(inputs[0], engine):
                with stage("keep", {}):
                    save_shards(graph, folder_output(engine, shards, True, None, ()))
        # If only the graph has no files, its checksum tells whether it changed. Else nothing does, and nothing resumes.
        known = None not in files or (graph.checksum is not None and None not in files[1:])
        kept.graph = (graph.checksum, graph.sharded.nodes) if known else time.time()
        yield graph
