"""Each method on Spark: ten times the input, and one core against two."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from inputs import Bench, millions, pair_keys, recovered
from measuring import ON_SPARK, Run, gsum, one_core, spelled
from table import Row, figure, judged, share_of, times_as_fast

_ON_ONE = ("--master", "local[1]")


class _Step(NamedTuple):
    words: str  # the command
    run: Run
    quality: str


Work = Callable[[Path, tuple[str, str]], list[_Step]]  # on an input, with a master


def _scaling(
    bench: Bench, make: Callable[[int], Path], work: Work, what: str, large: int, pinned: int
) -> Iterator[Row]:
    """A tenth of the `large` size, and that size. One core gets the `pinned` size: an even count of shards."""
    steps: dict[int, list[_Step]] = {}
    for size in sorted({large // 10, pinned, large}):
        steps[size] = work(path := make(bench.size(size)), ON_SPARK)
        for number, (words, run, quality) in enumerate(steps[size]):
            small, verdicts = steps[large // 10][number].run, []
            if size == large:
                verdicts = [share_of(run.seconds, small.seconds, "time of a tenth", 12)]
                verdicts += [f"{figure(run.own / small.own)} times its driver's Python"]
            name = "" if number else what.format(millions(bench.size(size)))
            yield run.row(name, spelled(words, *ON_SPARK), quality, *verdicts)
        if size == pinned:
            with one_core():
                alone = work(path, _ON_ONE)
            for (words, run, quality), (_, both, _) in zip(alone, steps[size], strict=False):
                speed = times_as_fast(both.seconds, run.seconds, 1.6, "as fast on two")
                yield run.row("", f"{spelled(words.split()[0])} on one core", quality, speed)


def _summarizing(bench: Bench, flags: str, quality: Callable[[Path, Run], str]) -> Work:
    bench.compile(*flags.split())

    def work(graph: Path, master: tuple[str, str]) -> list[_Step]:
        run = gsum("summarize", graph, "--out", bench.out, *flags.split(), *master)
        return [_Step(f"summarize {flags}", run, quality(graph, run))]

    return work


def blocks(bench: Bench) -> Iterator[Row]:
    """With a smaller sample than the default, which would be most of the smaller graph."""
    bench.compile("--sample-edges", 110_000)
    flags = f"--sample-edges {bench.size(1_000_000)}"
    work = _summarizing(bench, flags, lambda graph, _: recovered(graph, bench.out / "nodes")[1])
    return _scaling(bench, bench.planted, work, "Planted, {} edges", 30_000_000, 30_000_000)


def lossless(bench: Bench) -> Iterator[Row]:
    summarize = _summarizing(
        bench, "--method lossless", lambda _, run: f"{round(run.metrics['compression_ratio'], 3) + 0:.1%} of bits saved"
    )
    packed, back = bench.scratch / "graph.gsum", bench.scratch / "back.parquet"
    gsum("pack", bench.out, "--out", packed)  # compiles

    def work(graph: Path, master: tuple[str, str]) -> list[_Step]:
        steps = summarize(graph, master)
        if master == _ON_ONE:
            return steps
        pack, restore = (
            gsum("pack", bench.out, "--out", packed, *master),
            gsum("restore", packed, "--out", back, *master),
        )
        exact = np.array_equal(pair_keys(pq.read_table(graph)), pair_keys(pq.read_table(back)))
        bits = f"{8 * pack.result['bytes'] / restore.result['rows']:.2f} bits an edge"
        return [
            *steps,
            _Step("pack", pack, bits),
            _Step("restore", restore, judged("exact" if exact else "not exact", None, exact)),
        ]

    def make(edges: int) -> Path:
        return bench.generated("preferential", nodes=edges // 10)

    return _scaling(bench, make, work, "Preferential attachment, {} edges", 30_000_000, 6_000_000)


def ksummary(bench: Bench) -> Iterator[Row]:
    work = _summarizing(bench, "--method ksummary --k 1000", lambda _, run: f"l2 / n {run.metrics['l2_per_node']:.5f}")
    return _scaling(bench, bench.planted, work, "Planted, {} edges", 30_000_000, 6_000_000)


def regularity(bench: Bench) -> Iterator[Row]:
    work = _summarizing(bench, "--method regularity", lambda graph, _: recovered(graph, bench.out / "nodes")[1])

    def make(edges: int) -> Path:
        return bench.generated("noisy", nodes=round((edges / 0.16) ** 0.5))  # 32% of the pairs are linked

    return _scaling(bench, make, work, "Five noisy clusters, {} edges", 20_000_000, 20_000_000)


def search(bench: Bench) -> Iterator[Row]:
    index, out, small = bench.scratch / "index", bench.scratch / "near.parquet", ("--conf", "spark.driver.memory=2g")

    def make(graphs: int) -> Path:
        return bench.generated("database", nodes=25, links=1, graphs=graphs, queries=100, families=graphs // 200)

    def work(graphs: Path, master: tuple[str, ...]) -> list[_Step]:
        indexed = gsum("index", graphs, "--out", index, *master, *small)
        searched = gsum(
            "search", index, graphs.with_suffix(".queries.parquet"), "--tau", 3, "--out", out, *master, *small
        )
        found, true = (
            set(pd.read_parquet(path).query("ged <= 3")[["query", "graph", "ged"]].itertuples(index=False))
            for path in (out, graphs.with_suffix(".truth.parquet"))
        )
        quality = judged(f"{len(found):,} answers, {'' if found == true else 'not '}those planted", None, found == true)
        return [
            _Step("index", indexed, f"{indexed.result['shards']} shards"),
            _Step("search --tau 3", searched, quality),
        ]

    work(make(400), ())  # compiles
    return _scaling(bench, make, work, "{} graphs of 25 nodes, 100 queries, 2 GiB", 1_000_000, 1_000_000)
