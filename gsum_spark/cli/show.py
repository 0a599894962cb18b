"""`gsum show`."""

from gsum_spark.cli.flags import DEFAULT_SESSION, Session
from gsum_spark.cli.text import print_result
from gsum_spark.support.errors import require_whole
from gsum_spark.support.text import counted, graph_words


def show(path: str, /, *, top: int = 10, session: Session = DEFAULT_SESSION) -> None:
    """Print what a stored summary, an index, a folder of shards or a packed file holds.

    Args:
        path: What gsum summarize, gsum index, gsum shard or gsum pack wrote.
        top: How many of the largest supernodes to list.
    """
    require_whole("--top", top, 0)
    from gsum_spark.cli.printout import describe, shards_lines, summary_lines
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.engine.session import engine_for
    from gsum_spark.storage.manifest import INDEX, SHARDS, find_manifest, read_manifest
    from gsum_spark.summary.stored import load_summary

    with workplace(session, [path], lambda _: 0) as spark:
        storage = engine_for(spark).storage(path)
        if path.endswith(".gsum") and not storage.is_folder(storage.resolve(path)):
            from gsum_spark.summary.archive.file import packed_header

            facts, nodes, parts = packed_header(engine_for(spark), path)
            result = {"path": path, "kind": "packed graph", "nodes": nodes, "parts": parts, **facts._asdict()}
            result["checksum"] = f"{facts.checksum:016x}"
            lines = [f"{graph_words(result | {'edges': facts.links})}, packed in {counted(parts, 'part')}."]
        elif (kind := (find_manifest(storage, storage.resolve(path)) or {}).get("kind")) == SHARDS:
            result = {"path": path, **read_manifest(storage, path, SHARDS)}
            lines = shards_lines(result)
        elif kind == INDEX:
            from gsum_spark.cli.printout_search import describe_index, index_lines
            from gsum_spark.search.manifest import read_index

            result = {"path": path, **describe_index(read_index(storage, path))}
            lines = index_lines(result)
        else:
            result = {"path": path, **describe(load_summary(path, spark=spark), top)}
            lines = summary_lines(result)
    print_result(session.json, result, lines)
