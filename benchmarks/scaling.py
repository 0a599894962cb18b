"""Blocks on Spark, on planted graphs of 50 uneven blocks and 20 edges a node. Prints Markdown tables."""

import os
import sys
from pathlib import Path

import cyclopts
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from measuring import Run, gsum, nmi, print_row, scratch_table, watch, write_edges

app = cyclopts.App(help=__doc__)
_MASTER = "local[2]"


def _planted(scratch: Path, edges: int, nodes: int | None = None) -> tuple[Path, pa.Table]:
    shape = ["--nodes", nodes or edges // 20, "--edges", edges, "--blocks", 50, "--unevenness", 10]
    made = gsum("generate", "planted", *shape, "--out", graph := scratch / "planted.parquet")
    return graph, pq.read_table(made.result["truth"])


def _summarize(graph: Path, edges: int, master: str = _MASTER) -> Run:
    """From a sample of 5% of the edges, into `out` beside the graph."""
    return gsum("summarize", graph, "--out", graph.with_name("out"), "--sample-edges", edges // 20, "--master", master)


def _found(nodes: Path, column: str, truth: pa.Table) -> list[str]:
    """How many groups, and their NMI."""
    both = pq.read_table(nodes, columns=["id", column]).join(truth, "id")
    groups, labels = np.unique(both[column].to_numpy(), return_inverse=True)
    return [f"{len(groups):,}", f"{nmi(labels, both['block'].to_numpy()):.4f}"]


@app.command
def growth(*edges: int) -> None:
    """Time and the driver's Python memory as the graph grows; by default from 2 to 20 million edges."""
    with scratch_table(
        "Edges", "Blocks", "NMI", "Sweeps", "Seconds", "Over the first", "Memory over the first"
    ) as scratch:
        runs = []
        for size in edges or (2_000_000, 20_000_000):
            graph, truth = _planted(scratch, size)
            runs.append(run := _summarize(graph, size))
            found = [*_found(scratch / "out/nodes", "supernode", truth), run.result["metrics"]["sweeps"]]
            ratios = [f"{run.seconds / runs[0].seconds:.1f}", f"{run.megabytes / runs[0].megabytes:.1f}"]
            print_row([f"{size:,}", *found, f"{run.seconds:.0f}", *ratios])


@app.command
def peers(edges: int = 20_000_000) -> None:
    """The whole command, beside a read and shuffle and beside label propagation. Their start-up does not count."""
    with scratch_table("Program", "Groups", "NMI", "Seconds", "gsum's time over that") as scratch:
        (graph, truth), peer = _planted(scratch, edges), (sys.executable, Path(__file__).with_name("spark_peers.py"))
        ours = _summarize(graph, edges).seconds

        def tell(name: str, seconds: float, found: list[str]) -> None:
            print_row([name, *found, f"{seconds:.0f}", f"{ours / seconds:.2f}"])

        tell("gsum", ours, _found(scratch / "out/nodes", "supernode", truth))
        tell("A read and shuffle", watch(*peer, "shuffle", graph, _MASTER).result["seconds"], ["", ""])
        seconds = watch(*peer, "propagate", graph, _MASTER, scratch / "labels").result["seconds"]
        tell("Label propagation, 10 rounds", seconds, _found(scratch / "labels", "label", truth))


@app.command
def cores(edges: int = 20_000_000) -> None:
    """On one core and on two, with all processes pinned to them. For Linux."""
    with scratch_table("Cores", "Seconds", "Times faster") as scratch:
        graph, own, seconds = _planted(scratch, edges)[0], sorted(os.sched_getaffinity(0)), []
        for count in (1, 2):
            os.sched_setaffinity(0, own[:count])
            seconds.append(_summarize(graph, edges, f"local[{count}]").seconds)
            print_row([count, f"{seconds[-1]:.0f}", f"{seconds[0] / seconds[-1]:.2f}"])


@app.command
def hub(neighbours: int = 5_000_000) -> None:
    """A graph of two edges a node, with a third for each: to a random node, and then to one hub."""
    with scratch_table("Largest degree", "Sweeps", "Seconds", "Over the first") as scratch:
        rows, nodes = pq.read_table(_planted(scratch, 2 * neighbours, neighbours)[0]), np.arange(neighbours)
        seconds = []
        for ends in (np.random.default_rng(0).permutation(nodes), np.full(neighbours, neighbours)):
            src, dst = np.append(rows["src"], np.minimum(nodes, ends)), np.append(rows["dst"], np.maximum(nodes, ends))
            run = _summarize(write_edges(scratch / "graph.parquet", src, dst), len(src))
            seconds.append(run.seconds)
            largest, sweeps = np.bincount(np.append(src, dst)).max(), run.result["metrics"]["sweeps"]
            print_row([f"{largest:,}", sweeps, f"{run.seconds:.0f}", f"{run.seconds / seconds[0]:.2f}"])


if __name__ == "__main__":
    app()
