"""The commands that give a summary's graph back: `gsum restore` as rows, and `gsum pack` as one small file."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from gsum_spark.cli.engines import MAX_ROWS_IN_PROCESS, command_engine, engine_and_tables
from gsum_spark.cli.flags import EdgeType, Keep, Parameter, Reading, Run
from gsum_spark.cli.output.text import print_result
from gsum_spark.engine.base import Engine
from gsum_spark.storage.manifest import SUMMARY
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.limits import MAX_RESTORED_EDGES
from gsum_spark.support.options import flag_name, input_paths
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import column_sentences, counted

if TYPE_CHECKING:
    from gsum_spark.summary.stored import StoredSummary


def restore(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    nodes_out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    threshold: Annotated[float | None, Parameter(metavar="DENSITY")] = None,
    max_edges: int = MAX_RESTORED_EDGES,
    seed: int = 0,
    type: EdgeType = None,
    run: Run = Run(),
) -> None:
    """Give the graph back: exactly, or drawn from a lossy summary, or as the blow-up of a regularity summary.

    Args:
        summary: A summary, or a .gsum file.
        out: The edge list to write: a .tsv or .csv file, or a .parquet folder.
        nodes_out: Where to write all nodes, those without edges too.
        threshold: In place of a draw, write all pairs of this density and above.
        max_edges: Refuse, before it starts, to make more edges than this from a lossy summary.
        seed: The same summary and seed give the same draw.
    """
    from gsum_spark.summary.restore import restore_from, restored_rows

    require_whole("--seed", seed, 0)

    def rows(engine: Engine) -> int:
        return restored_rows(summary, engine, threshold, max_edges, MAX_ROWS_IN_PROCESS, type)

    with (
        engine_and_tables(run, {"--out": out, "--nodes-out": nodes_out}, [summary], rows) as (engine, files),
        stage("restore", {}),
        restore_from(summary, engine, threshold, seed, max_edges, type) as (edges, nodes, lossy, columns),
    ):
        for file, table in zip(files, (edges, nodes), strict=False):
            file.write(table, exact=True)
    told = f"Wrote {counted(len(edges), 'row')} to {out}"
    told += f", and {counted(len(nodes), 'node')} to {nodes_out}. " if nodes_out else ". "
    if lossy is None:
        told += " ".join(["They match the checksum of what was kept.", *column_sentences(columns)])
    else:
        chosen = "the blow-up of its reduced graph" if lossy.contents.reduced else "drawn at random"
        chosen = chosen if threshold is None else f"all pairs of density {threshold:g} and above"
        had = lossy.manifest.get("edge_type_edges", lossy.manifest["edges"])
        told += f"The summary is lossy: the edges are {chosen}. Its graph had {had:,}."
    result = {"path": out, "nodes_path": nodes_out, "rows": len(edges), "nodes": len(nodes), "exact": lossy is None}
    print_result(run.json, result | dict(columns), [told])


def _is_summary(path: str, engine: Engine) -> bool:
    from gsum_spark.io.graph.layout import stored_manifest

    return (stored_manifest(path, engine) or {}).get("kind") == SUMMARY


def _lossless(path: str, engine: Engine, keep: tuple[str, ...]) -> StoredSummary:
    from gsum_spark.summary.stored import open_summary

    (stored := open_summary(path, engine)).require_lossless()
    if keep and list(keep) != stored.manifest["options"].get("keep"):
        raise InputError(f"--keep was settled when {path} was made. Drop the flag, or pack the graph itself.")
    return stored


def pack(
    summary: Annotated[str, Parameter(metavar="SUMMARY|GRAPH")],
    /,
    *,
    out: Annotated[str, Parameter(metavar="FILE.gsum")],
    keep: Keep = None,
    fast: Annotated[bool, Parameter(show_default=False)] = False,
    reading: Reading = Reading(),
    run: Run = Run(),
) -> None:
    """Write one small file that answers queries, and from which restore gives back the graph, its ids and its labels.

    Args:
        summary: A graph, or a lossless summary.
        out: The file to write.
        fast: Pack and restore a large graph about three times as fast, into a file that is 30 to 90% larger.
    """
    from gsum_spark.io.graph.layout import estimated_rows
    from gsum_spark.io.graph.reader import open_graph
    from gsum_spark.summary.archive.writing import pack_graph, packed_output, write_packed

    options = replace(reading.options(whole_weights=True), keep=(kept := tuple(keep or ())))
    inputs = [summary, *input_paths(options)]

    def check(engine: Engine) -> float:
        packed_output(engine, out, run.overwrite, run.work_dir, inputs)
        if _is_summary(summary, engine):
            return int(_lossless(summary, engine, kept).manifest["rows"])
        return estimated_rows(summary, options, engine)

    with command_engine(run, [*inputs, out, run.work_dir], check) as engine:
        output = packed_output(engine, out, run.overwrite, run.work_dir, inputs)
        if _is_summary(summary, engine):
            if unused := reading.given():
                notice(f"{flag_name(min(unused))} is not used: the summary's graph has been read already.")
            with stage("pack", {}):
                size, links, columns = write_packed(_lossless(summary, engine, kept).exact_graph(), output, fast)
        else:
            with open_graph(summary, options, engine) as graph, stage("pack", {}):
                size, links, columns = pack_graph(graph, output, fast)
    told = f"Packed {counted(links, 'edge')} into {out}: {counted(size, 'byte')}, {8 * size / links:,.2f} bits an edge."
    result = {"path": out, "bytes": size, "links": links, "bits_per_edge": 8 * size / links, **columns}
    print_result(run.json, result, [told, *column_sentences(columns)])
