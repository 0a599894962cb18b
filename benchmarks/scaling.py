"""Blocks on Spark as a planted graph grows. Prints a Markdown table."""

import tempfile
from pathlib import Path

import cyclopts
import pyarrow.parquet as pq
from measuring import compile_kernels, gsum, nmi, print_row

import gsum_spark as gs

_COLUMNS = ["Edges", "Nodes", "Blocks", "NMI", "Sweeps", "Seconds", "Time over the first", "Driver over the first"]


def main(*edges: int, master: str = "local[2]") -> None:
    """Summarize graphs of 50 uneven blocks and 20 edges a node, from a sample of 5% of their edges.

    Args:
        edges: The sizes of the graphs; by default 2 and 20 million.
        master: The Spark master.
    """
    with tempfile.TemporaryDirectory() as folder:
        graph, out, runs = Path(folder, "planted.parquet"), Path(folder, "out"), []
        compile_kernels(Path(folder))
        print_row(_COLUMNS, heading=True)
        for size in edges or (2_000_000, 20_000_000):
            shape = ["--nodes", size // 20, "--edges", size, "--blocks", 50, "--unevenness", 10]
            truth = pq.read_table(gsum("generate", "planted", *shape, "--out", graph).result["truth"])
            runs.append(run := gsum("summarize", graph, "--out", out, "--sample-edges", size // 20, "--master", master))
            both = gs.load_summary(out).nodes.to_arrow().join(truth, "id")
            found = [run.result["supernodes"], f"{nmi(both['supernode'].to_numpy(), both['block'].to_numpy()):.4f}"]
            costs = [f"{run.seconds:.0f}", f"{run.seconds / runs[0].seconds:.1f}"]
            memory = f"{run.megabytes / runs[0].megabytes:.1f}"
            print_row([f"{size:,}", f"{len(both):,}", *found, run.result["metrics"]["sweeps"], *costs, memory])


if __name__ == "__main__":
    cyclopts.run(main)
