"""Communities: beside igraph's Leiden and NetworKit's PLM, beside a shuffle on Spark, and from night to night."""

from collections.abc import Iterator

import numpy as np
import pyarrow.parquet as pq
from inputs import Bench, millions, recovered, write_edges
from measuring import ON_SPARK, Run, gsum, peer, spelled
from previous import SHARE, nightly_runs
from table import Row, judged, share_of, times_as_fast

from gsum_spark.support.arrays import Ints

_METHOD = ("--method", "communities")
_COMMAND = spelled("summarize", *_METHOD)
_REAL = ("facebook", "Enron", "Epinions", "NotreDame", "cnr-2000")
_SHARDS, _LARGE = 10, 1_000_000  # edges, from which the whole command must be faster than Leiden's work alone


def _modularity(edges: Ints, labels: Ints) -> float:
    ends = labels[edges]
    return float(np.mean(ends[:, 0] == ends[:, 1]) - ((np.bincount(ends.ravel()) / ends.size) ** 2).sum())


def _words(edges: Ints, labels: Ints) -> tuple[float, str]:
    return (score := _modularity(edges, labels)), f"modularity {score:.4f}, {len(np.unique(labels)):,} communities"


def _ratio(ratio: float, target: float | None) -> str:
    return judged(
        f"{ratio:.4f} times the modularity", f"{target:g}" if target else None, round(ratio, 4) >= (target or 1)
    )


def _summarize(bench: Bench, graph: object, *flags: object) -> Run:
    return gsum("summarize", graph, "--undirected", *_METHOD, "--out", bench.out, *flags)


def _found(bench: Bench, edges: Ints) -> tuple[float, str]:
    return _words(edges, pq.read_table(bench.out / "nodes").sort_by("id")["supernode"].to_numpy())


def real(bench: Bench) -> Iterator[Row]:
    bench.compile(*_METHOD, "--sample-edges", 60_000)
    ratios = []
    for name, path in bench.real(*_REAL):
        text, edges = bench.simple(path)
        np.save(saved := bench.scratch / "edges.npy", edges)
        ours, (score, quality) = _summarize(bench, text), _found(bench, edges)
        yield ours.row(f"{name}, {len(edges):,} edges", _COMMAND, quality)
        leiden, plm = (peer("in_python.py", program, saved) for program in ("leiden", "plm"))
        best, quality = _words(edges, np.array(leiden.result["labels"]))
        speed = times_as_fast(ours.seconds, leiden.seconds, 1.5 if len(edges) >= _LARGE else None)
        program = f"Leiden of igraph {leiden.result['version']}, 10 iterations"
        yield leiden.row("", program, quality, _ratio(score / best, 0.995), speed)
        their_score, quality = _words(edges, np.array(plm.result["labels"]))
        search = f"the search alone takes {ours.result['seconds']['leiden'] / plm.seconds:.2g} times as long"
        verdicts = _ratio(score / their_score, None), share_of(ours.seconds, plm.seconds, "time"), search
        yield plm.row("", f"PLM of NetworKit {plm.result['version']}, with refinement", quality, *verdicts)
        flags = *ON_SPARK, "--shard-edges", len(edges) // _SHARDS + 1000, "--sample-edges", len(edges) // _SHARDS
        ours, (swept, quality) = _summarize(bench, text, *flags), _found(bench, edges)
        yield ours.row("", "on Spark, in 10 shards, with a tenth on the driver", quality, _ratio(swept / best, 0.995))
        ratios.append([score / best, swept / best])
    for way, own in zip(("on average", "on average on Spark"), zip(*ratios, strict=True), strict=False):
        yield Row(f"These {len(ratios)} graphs", way, verdicts=[_ratio(float(np.mean(own)), 1)])


def on_spark(bench: Bench) -> Iterator[Row]:
    bench.compile(*_METHOD, "--sample-edges", 60_000)
    runs: list[Run] = []
    for size in map(bench.size, (20_000_000, 100_000_000)):
        graph = bench.planted(size)
        runs.append(ours := gsum("summarize", graph, *_METHOD, "--out", bench.out, *ON_SPARK))
        growth = [share_of(ours.seconds, runs[0].seconds, "time of a fifth", 6)] if runs[1:] else []
        quality = recovered(graph, bench.out / "nodes")[1]
        yield ours.row(f"Planted, {millions(size)} edges", spelled("summarize", *_METHOD, *ON_SPARK), quality, *growth)
        if not growth:
            theirs = peer("on_spark.py", "shuffle", graph, ON_SPARK[1])
            yield theirs.row("", "one read and shuffle", "", share_of(ours.seconds, theirs.seconds, "time", 5))


def nights(bench: Bench) -> Iterator[Row]:
    """Each night, 2% of the edges give way to others of the same graph that were held back."""
    for name, path in bench.real("facebook", "Enron", "Epinions", "NotreDame"):
        edges = np.random.default_rng(0).permutation(bench.simple(path)[1])
        last, fresh, changes = nightly_runs(bench, name, edges, int(len(edges) / (1 + 10 * SHARE)), 10, *_METHOD)
        kept = [1 - own["node_drift"] for own in changes]
        verdict = judged(f"{min(kept):.2%} kept on the worst night", "97%", min(kept) >= 0.97)
        quality = f"modularity {last.metrics['modularity']:.4f}, {np.mean(kept):.2%} of nodes keep their community"
        yield last.row(f"{name}, 10 nights", spelled("summarize", *_METHOD, "--previous"), quality, verdict)
        ratio = _ratio(last.metrics["modularity"] / fresh.metrics["modularity"], 0.998)
        yield fresh.row("", "a fresh run", f"modularity {fresh.metrics['modularity']:.4f}", ratio)


def shapes(bench: Bench) -> Iterator[Row]:
    """Time must grow no faster than the edges, also with a hub, with many components, and along a path."""
    bench.compile(*_METHOD, "--sample-edges", 60_000)
    for name in ("A hub and a random edge a node", "Triangles with loops", "A path"):
        runs: list[Run] = []
        for count in map(bench.size, (100_000, 1_000_000)):
            nodes, random = np.arange(count), np.random.default_rng(0)
            ends = {
                "A hub and a random edge a node": [np.full(count, count), random.permutation(count)],
                "Triangles with loops": [nodes, nodes - nodes % 3 + (nodes + 1) % 3],
                "A path": [nodes + 1],
            }[name]
            graph = write_edges(bench.scratch / "graph.parquet", np.tile(nodes, len(ends)), np.concatenate(ends))
            runs.append(run := _summarize(bench, graph))
            growth = [share_of(run.seconds, runs[0].seconds, "time of a tenth", 10)] if runs[1:] else []
            quality = f"modularity {run.metrics['modularity']:.4f}, {run.result['supernodes']:,} communities"
            yield run.row(f"{name}, {millions(count)} nodes", _COMMAND, quality, *growth)
