"""Blocks beside graph-tool, on the same graphs without loops or repeats. Prints a Markdown table."""

import subprocess
import tempfile
from pathlib import Path

import cyclopts
import numpy as np
from measuring import compile_kernels, gsum, nmi, print_row, simple_edges, watch

import gsum_spark as gs

_COLUMNS = [
    *("Graph", "Edges", "Blocks", "Nats", "Over graph-tool's", "From a 10% sample"),
    *("Seconds", "Times faster", "Memory over graph-tool's", "NMI", "graph-tool's NMI"),
]


def _compare(given: str, directed: bool, peer_python: str, scratch: Path) -> list[object]:
    path, _, truth_path = given.partition("=")
    edges, ids = simple_edges(gs.read_graph(path, directed=directed))
    np.save(scratch / "edges.npy", edges)
    np.savetxt(scratch / "edges.tsv", edges, "%d", "\t")
    command = [
        "summarize",
        scratch / "edges.tsv",
        "--out",
        scratch / "out",
        "--directed" if directed else "--undirected",
    ]
    sampled, ours = gsum(*command, "--sample-edges", len(edges) // 10), gsum(*command)
    peer = watch(peer_python, Path(__file__).with_name("graph_tool_fit.py"), scratch / "edges.npy", directed)

    scores = ["", ""]
    if truth_path:
        blocks = dict(line.split() for line in Path(truth_path).read_text().splitlines())
        truth = np.unique([blocks[node] for node in ids], return_inverse=True)[1]
        found = gs.load_summary(scratch / "out").nodes.to_arrow()["supernode"].to_numpy()
        scores = [f"{nmi(labels, truth):.4f}" for labels in (found, np.array(peer.result["labels"]))]
    nats = [run.result["metrics"]["code_length_nats"] for run in (ours, sampled)]
    return [
        *(Path(path).name, f"{len(edges):,}", ours.result["supernodes"], f"{nats[0]:,.0f}"),
        *("" if directed else f"{length / peer.result['nats']:.4f}" for length in nats),  # directed codes differ
        *(f"{ours.seconds:.1f}", f"{peer.result['seconds'] / ours.seconds:.1f}"),
        *(f"{ours.megabytes / peer.megabytes:.2f}", *scores),
    ]


def main(*graphs: str, directed: bool = False, peer_python: str = "/usr/bin/python3") -> None:
    """Compare the whole gsum command with graph-tool's fit alone.

    Args:
        graphs: Edge lists, each as PATH or as PATH=TRUTH. By default, a generated graph.
        directed: Whether to keep the direction of edges.
        peer_python: A Python with graph-tool, such as Debian's with python3-graph-tool.
    """
    if subprocess.run([peer_python, "-c", "import graph_tool"], capture_output=True, check=False).returncode:
        raise SystemExit(f"{peer_python} lacks graph-tool. Install python3-graph-tool, or name --peer-python.")
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        compile_kernels(scratch)
        if not graphs:
            made = gsum("generate", "planted", "--blocks", 20, "--unevenness", 5, "--out", scratch / "planted.tsv")
            graphs = ("{path}={truth}".format_map(made.result),)
        print_row(_COLUMNS, heading=True)
        for graph in graphs:
            print_row(_compare(graph, directed, peer_python, scratch))


if __name__ == "__main__":
    cyclopts.run(main)
