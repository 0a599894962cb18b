"""Lossless summaries: their size, their packed size beside xz and Parquet, and their growth. Prints Markdown tables."""

import lzma
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cyclopts
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import Run, gsum, print_row, scratch_table, simple_edges

import gsum_spark as gs

app = cyclopts.App(help=__doc__)


@contextmanager
def _table(*columns: str) -> Iterator[Path]:
    with scratch_table(*columns, method="lossless") as scratch:
        gsum("pack", scratch / "warm", "--out", scratch / "warm.gsum")  # compiles the packer too
        yield scratch


def _summarize(graph: object, scratch: Path, *flags: object) -> Run:
    return gsum("summarize", graph, "--method", "lossless", "--out", scratch / "out", *flags)


@app.command
def size(*graphs: str) -> None:
    """Relative size with --cost edges, without direction, loops or repeats; then cut into eight tasks."""
    with _table("Graph", "Edges", "Relative size", "In eight tasks", "CPU seconds") as scratch:
        for graph in graphs:
            edges = simple_edges(gs.read_graph(graph, directed=False))[0]
            pq.write_table(pa.table({"src": edges[:, 0], "dst": edges[:, 1]}), simple := scratch / "simple.parquet")
            runs = [
                _summarize(simple, scratch, "--cost", "edges", *cut)
                for cut in ([], ["--shard-edges", len(edges) * 101 // 800])
            ]
            sizes = (f"{run.result['metrics']['relative_size']:.4f}" for run in runs)
            print_row([Path(graph).name, f"{len(edges):,}", *sizes, f"{runs[0].cpu_seconds:.0f}"])


@app.command
def packed(*graphs: str, scrambled: bool = False) -> None:
    """Bits an edge of the packed file, and of the better of xz and Parquet with zstd on the sorted edges.

    Args:
        graphs: Edge lists with integer ids.
        scrambled: Whether to give the nodes random ids, with about ten unused ones between two.
    """
    columns = ("Graph", "Bits an edge", "xz or Parquet", "Over that", "CPU seconds to summarize", "To pack")
    with _table(*columns) as scratch:
        for graph in graphs:
            read = gs.read_graph(graph)
            edges = np.array(gs.summarize(read, gs.Lossless(bands=1)).restore().to_arrow().columns).T
            if scrambled:
                edges = np.random.default_rng(0).permutation(10 * (edges.max() + 1))[edges]
            edges = np.unique(edges if read.directed else np.sort(edges, axis=1), axis=0)
            table, plain = pa.table({"src": edges[:, 0], "dst": edges[:, 1]}), scratch / "plain.parquet"
            pq.write_table(
                table,
                plain,
                compression="zstd",
                compression_level=19,
                use_dictionary=False,
                column_encoding="DELTA_BINARY_PACKED",
            )
            gaps = np.diff(edges, axis=0, prepend=0).astype(np.int32).T.tobytes()
            peer = min(plain.stat().st_size, len(lzma.compress(gaps)))
            summary = _summarize(plain, scratch, "--directed" if read.directed else "--undirected")
            pack = gsum("pack", scratch / "out", "--out", scratch / "out.gsum")
            bits = (f"{8 * size / len(edges):.2f}" for size in (pack.result["bytes"], peer))
            seconds = (f"{run.cpu_seconds:.0f}" for run in (summary, pack))
            print_row([Path(graph).name, *bits, f"{pack.result['bytes'] / peer:.2f}", *seconds])


@app.command
def growth(*nodes: int) -> None:
    """The time for preferential-attachment graphs of ten edges a node; by default of 40,000 and 400,000 nodes."""
    with _table("Edges", "CPU seconds", "Over the first") as scratch:
        runs = []
        for count in nodes or (40_000, 400_000):
            gsum("generate", "preferential", "--nodes", count, "--out", scratch / "graph.parquet")
            runs.append(run := _summarize(scratch / "graph.parquet", scratch))
            print_row(
                [f"{run.result['edges']:,}", f"{run.cpu_seconds:.0f}", f"{run.cpu_seconds / runs[0].cpu_seconds:.1f}"]
            )


if __name__ == "__main__":
    app()
