"""`gsum show`, `report`, `export`, `evaluate` and `diff`: the commands that look at stored summaries."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Annotated, Literal

from gsum_spark.cli.engines import command_engine, table_files
from gsum_spark.cli.flags import EdgeType, Level, Parameter, Reading, Run, Session
from gsum_spark.cli.output.printouts import alert_lines, diff_lines, evaluation_printout, shards_line
from gsum_spark.cli.output.search import describe_index, index_lines
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.storage.manifest import INDEX, REPORT, SHARDS, find_manifest, read_manifest
from gsum_spark.storage.output import page_output
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import stage
from gsum_spark.support.text import TextTable, column_sentences, counted, graph_words


def show(path: str, /, *, top: int = 10, level: Level = 0, type: EdgeType = None, session: Session = Session()) -> None:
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
            from gsum_spark.summary.archive.reading import PackedFile

            (facts, nodes, parts, version), notes = PackedFile.at(path, engine).directory[:2]
            result = {"path": path, "kind": "packed graph", "nodes": nodes, "parts": parts, **facts._asdict()}
            result |= {"format_version": version, "fast": False, "left_out_columns": [], **notes}
            result["checksum"] = f"{facts.checksum:016x}"
            lines: Sequence[str | TextTable] = [
                f"{graph_words(result | {'edges': facts.links})}, packed in {counted(parts, 'part')}.",
                *column_sentences(notes),
            ]
        elif (kind := (find_manifest(storage, storage.resolve(path)) or {}).get("kind")) == SHARDS:
            result = {"path": path, **read_manifest(storage, path, SHARDS)}
            lines = [shards_line(result)]
        elif kind == INDEX:
            from gsum_spark.search.index.manifest import read_index

            result = {"path": path, **describe_index(read_index(storage, path))}
            lines = index_lines(result)
        else:
            result = {"path": path, **describe(open_summary(path, engine).at_level(level).of_type(type), top)}
            lines = [*printout(result), *alert_lines(result)]
    if level and "level" not in result:
        raise InputError(f"{path} is no summary, so it has no levels. Drop --level.")
    if type is not None and "edge_type" not in result:
        raise InputError(f"{path} is no summary, so it has no layers. Drop --type.")
    print_result(session.json, result, lines)


def report(
    summary: str,
    /,
    *,
    out: Annotated[str | None, Parameter(metavar="FILE.html")] = None,
    level: Level = 0,
    run: Run = Run(),
) -> None:
    """Make a summary's report: one file to look at, which works offline.

    Args:
        summary: A summary of any method.
        out: The file to write. By default, the summary's own report.html is made again.
    """
    from gsum_spark.api.summary import Summary
    from gsum_spark.summary.stored import open_summary

    if level and out is None:
        raise InputError("The summary's own report shows level 0. Name a file for this one with --out.")
    own = f"{summary.rstrip('/')}/{REPORT}"
    path = own if out is None else out
    with command_engine(run, [summary, path, run.work_dir]) as engine:
        Summary(open_summary(summary, engine).at_level(level)).report(
            path, overwrite=run.overwrite or path == own, work_dir=run.work_dir
        )
    print_result(run.json, {"path": path}, [f"Report: {path}"])


def export(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="FILE")],
    table: Literal[
        "nodes",
        "supernodes",
        "superedges",
        "corrections",
        "kept",
        "levels",
        "profiles",
        "layers",
        "windows",
        "traffic",
        "events",
    ]
    | None = None,
    level: Level = 0,
    type: EdgeType = None,
    run: Run = Run(),
) -> None:
    """Write the supergraph for Gephi, or one of a summary's tables for a spreadsheet.

    Args:
        summary: A summary of any method.
        out: A .graphml or .gexf file for the supergraph. For a table: .csv, .tsv, .parquet or table:NAME.
        table: The table to write; by default the one that --out is named after, or else superedges.
    """
    from gsum_spark.summary.export import export as export_summary
    from gsum_spark.summary.stored import open_summary

    with command_engine(run, [summary, out, run.work_dir]) as engine, stage("write", {}):
        loaded = open_summary(summary, engine).at_level(level).of_type(type)
        written = export_summary(loaded, out, table, run.overwrite, run.work_dir)
    rows = {"levels": loaded.manifest["supernodes"]} | loaded.manifest["tables"]
    if written is None:
        counts = {name: rows[name] for name in ("supernodes", "superedges")}
        told = f"{counted(rows['supernodes'], 'supernode')} and {counted(rows['superedges'], 'superedge')}"
    else:
        counts, told = {"table": written, "rows": rows[written]}, f"the {counted(rows[written], 'row')} of {written}"
    print_result(run.json, {"path": out, **counts}, [f"Wrote {told} to {out}."])


def evaluate(
    summary: str,
    graph: str,
    /,
    *,
    truth: Annotated[str | None, Parameter(metavar="LABELS")] = None,
    truth_label: Annotated[str | None, Parameter(metavar="COL")] = None,
    triangles: Annotated[bool, Parameter(negative="--no-triangles")] = True,
    seed: int = 0,
    level: Level = 0,
    reading: Reading = Reading(),
    session: Session = Session(),
) -> None:
    """Tell how far to trust a summary: its errors against a graph, and its size.

    Args:
        summary: A summary of any method.
        graph: The graph that it was made from, or another on its nodes. By default, read as that one was.
        truth: A table of node ids and their true labels, for the NMI, AMI and ARI of every level.
        truth_label: Its column of labels; by default the first that is not the ids.
        triangles: Whether to count the graph's triangles.
        seed: The seed of the search for the cut norm.
    """
    require_whole("--seed", seed, 0)
    options = reading.options()
    if options.labels:
        raise InputError("evaluate takes its labels from --truth and --truth-label, not from --label.")
    from gsum_spark.io.graph.layout import estimated_rows
    from gsum_spark.io.graph.node_tables import open_truth
    from gsum_spark.io.graph.reader import open_graph
    from gsum_spark.io.hints import Hints
    from gsum_spark.summary.evaluation import evaluate_summary
    from gsum_spark.summary.stored import open_summary

    def check(engine: Engine) -> float:
        (stored := open_summary(summary, engine)).require_level(level)
        manifest = stored.manifest
        if truth is not None:
            open_truth(truth, truth_label, engine, Hints())
        return max(estimated_rows(graph, options.recalling(manifest), engine), int(manifest["tables"]["superedges"]))

    with command_engine(session, [summary, graph, *input_paths(options), truth], check) as engine:
        stored = open_summary(summary, engine).at_level(level)
        with open_graph(graph, options.recalling(stored.manifest), engine) as opened:
            result = evaluate_summary(stored, opened, truth, truth_label, triangles, seed)
    print_result(session.json, {"path": summary, **result}, evaluation_printout(result))


def diff(
    old: str,
    new: str,
    /,
    *,
    fail_above: Annotated[float | None, Parameter(metavar="DRIFT")] = None,
    out: Annotated[str | None, Parameter(metavar="FILE.html")] = None,
    nodes_out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    top: int = 5,
    level: Level = 0,
    run: Run = Run(),
) -> None:
    """Tell what moved, split, merged, grew or changed density from one summary to another.

    Args:
        old: A lossy summary.
        new: Another, of a graph with some of the same nodes.
        fail_above: Exit with status 3 if the drift, from 0 to 1, is above this.
        out: Write the changes as a page too.
        nodes_out: Write the nodes that changed block: a .tsv or .csv file, or a .parquet folder.
        top: How many changes of each kind to print.
    """
    from gsum_spark.summary.stored import open_summary
    from gsum_spark.workflows.comparison.diff import Comparison, check_drift, require_drift_limit

    require_drift_limit(fail_above)
    require_whole("--top", top, 1)
    with command_engine(run, [old, new, out, nodes_out, run.work_dir]) as engine:
        page = None if out is None else page_output(engine, out, run.overwrite, run.work_dir)
        files = table_files(engine, run, {"--nodes-out": nodes_out}, [old, new])
        changes = Comparison(*(open_summary(path, engine).at_level(level) for path in (old, new)))
        if page:
            page.write([changes.page()])
        for file in files:
            file.write(changes.moved)
    lines = diff_lines(result := changes.to_dict(), top)
    lines += [f"Wrote {counted(result['nodes']['moved'], 'node')} to {nodes_out}."] if nodes_out else []
    print_result(run.json, result, lines + [f"Changes: {out}"] * bool(out))
    check_drift(changes.drift, fail_above)
