"""`gsum restore`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run
from gsum_spark.cli.text import print_result
from gsum_spark.summary.options import MAX_EDGES
from gsum_spark.support.errors import require_whole
from gsum_spark.support.progress import stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from gsum_spark.engine.base import Engine
    from gsum_spark.engine.table import EngineTable
    from gsum_spark.graph.exact import ExactGraph
    from gsum_spark.summary.stored import Summary


def _folder(path: str, spark: SparkSession | None) -> Summary | None:
    """The summary, unless the path is a packed file."""
    from gsum_spark.engine.session import engine_for
    from gsum_spark.summary.stored import load_summary

    storage = engine_for(spark).storage(path)
    return load_summary(path, spark=spark) if storage.is_folder(storage.resolve(path)) else None


def _work(path: str, threshold: float | None, max_edges: int, engine: Engine) -> int:
    """The rows that a local summary or packed file gives."""
    from gsum_spark.cli.workplace import MOST_ROWS_IN_PROCESS
    from gsum_spark.summary.archive.file import packed_header
    from gsum_spark.summary.stored import refuse_threshold

    if (summary := _folder(path, None)) is None or summary._contents.lossless:
        refuse_threshold(threshold)
        return packed_header(engine, path).facts.links if summary is None else int(summary.manifest["rows"])
    if (listed := len(summary.superedges)) > MOST_ROWS_IN_PROCESS:
        return listed
    from gsum_spark.summary.random_graph import Drawing

    return Drawing(summary._contents, threshold, max_edges).edges


@contextmanager
def _exact(path: str, summary: Summary | None, spark: SparkSession | None) -> Iterator[ExactGraph]:
    from gsum_spark.engine.session import engine_for
    from gsum_spark.summary.archive.file import open_packed

    if summary is not None:
        yield summary._exact()
    else:
        with open_packed(engine_for(spark), path) as graph:
            yield graph


def restore(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    nodes_out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    threshold: Annotated[float | None, Parameter(metavar="DENSITY")] = None,
    max_edges: int = MAX_EDGES,
    seed: int = 0,
    run: Run = DEFAULT_RUN,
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
    require_whole("--seed", seed, 0)
    from gsum_spark.cli.workplace import writing
    from gsum_spark.summary.stored import refuse_threshold

    paths = {"--out": out, "--nodes-out": nodes_out}
    place = writing(run, paths, [summary], lambda engine: _work(summary, threshold, max_edges, engine))
    with place as (spark, files), stage("restore", {}), ExitStack() as opened:
        if (loaded := _folder(summary, spark)) is None or loaded._contents.lossless:
            refuse_threshold(threshold)
            graph = opened.enter_context(_exact(summary, loaded, spark))
            tables: tuple[EngineTable, EngineTable] = graph.edge_table(), graph.node_table()
            exact, how = True, "They match the checksum of the input."
        else:
            tables = loaded.restore(threshold=threshold, seed=seed, max_edges=max_edges), loaded.nodes
            chosen = "the blow-up of its reduced graph" if loaded._contents.reduced else "drawn at random"
            chosen = chosen if threshold is None else f"all pairs of density {threshold:g} and above"
            exact, how = (
                False,
                f"The summary is lossy: the edges are {chosen}. Its graph had {loaded.manifest['edges']:,}.",
            )
        for file, table in zip(files, tables, strict=False):
            file.write(table, exact=True)
    rows, nodes = map(len, tables)
    told = f"Wrote {counted(rows, 'row')} to {out}" + (
        f", and {counted(nodes, 'node')} to {nodes_out}" if nodes_out else ""
    )
    result = {"path": out, "nodes_path": nodes_out, "rows": rows, "nodes": nodes, "exact": exact}
    print_result(run.json, result, [f"{told}. {how}"])
