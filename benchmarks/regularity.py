"""How near a regularity summary's blow-up comes to a graph without its noise, as l2 / n, and in how many sweeps."""

import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from inputs import Bench, millions, pair_keys, recovered, write_edges
from measuring import ON_SPARK, gsum, spelled
from table import Row, judged, share_of, within

import gsum_spark as gs
from gsum_spark.engine.command_session import classic_session
from gsum_spark.engine.session import engine_for
from gsum_spark.generate.graphs import edge_table, noisy_plans
from gsum_spark.support.arrays import Ints

_COMMAND = spelled("summarize --method regularity")


def _distance(edges: Ints, clean: Ints, nodes: int) -> float:
    return float(np.sqrt(2 * len(np.setxor1d(edges, clean, assume_unique=True))) / nodes)


def _written(bench: Bench, keys: Ints) -> Path:
    return write_edges(bench.scratch / "noisy.parquet", keys >> 32, keys & (2**32 - 1))


def _clusters(bench: Bench, nodes: int, added: float, dropped: float) -> tuple[Path, Ints]:
    plans = noisy_plans(nodes, 5, added, dropped, 0)
    noisy, clean = (pair_keys(edge_table(plan, engine_for(None)).to_arrow()) for plan in plans)
    return _written(bench, noisy), clean


def _denoised(path: Path, clean: Ints) -> tuple[float, float]:
    """The distance, and the seconds of the method alone."""
    graph, started = gs.read_graph(path, directed=False), time.perf_counter()
    summary = gs.summarize(graph, gs.Regularity())
    seconds = time.perf_counter() - started
    return _distance(pair_keys(summary.restore().to_arrow()), clean, graph.node_count), seconds


def _real(bench: Bench, name: str, path: Path, chance: float) -> Iterator[Row]:
    """Every pair is added with that chance. Other summaries are cut at the same threshold."""
    edges = bench.simple(path)[1]
    nodes, clean = int(edges.max()) + 1, np.sort(edges[:, 0].astype(np.int64) << 32 | edges[:, 1])
    src, dst = np.nonzero(np.triu(np.random.default_rng(0).random((nodes, nodes)) < chance, 1))
    graph = _written(bench, noisy := np.union1d(clean, src << 32 | dst))
    ours = gsum("summarize", graph, "--method", "regularity", "--out", bench.out)

    def distance(threshold: float | None = None) -> float:
        return _distance(pair_keys(gs.load_summary(bench.out).restore(threshold=threshold).to_arrow()), clean, nodes)

    error, others = distance(), [_distance(keys, clean, nodes) for keys in (noisy, noisy[:0])]
    quality = f"l2 / n {error:.3f}; the noisy graph has {others[0]:.3f}, and an empty one {others[1]:.3f}"
    yield ours.row(f"{name}, with {chance:.0%} of pairs added", _COMMAND, quality)
    for flags in (["--model", "bernoulli"], ["--method", "ksummary", "--k", ours.result["supernodes"]]):
        run, theirs = gsum("summarize", graph, *flags, "--out", bench.out), distance(ours.metrics["threshold"])
        yield run.row("", spelled("summarize", *flags), f"{theirs:.3f}", share_of(error, theirs, "error"))


def noise(bench: Bench) -> Iterator[Row]:
    _denoised(*_clusters(bench, 300, 0.2, 0.2))  # compiles
    for level in (0.2, 0.4):
        graph, clean = _clusters(bench, 2000, level, level)
        (error, seconds), run = (
            _denoised(graph, clean),
            gsum("summarize", graph, "--method", "regularity", "--out", bench.out),
        )
        name = f"2,000 nodes in 5 clusters, {level:.0%} of pairs flipped"
        yield run.row(name, _COMMAND, f"l2 / n {error:.3f}", within(seconds, 1.4, "s for the method alone"))
    yield Row("", "the authors' program, measured apart", "0.38 to 0.46", 14)
    levels = list(product((0.1, 0.2, 0.3, 0.4, 0.5), repeat=2))[:-1]  # the paper's, but the last leaves no structure
    for nodes in (1000, 2000):
        errors, times = np.array([_denoised(*_clusters(bench, nodes, *level)) for level in levels]).T
        quality = f"median l2 / n {np.median(errors):.3f}, {(errors <= 0.15).sum()} of {len(levels)} within 0.15"
        yield Row(f"{nodes:,} nodes, noise from 10% to 50%", "`gs.Regularity()`", quality, float(np.median(times)))
    for name, path in bench.real("facebook"):
        yield from _real(bench, name, path, 0.05)


def sweeps(bench: Bench) -> Iterator[Row]:
    """Count Spark's jobs from the sharded graph to its summary. Every sweep is one."""
    bench.compile("--method", "regularity")
    with classic_session(ON_SPARK[1], {}) as spark:
        for clusters, noise in ((5, 0.2), (20, 0.3)):
            flags = {"clusters": clusters, "inter_noise": noise, "intra_noise": noise}
            graph = gs.read_graph(path := bench.generated("noisy", nodes=bench.size(7000), **flags), spark=spark)
            spark.sparkContext.setJobGroup(name := f"{clusters} noisy clusters, {millions(graph.edge_count)} edges", "")
            started, summary = time.perf_counter(), gs.summarize(graph, gs.Regularity())
            seconds, jobs = time.perf_counter() - started, spark.sparkContext.statusTracker().getJobIdsForGroup(name)
            pq.write_table(summary.nodes.to_arrow(), nodes := bench.scratch / "nodes.parquet")
            verdict = judged(f"{len(jobs)} jobs", "40", len(jobs) <= 40)
            yield Row(name, "`gs.Regularity()` on Spark", recovered(path, nodes)[1], seconds, "", [verdict])
