"""Blocks from the previous night's, beside a fresh fit, when 2% of the edges change each night."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from inputs import Bench, millions, write_edges
from measuring import Run, gsum, spelled
from table import Row, share_of

from gsum_spark.support.arrays import Ints

SHARE = 0.02


def _fit_seconds(run: Run) -> float:
    return float(sum(seconds for name, seconds in run.result["seconds"].items() if name not in ("read", "tables")))


def nightly_runs(
    bench: Bench, name: str, edges: Ints, held: int, count: int, *flags: object
) -> tuple[Run, Run, list[Any]]:
    """Slide a window of `held` edges on for `count` nights. Return the last run, a fresh one, and each night's diff."""
    folders = [bench.scratch / f"{name}, {night}" for night in range(count + 1)]
    for night, folder in enumerate(folders):
        graph = write_edges(bench.scratch / "edges.parquet", *edges[night * int(SHARE * held) :][:held].T)
        previous = ["--previous", folders[night - 1]] if night else []
        last = gsum("summarize", graph, "--undirected", "--out", folder, *flags, *previous)
    fresh = gsum("summarize", graph, "--undirected", "--out", bench.out, *flags)
    return last, fresh, [gsum("diff", *folders[night : night + 2]).result for night in range(count)]


def _series(bench: Bench, name: str, edges: Ints, held: int, count: int) -> Iterator[Row]:
    last, fresh, changes = nightly_runs(bench, name, edges, held, count)
    moved, drift = (np.mean([own[key] for own in changes]) for key in ("node_drift", "drift"))
    yield last.row(
        name, spelled("summarize --previous"), f"{1 - moved:.2%} of nodes keep their block, drift {drift:.3f}"
    )
    code = share_of(last.metrics["bits"], fresh.metrics["bits"], "code", 1.002)
    yield fresh.row(
        "",
        "a fresh fit",
        "",
        code,
        share_of(_fit_seconds(last), _fit_seconds(fresh), "time to fit", 0.33 if count == 1 else None),
    )


def nights(bench: Bench) -> Iterator[Row]:
    """A planted graph gets random edges. Real ones get edges of their own that were held back."""
    bench.compile()
    gsum("summarize", bench.planted(100_000, 2000, 5), "--out", bench.scratch / "warm", "--previous", bench.out)
    random = np.random.default_rng(0)
    edges = random.permutation(bench.simple(bench.planted(size := bench.size(500_000), size // 10))[1])
    noise = random.integers(0, edges.max() + 1, (int(SHARE * len(edges)), 2))
    yield from _series(
        bench, f"Planted, {millions(size)} edges, 1 night", np.concatenate([edges, noise]), len(edges), 1
    )
    for name, path in bench.real("facebook", "Enron"):
        edges = random.permutation(bench.simple(path)[1])
        yield from _series(bench, f"{name}, 10 nights", edges, int(len(edges) / (1 + 10 * SHARE)), 10)
