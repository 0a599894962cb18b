"""The commands that give a graph back, or pack it: `restore` and `pack`."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_RUN, Run
from gsum_spark.cli.text import print_result
from gsum_spark.errors import InputError
from gsum_spark.progress import counted, stage

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from gsum_spark.execution.backend import Backend
    from gsum_spark.graph.exact import ExactGraph


def _is_folder(backend: Backend, path: str) -> bool:
    storage = backend.storage(path)
    return storage.is_folder(storage.resolve(path))


def _work(path: str, backend: Backend) -> int:
    """The size of a local summary or packed file, in rows."""
    from gsum_spark.archive.file import packed_header
    from gsum_spark.summary.stored import load_summary

    if _is_folder(backend, path):
        return int(load_summary(path)._lossless_manifest()["rows"])
    return packed_header(backend, path).facts.links


@contextmanager
def _exact(path: str, spark: SparkSession | None) -> Iterator[ExactGraph]:
    from gsum_spark.archive.file import open_packed
    from gsum_spark.execution.backend import backend_of
    from gsum_spark.summary.stored import load_summary

    if _is_folder(backend_of(spark), path):
        yield load_summary(path, spark=spark)._exact()
    else:
        with open_packed(backend_of(spark), path) as graph:
            yield graph


def restore(
    summary: str,
    /,
    *,
    out: Annotated[str, Parameter(metavar="TABLE")],
    nodes_out: Annotated[str | None, Parameter(metavar="TABLE")] = None,
    run: Run = DEFAULT_RUN,
) -> None:
    """Give back the rows that a lossless summary was made from.

    Args:
        summary: A lossless summary, or a .gsum file.
        out: The edge list to write: a .tsv or .csv file, or a .parquet folder.
        nodes_out: Where to write all nodes, with their labels and those that have no edges.
    """
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.execution.backend import backend_of
    from gsum_spark.execution.table_file import TableFile

    def files(backend: Backend) -> list[TableFile]:
        paths = [out] if nodes_out is None else [out, nodes_out]
        made = [
            TableFile(backend, path, overwrite=run.overwrite, work_dir=run.work_dir, inputs=[summary]) for path in paths
        ]
        if len({file.path for file in made}) < len(made):
            raise InputError("--nodes-out and --out must differ.")
        return made

    def inspect(backend: Backend) -> int:
        files(backend)
        return _work(summary, backend)

    with workplace(run, [summary, out, nodes_out, run.work_dir], inspect) as spark, stage("restore", {}):
        targets = files(backend_of(spark))
        with _exact(summary, spark) as graph:
            edges, nodes = graph.edge_table(), graph.node_table()
            for target, table in zip(targets, (edges, nodes), strict=False):
                target.write(table)
    told = f"Wrote {counted(len(edges), 'row')} to {out}"
    told += f", and {counted(len(nodes), 'node')} to {nodes_out}." if nodes_out else "."
    result = {"path": out, "nodes_path": nodes_out, "rows": len(edges), "nodes": len(nodes)}
    print_result(run.json, result, [f"{told} They match the checksum of the input."])


def pack(summary: str, /, *, out: Annotated[str, Parameter(metavar="FILE.gsum")], run: Run = DEFAULT_RUN) -> None:
    """Write one small file from which restore gives back the graph, its ids and its labels.

    Args:
        summary: A lossless summary.
        out: The file to write.
    """
    from gsum_spark.archive.file import packed_output
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.summary.stored import load_summary

    def inspect(backend: Backend) -> int:
        packed_output(backend, out, run.overwrite, run.work_dir, [summary])
        return int(load_summary(summary)._lossless_manifest()["links"])

    with workplace(run, [summary, out, run.work_dir], inspect) as spark, stage("pack", {}):
        loaded = load_summary(summary, spark=spark)
        size = loaded.pack(out, overwrite=run.overwrite, work_dir=run.work_dir)
    links = loaded.manifest["links"]
    told = f"Packed {counted(links, 'edge')} into {out}: {counted(size, 'byte')}, {8 * size / links:,.2f} bits an edge."
    print_result(run.json, {"path": out, "bytes": size, "links": links, "bits_per_edge": 8 * size / links}, [told])
