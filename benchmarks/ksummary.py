"""K-summaries beside scikit-learn's KMeans on the rows, without direction, loops or repeats, as a Markdown table."""

import tempfile
import time
from pathlib import Path

import cyclopts
import numpy as np
from measuring import gsum, print_row, simple_edges
from scipy.sparse import csr_array
from sklearn.cluster import KMeans

import gsum_spark as gs
from gsum_spark.arrays import Ints

_COLUMNS = [
    *("Graph", "k", "l2 / n", "In eight tasks, over that", "Over KMeans's"),
    *("CPU seconds", "Over KMeans's", "Seconds of the whole command"),
]
_MOST_CENTRE_CELLS = 30_000_000  # KMeans holds k dense rows


def _kmeans(edges: Ints, k: int) -> tuple[float, float]:
    """Its l2 / n, and the CPU seconds of its fit."""
    src, dst = np.concatenate([edges, edges[:, ::-1]]).T.astype(np.int32)
    rows, started = csr_array((np.ones(len(src)), (src, dst))), time.process_time()
    labels = KMeans(k, random_state=0).fit_predict(rows).astype(np.int64)
    seconds, sizes = time.process_time() - started, np.bincount(labels)
    pairs, counts = np.unique(labels[src] * k + labels[dst], return_counts=True)
    return float(np.sqrt(len(src) - (counts**2 / sizes[pairs // k] / sizes[pairs % k]).sum()) / len(labels)), seconds


def _compare(edges: Ints, k: int, scratch: Path) -> list[str]:
    np.savetxt(path := scratch / "edges.tsv", edges, "%d", "\t")
    graph, started = gs.read_graph(path, directed=False), time.process_time()
    error = gs.summarize(graph, gs.KSummary(k=k)).manifest["metrics"]["l2_per_node"]
    seconds, command = time.process_time() - started, ["summarize", path, "--method", "ksummary", "--k", k]
    whole = gsum(*command, "--out", scratch / "out")
    cut = gsum(*command, "--out", scratch / "out", "--shard-edges", len(edges) // 8 + 1).result["metrics"][
        "l2_per_node"
    ]
    over = ["", ""]
    if k * graph.node_count <= _MOST_CENTRE_CELLS:
        their_error, their_seconds = _kmeans(edges, k)
        over = [f"{error / their_error:.3f}", f"{seconds / their_seconds:.2f}"]
    return [f"{error:.5f}", f"{cut / error:.3f}", over[0], f"{seconds:.1f}", over[1], f"{whole.seconds:.1f}"]


def main(*graphs: str) -> None:
    """Set the error and the CPU time of `summarize` against those of KMeans's fit. Neither counts reading.

    Args:
        graphs: Edge lists, each as PATH or as PATH=K,K... By default a generated graph, and an eighth of the nodes.
    """
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        gsum("generate", "preferential", "--nodes", 4000, "--out", made := scratch / "preferential.tsv")
        gs.summarize(gs.read_graph(made, shard_edges=20_000), gs.KSummary(k=20))  # compiles the kernels
        print_row(_COLUMNS, heading=True)
        for given in graphs or [str(made)]:
            path, _, sizes = given.partition("=")
            edges, ids = simple_edges(gs.read_graph(path, directed=False))
            for k in map(int, sizes.split(",")) if sizes else [len(ids) // 8]:
                print_row([Path(path).name, f"{k:,}", *_compare(edges, k, scratch)])


if __name__ == "__main__":
    cyclopts.run(main)
