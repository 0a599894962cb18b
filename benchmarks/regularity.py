"""How near regularity summaries come to a graph without its noise, beside blocks and k-summaries, in Markdown."""

import tempfile
import time
from itertools import product
from pathlib import Path

import cyclopts
import numpy as np
from measuring import gsum, print_row, simple_edges, write_edges

import gsum_spark as gs
from gsum_spark.arrays import Ints
from gsum_spark.execution.backend import backend_of
from gsum_spark.generate.drawing import edge_table
from gsum_spark.generate.planted import noisy_plans

app = cyclopts.App(help=__doc__)
_RIVALS = ["Blocks", "K-summary", "The noisy graph", "An empty graph"]


def _keys(table: gs.Table) -> Ints:
    rows = table.to_arrow()
    return np.asarray(rows["src"].to_numpy() << 32 | rows["dst"].to_numpy())


def _distance(edges: Ints, clean: Ints, nodes: int) -> float:
    """l2 / n, between two sets of pairs."""
    return float(np.sqrt(2 * len(np.setxor1d(edges, clean, assume_unique=True))) / nodes)


def _clusters(nodes: int, added: float, dropped: float) -> tuple[Ints, Ints]:
    noisy, clean = (_keys(edge_table(plan, backend_of(None))) for plan in noisy_plans(nodes, 5, added, dropped, 0))
    return noisy, clean


def _compare(noisy: Ints, clean: Ints, scratch: Path, rivals: bool = True) -> list[float]:
    """Classes, seconds and distance; then the distances of `_RIVALS`. Other summaries are cut at the same threshold."""
    graph = gs.read_graph(write_edges(scratch / "noisy.parquet", noisy >> 32, noisy & (2**32 - 1)), directed=False)
    started = time.perf_counter()
    summary = gs.summarize(graph, gs.Regularity())
    k, seconds, found = summary.manifest["supernodes"], time.perf_counter() - started, [_keys(summary.restore())]
    for method in (gs.Blocks(model="bernoulli"), gs.KSummary(k=k)) if rivals else ():
        found.append(_keys(gs.summarize(graph, method).restore(threshold=summary.manifest["metrics"]["threshold"])))
    return [k, seconds, *(_distance(edges, clean, graph.node_count) for edges in [*found, noisy, noisy[:0]])]


def _cells(figures: list[float]) -> list[str]:
    return [f"{figures[0]:.0f}", f"{figures[1]:.2f}", *(f"{distance:.3f}" for distance in figures[2:])]


@app.command
def clusters(*, nodes: int = 2000) -> None:
    """Five shuffled cliques with both kinds of noise at one level. Seconds are of the method alone."""
    print_row(["Noise", "Classes", "Seconds", "Regularity", *_RIVALS, "Seconds of the whole command"], heading=True)
    with tempfile.TemporaryDirectory() as folder:
        _compare(*_clusters(300, 0.2, 0.2), scratch := Path(folder))  # compiles the kernels
        for noise in (0.1, 0.2, 0.3, 0.4):
            cells = _cells(_compare(*_clusters(nodes, noise, noise), scratch))
            whole = gsum("summarize", scratch / "noisy.parquet", "--method", "regularity", "--out", scratch / "out")
            print_row([noise, *cells, f"{whole.seconds:.1f}"])


@app.command
def grid(*sizes: int) -> None:
    """The paper's 25 pairs of noise levels from 0.1 to 0.5, but for the last, which leaves no structure."""
    print_row(["Nodes", "Median l2 / n", "Largest", "Within 0.15, of 24", "Median seconds"], heading=True)
    with tempfile.TemporaryDirectory() as folder:
        for nodes in sizes or (1000, 2000, 5000, 10_000):
            levels = list(product((0.1, 0.2, 0.3, 0.4, 0.5), repeat=2))[:-1]
            runs = np.array([_compare(*_clusters(nodes, *noise), Path(folder), rivals=False) for noise in levels])
            cells = [f"{np.median(runs[:, 2]):.3f}", f"{runs[:, 2].max():.3f}", (runs[:, 2] <= 0.15).sum()]
            print_row([f"{nodes:,}", *cells, f"{np.median(runs[:, 1]):.1f}"])


@app.command
def real(*graphs: str) -> None:
    """Edge lists, without direction, in which every pair is added with some chance."""
    print_row(["Graph", "Noise", "Classes", "Seconds", "Regularity", *_RIVALS], heading=True)
    with tempfile.TemporaryDirectory() as folder:
        for path, noise in product(graphs, (0.01, 0.05, 0.1)):
            edges, ids = simple_edges(gs.read_graph(path, directed=False))
            clean = np.sort(edges[:, 0].astype(np.int64) << 32 | edges[:, 1])
            src, dst = np.nonzero(np.triu(np.random.default_rng(0).random((len(ids), len(ids))) < noise, 1))
            print_row(
                [Path(path).name, noise, *_cells(_compare(np.union1d(clean, src << 32 | dst), clean, Path(folder)))]
            )


if __name__ == "__main__":
    app()
