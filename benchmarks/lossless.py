"""Lossless summaries without Spark: their size, and that of the packed file."""

import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from inputs import Bench, write_edges
from measuring import Run, gsum, peer, spelled, watch
from table import Row, share_of, times_as_fast

import gsum_spark as gs
from gsum_spark.support.arrays import Ints

# Measured apart. Mags has a smaller relative size than Mags-DM, which takes a third of its seconds.
_MAGS = {
    "facebook": (0.470, 1.8),
    "Enron": (0.669, 6.4),
    "Epinions": (0.814, 20),
    "NotreDame": (0.234, 37),
    "cnr-2000": (0.1305, 79),
}
ZUCKERLI = {"facebook": 5.12, "Enron": 7.67, "Epinions": 9.96, "NotreDame": 3.32, "cnr-2000": 1.86}  # bits an edge
_TG_SUM = {"senate": 0.76, "citeseer": 0.08, "cora": 0.06, "polblogs": 0.03, "wb-cs-stanford": 0.35, "ppi": 0.17}
_WEBGRAPH = Path(sys.prefix, "share/gsum/webgraph-jars")


def _summarize(bench: Bench, graph: Path, *flags: object) -> Run:
    return gsum("summarize", graph, "--method", "lossless", "--out", bench.out, *flags)


def sizes(bench: Bench) -> Iterator[Row]:
    bench.compile("--method", "lossless", "--cost", "edges")
    for name, path in bench.real(*_MAGS):
        (text, edges), (size, seconds) = bench.simple(path), _MAGS[name]
        run = _summarize(bench, text, "--cost", "edges")
        ours = run.metrics["relative_size"]
        yield run.row(
            f"{name}, {len(edges):,} edges",
            spelled("summarize --method lossless --cost edges"),
            f"relative size {ours:.4f}",
        )
        verdicts = (
            share_of(ours, size, "size"),
            times_as_fast(run.cpu_seconds, seconds, 1 if name == "cnr-2000" else None, "as fast in CPU time"),
        )
        yield Row("", "Mags, measured apart", f"{size:g}", seconds, "", verdicts)
    runs = []
    for nodes in (bench.size(40_000), bench.size(400_000)):
        runs.append(run := _summarize(bench, bench.generated("preferential", nodes=nodes)))
        growth = [share_of(run.cpu_seconds, runs[0].cpu_seconds, "CPU time of a tenth", 12)] if runs[1:] else []
        name, saved = f"Preferential attachment, {run.result['edges']:,} edges", run.metrics["compression_ratio"]
        yield run.row(name, spelled("summarize --method lossless"), f"{saved:.1%} of bits saved", *growth)


def webgraph_class(name: str, *arguments: object) -> Run:
    if not shutil.which("java") or not any(_WEBGRAPH.glob("*.jar")):
        raise SystemExit("WebGraph needs Java, and its jars, which `make bench` fetches with Maven.")
    return watch("java", "-cp", _WEBGRAPH / "*", f"it.unimi.dsi.webgraph.{name}", *arguments)


def webgraph_size(bench: Bench, edges: Ints) -> tuple[Run, int]:
    """At high compression, and without the offsets that random access would need."""
    options = ["-g", "ArcListASCIIGraph", "--window-size", 32, "--max-ref-count", 1_000_000]
    run = webgraph_class("BVGraph", *options, bench.as_text(edges), bench.scratch / "web")
    return run, (bench.scratch / "web.graph").stat().st_size


def _sorted(edges: Ints, directed: bool) -> Ints:
    return np.unique(edges if directed else np.sort(edges, axis=1), axis=0)


def own_edges(path: Path) -> tuple[Ints, bool]:
    """A graph's sorted edges with their own ids, an undirected one once, and whether they are directed."""
    graph = gs.read_graph(path)
    edges = np.array(gs.summarize(graph, gs.Lossless(bands=1)).restore().to_arrow().columns).T
    return _sorted(edges, graph.directed), graph.directed


def _packings(bench: Bench, name: str, edges: Ints, directed: bool) -> Iterator[Row]:
    graph = write_edges(bench.scratch / "plain.parquet", *edges.T)
    ours = gsum("pack", graph, "--directed" if directed else "--undirected", "--out", bench.scratch / "out.gsum")
    bits = 8 * ours.result["bytes"] / len(edges)
    yield ours.row(name + ", directed" * directed, spelled("pack"), f"{bits:.2f} bits an edge")
    if name in ZUCKERLI:
        yield Row(
            "", "Zuckerli, measured apart", f"{ZUCKERLI[name]:.2f}", verdicts=[share_of(bits, ZUCKERLI[name], "size")]
        )
    peers = {"WebGraph": webgraph_size(bench, edges)}
    for program, command in (("xz on gaps", "xz"), ("Parquet with deltas and zstd 19", "parquet")):
        peers[program] = (run := peer("in_python.py", command, graph)), run.result["bytes"]
    for program, (run, size) in peers.items():
        verdicts = share_of(bits, 8 * size / len(edges), "size"), share_of(ours.seconds, run.seconds, "time")
        yield run.row("", program, f"{8 * size / len(edges):.2f}", *verdicts)


def packed(bench: Bench) -> Iterator[Row]:
    gsum("pack", bench.planted(400_000), "--out", bench.scratch / "out.gsum")  # compiles
    for name, path in bench.real(*ZUCKERLI):
        edges, directed = own_edges(path)
        yield from _packings(bench, name, edges, directed)
        if name == "facebook":
            scrambled = np.random.default_rng(0).permutation(10 * (edges.max() + 1))[edges]
            yield from _packings(bench, f"{name}, with random ids", _sorted(scrambled, directed), directed)


def labelled(bench: Bench) -> Iterator[Row]:
    """The TG-SUM authors' graphs. Their program counts bits otherwise, so its share is a loose guide."""
    bench.compile("--method", "lossless")
    for name, path in bench.real(*_TG_SUM):
        labels = [word for file in path.parent.glob("label*") for word in ("--nodes", file, "--label", 2)]
        run = _summarize(bench, path, *labels)
        saved = f"{run.metrics['compression_ratio']:.0%} of bits saved"
        theirs = f"the authors' program, measured apart, saves {_TG_SUM[name]:.0%}"
        yield run.row(name, spelled("summarize --method lossless" + " --label" * bool(labels)), saved, theirs)
