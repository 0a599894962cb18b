"""Sparse graphs: whole commands beside those of the last release, and growth around hubs."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from inputs import Bench, millions, write_edges
from measuring import ON_SPARK, Released, Run, gsum, spelled
from table import Row, share_of, times_as_fast

from gsum_spark.support.arrays import Ints

# For each method: its flags, the metric that it minimises, and that metric's name and format.
_METHODS = {
    "blocks": ([], "code_length_nats", "code", "{:,.0f} nats"),
    "lossless": (["--method", "lossless", "--cost", "edges"], "relative_size", "size", "relative size {:.4f}"),
}
_SPEED_UP, _MAX_LOSS = 2, 1.003
_ON_HUBS = (
    "",
    "--nested",
    "--method communities",
    "--method lossless",
    "--method lossless --cost edges",
    "--method ksummary --k 50",
    "--method regularity",
)


def _beside(bench: Bench, released: Released, method: str, name: str, graph: Path, *master: str) -> Iterator[Row]:
    """Without Spark, the two take turns, and the best of three runs counts."""
    flags, metric, what, spelling = _METHODS[method]
    command = ("summarize", graph, *flags, *master, "--out", bench.out)
    turns = [(gsum(*command), released(*command)) for _ in range(1 if master else 3)]
    ours, theirs = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    yield ours.row(name, spelled("summarize", *flags, *master), spelling.format(ours.metrics[metric]))
    verdicts = (
        share_of(ours.metrics[metric], theirs.metrics[metric], what, _MAX_LOSS),
        times_as_fast(ours.seconds, theirs.seconds, _SPEED_UP),
    )
    yield theirs.row("", released.name, spelling.format(theirs.metrics[metric]), *verdicts)


def real(bench: Bench) -> Iterator[Row]:
    released = Released.exported(bench.scratch)
    for name, path in bench.real("Epinions", "NotreDame", "cnr-2000"):
        text, edges = bench.simple(path)
        for method in _METHODS:
            yield from _beside(bench, released, method, f"{name}, {len(edges):,} edges", text)


def on_spark(bench: Bench) -> Iterator[Row]:
    """A graph with a mean degree of 6."""
    released, (src, dst) = Released.exported(bench.scratch), bench.sparse()
    graph = write_edges(bench.scratch / "sparse.parquet", src, dst)
    for method, (flags, *_) in _METHODS.items():
        small = bench.planted(120_000, 2000, 5)
        for run in (gsum, released):  # compiles
            run("summarize", small, *flags, "--shard-edges", 50_000, "--out", bench.out)
        yield from _beside(bench, released, method, f"{millions(len(src))} edges of low degree", graph, *ON_SPARK)


def _hubs(count: int) -> Iterator[tuple[str, Ints, Ints]]:
    """Graphs in which node 0 links to so many others."""
    leaves, hub = np.arange(1, count + 1), np.zeros(count, np.int64)
    further = {
        "A hub whose leaves form a path": (leaves[:-1], leaves[1:]),
        "A hub with legs of two edges": (leaves, leaves + count),
        "A hub of triangles": (leaves[:-1:2], leaves[1::2]),
        "Two hubs that share half their leaves": (leaves[::2], hub[::2] + count + 1),
    }
    for name, (src, dst) in further.items():
        yield name, np.append(hub, src), np.append(leaves, dst)


def hubs(bench: Bench) -> Iterator[Row]:
    """Ten times the leaves should take about ten times as long."""
    for flags in map(str.split, _ON_HUBS):
        bench.compile(*flags)
        for sizes in zip(_hubs(bench.size(20_000)), _hubs(leaves := bench.size(200_000)), strict=True):
            runs: list[Run] = []
            for _, src, dst in sizes:
                graph = write_edges(bench.scratch / "hub.parquet", src, dst)
                runs.append(gsum("summarize", graph, *flags, "--out", bench.out))
            growth = share_of(runs[1].cpu_seconds, runs[0].cpu_seconds, "CPU time of a tenth", 12)
            found = f"{runs[1].result['supernodes']:,} supernodes"
            yield runs[1].row(f"{sizes[0][0]}, {leaves:,} leaves", spelled("summarize", *flags), found, growth)
