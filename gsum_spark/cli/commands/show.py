"""The commands that hand what is stored to people and to other programs: `show`, `report` and `export`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

from gsum_spark.cli.engines import command_engine
from gsum_spark.cli.flags import Parameter, Run, Session
from gsum_spark.cli.output.graphs import shards_line
from gsum_spark.cli.output.search import describe_index, index_lines
from gsum_spark.cli.output.text import print_result
from gsum_spark.storage.manifest import INDEX, REPORT, SHARDS, find_manifest, read_manifest
from gsum_spark.support.errors import require_whole
from gsum_spark.support.progress import stage
from gsum_spark.support.text import TextTable, counted, graph_words


def show(path: str, /, *, top: int = 10, session: Session = Session()) -> None:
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


def report(
    summary: str, /, *, out: Annotated[str | None, Parameter(metavar="FILE.html")] = None, run: Run = Run()
) -> None:
    """Make a summary's report: one file to look at, which works offline.

    Args:
        summary: A summary of any method.
        out: The file to write. By default, the summary's own report.html is made again.
    """
    from gsum_spark.api.summary import Summary
    from gsum_spark.summary.stored import open_summary

    own = f"{summary.rstrip('/')}/{REPORT}"
    path = own if out is None else out
    with command_engine(run, [summary, path]) as engine:
        Summary(open_summary(summary, engine)).report(path, overwrite=run.overwrite or path == own)
    print_result(run.json, {"path": path}, [f"Report: {path}"])


def export(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="FILE")],
    table: Literal["nodes", "supernodes", "superedges", "corrections"] | None = None,
    run: Run = Run(),
) -> None:
    """Write the supergraph for Gephi, or one of a summary's tables for a spreadsheet.

    Args:
        summary: A summary of any method.
        out: A .graphml or .gexf file for the supergraph. For a table, a .csv or .tsv file, or a .parquet folder.
        table: The table to write; by default the one that --out is named after, or else superedges.
    """
    from gsum_spark.summary.export import export as export_summary
    from gsum_spark.summary.stored import open_summary

    with command_engine(run, [summary, out, run.work_dir]) as engine, stage("write", {}):
        loaded = open_summary(summary, engine)
        written = export_summary(loaded, out, table, run.overwrite, run.work_dir)
    rows = loaded.manifest["tables"]
    if written is None:
        counts = {name: rows[name] for name in ("supernodes", "superedges")}
        told = f"{counted(rows['supernodes'], 'supernode')} and {counted(rows['superedges'], 'superedge')}"
    else:
        counts, told = {"table": written, "rows": rows[written]}, f"the {counted(rows[written], 'row')} of {written}"
    print_result(run.json, {"path": out, **counts}, [f"Wrote {told} to {out}."])
