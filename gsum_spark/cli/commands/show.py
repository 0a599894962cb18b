"""`gsum show`."""

from __future__ import annotations

from collections.abc import Sequence

from gsum_spark.cli.engines import command_engine
from gsum_spark.cli.flags import DEFAULT_SESSION, Session
from gsum_spark.cli.output.graphs import shards_line
from gsum_spark.cli.output.search import describe_index, index_lines
from gsum_spark.cli.output.text import print_result
from gsum_spark.storage.manifest import INDEX, SHARDS, find_manifest, read_manifest
from gsum_spark.support.errors import require_whole
from gsum_spark.support.text import TextTable, counted, graph_words


def show(path: str, /, *, top: int = 10, session: Session = DEFAULT_SESSION) -> None:
    """Print what a stored summary, an index, a folder of shards or a packed file holds.

    Args:
        path: What gsum summarize, gsum index, gsum shard or gsum pack wrote.
        top: How many of the largest supernodes to list.
    """
    from gsum_spark.methods.run import describe, printout
    from gsum_spark.summary.stored import open_summary

    require_whole("--top", top, 0)
    with command_engine(session, [path]) as engine:
        storage = engine.storage(path)
        if path.endswith(".gsum") and not storage.is_folder(storage.resolve(path)):
            from gsum_spark.summary.archive.file import packed_header

            facts, nodes, parts = packed_header(engine, path)
            result = {"path": path, "kind": "packed graph", "nodes": nodes, "parts": parts, **facts._asdict()}
            result["checksum"] = f"{facts.checksum:016x}"
            lines: Sequence[str | TextTable] = [
                f"{graph_words(result | {'edges': facts.links})}, packed in {counted(parts, 'part')}."
            ]
        elif (kind := (find_manifest(storage, storage.resolve(path)) or {}).get("kind")) == SHARDS:
            result = {"path": path, **read_manifest(storage, path, SHARDS)}
            lines = [shards_line(result)]
        elif kind == INDEX:
            from gsum_spark.search.index.manifest import read_index

            result = {"path": path, **describe_index(read_index(storage, path))}
            lines = index_lines(result)
        else:
            result = {"path": path, **describe(open_summary(path, engine), top)}
            lines = printout(result)
    print_result(session.json, result, lines)
