"""Blocks from the previous night's, beside a fresh fit. Prints a Markdown table."""

import tempfile
from pathlib import Path

import cyclopts
import numpy as np
from measuring import Run, compile_kernels, gsum, print_row, simple_edges, write_edges

import gsum_spark as gs
from gsum_spark.arrays import Ints

_COLUMNS = ["Graph", "Nights", "Nodes kept", "Drift", "Code over fresh", "Fit over fresh", "Command over fresh"]


def _fit_seconds(run: Run) -> float:
    return float(sum(seconds for name, seconds in run.result["seconds"].items() if name not in ("read", "tables")))


def _series(name: str, edges: Ints, nights: int, share: float, folder: Path, spare: Ints | None = None) -> None:
    """Each night, a share of the edges gives way to as many of the `spare` ones, or of those that were held back."""
    edges, count = np.random.default_rng(0).permutation(edges), len(edges)
    held = count if spare is not None else int(count / (1 + share * nights))
    edges, step = edges if spare is None else np.concatenate([edges, spare]), int(share * held)
    runs = []
    for night in range(nights + 1):
        graph = write_edges(folder / "edges.parquet", *edges[night * step :][:held].T)
        previous = ["--previous", folder / str(night - 1)] if night else []
        runs.append(gsum("summarize", graph, "--undirected", "--report", "--out", folder / str(night), *previous))
    fresh, last = gsum("summarize", graph, "--undirected", "--report", "--out", folder / "fresh"), runs[-1]
    changes = [gsum("diff", folder / str(night), folder / str(night + 1)).result for night in range(nights)]
    kept, drift = (np.mean([own[key] for own in changes]) for key in ("node_drift", "drift"))
    code = last.result["metrics"]["bits"] / fresh.result["metrics"]["bits"]
    times = [f"{_fit_seconds(last) / _fit_seconds(fresh):.2f}", f"{last.seconds / fresh.seconds:.2f}"]
    print_row([name, nights, f"{1 - kept:.2%}", f"{drift:.3f}", f"{code:.5f}", *times])


def main(*graphs: Path, nights: int = 10, share: float = 0.02) -> None:
    """One night on planted graphs of 500,000 edges, then a series of nights on each graph that is named.

    Args:
        graphs: Edge lists.
        nights: The length of a series.
        share: Of the edges, that change each night.
    """
    with tempfile.TemporaryDirectory() as scratch:
        compile_kernels(folder := Path(scratch))
        gsum("summarize", folder / "warm.tsv", "--out", folder / "warm", "--previous", folder / "warm", "--max-k", 99)
        print_row(_COLUMNS, heading=True)
        for nodes, blocks, mixing in ((25_000, 20, 0.2), (50_000, 50, 0.4), (100_000, 20, 0.3)):
            shape = ["--nodes", nodes, "--edges", 500_000, "--blocks", blocks, "--mixing", mixing, "--unevenness", 5]
            edges = simple_edges(
                gs.read_graph(gsum("generate", "planted", *shape, "--out", folder / "planted.tsv").result["path"])
            )[0]
            noise = np.random.default_rng(1).integers(0, edges.max() + 1, (int(share * len(edges)), 2))
            _series(f"{nodes:,} nodes, {blocks} blocks, mixing {mixing}", edges, 1, share, folder, noise)
        for path in graphs:
            _series(path.name, simple_edges(gs.read_graph(path, directed=False))[0], nights, share, folder)


if __name__ == "__main__":
    cyclopts.run(main)
