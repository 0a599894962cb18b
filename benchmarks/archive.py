"""Packed files as archives: with columns, as a source of answers, and at the fast setting."""

import gzip
import lzma
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow.parquet as pq
from inputs import Bench, pair_keys, write_edges
from lossless import ZUCKERLI, own_edges, webgraph_class, webgraph_size
from measuring import Released, gsum, spelled, together
from table import Row, figure, judged, share_of, within

import gsum_spark as gs
from gsum_spark.support.arrays import Ints

_ASKED = 200  # random nodes
_MAX_MILLISECONDS = 50
_ENDS: dict[Literal["out", "all"], list[int]] = {"out": [0], "all": [0, 1]}  # at which a node counts, by direction


def _with_times(bench: Bench, name: str, path: Path) -> Iterator[Row]:
    text = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    packed, back = bench.scratch / "log.gsum", bench.scratch / "back.parquet"
    run = gsum("pack", path, "--keep", 3, "--out", packed)
    gsum("restore", packed, "--out", back)
    restored = sorted(zip(*pq.read_table(back).to_pydict().values(), strict=True))
    exact = restored == sorted(tuple(map(int, line.split())) for line in text.splitlines())
    quality = judged(f"{run.result['bytes']:,} bytes, {'' if exact else 'not '}restored exactly", None, exact)
    yield run.row(f"{name}, with its times", spelled("pack --keep"), quality)
    started, size = time.perf_counter(), len(lzma.compress(text, preset=9))
    verdict = share_of(run.result["bytes"], size, "size", 0.75)
    yield Row("", "`xz -9`", f"{size:,} bytes", time.perf_counter() - started, "", [verdict])


def _questions(packed: Path, edges: Ints, judge: bool) -> Iterator[Row]:
    """Ask for the targets of random nodes, and then for all their neighbours. A first question opens the file."""
    nodes = np.random.default_rng(0).choice(np.unique(edges), _ASKED + 1).tolist()
    for direction, ends in _ENDS.items():
        graph, milliseconds, right = gs.load_packed(packed), [], True
        graph.neighbours(nodes[0], direction)
        for node in nodes[1:]:
            started, found = time.perf_counter(), graph.neighbours(node, direction)
            milliseconds.append(1000 * (time.perf_counter() - started))
            true = np.unique(np.concatenate([edges[edges[:, end] == node, 1 - end] for end in ends]))
            right &= np.array_equal(found, true)
        median, high, most = np.percentile(milliseconds, [50, 95, 100])
        quality = judged(f"{_ASKED} random nodes, {'all' if right else 'not all'} right", None, right)
        times = [within(high, _MAX_MILLISECONDS, "ms for 95%") if judge else f"{figure(high)} ms for 95%"]
        times = [f"{figure(median)} ms for half", *times, f"{figure(most)} ms at most"]
        yield Row("", spelled(f'neighbours(v, "{direction}")'), quality, verdicts=times)


def _in_place(bench: Bench, name: str, graph: Path, edges: Ints, released: Released) -> Iterator[Row]:
    run = gsum("pack", graph, "--directed", "--out", packed := bench.scratch / "small.gsum")
    yield run.row(f"{name}, directed", spelled("pack"), f"{run.result['bytes']:,} bytes")
    yield from _questions(packed, edges, judge=True)
    for _ in range(2):  # the first compiles
        summary = released("summarize", graph, "--directed", "--method", "lossless", "--bands", 1, "--out", bench.out)
        theirs = together([summary, released("pack", bench.out, "--out", bench.scratch / "released.gsum")])
    verdicts = (
        share_of(run.result["bytes"], theirs.result["bytes"], "size", 1.1),
        share_of(run.seconds, theirs.seconds, "time"),
    )
    yield theirs.row(
        "", f"`summarize --bands 1`, `pack` of {released.name}", f"{theirs.result['bytes']:,} bytes", *verdicts
    )


def _fast(bench: Bench, name: str, graph: Path, edges: Ints, directed: bool) -> Iterator[Row]:
    """Both programs read sorted edges as text, and write them as text again."""
    packed, back, text = bench.scratch / "fast.gsum", bench.scratch / "back.tsv", bench.as_text(edges)
    pack = gsum("pack", text, "--directed" if directed else "--undirected", "--fast", "--out", packed)
    restore, bits = gsum("restore", packed, "--out", back), 8 * pack.result["bytes"] / len(edges)
    exact = np.array_equal(pair_keys(gs.unpack(packed)[0].to_arrow()), pair_keys(pq.read_table(graph)))
    yield pack.row(name + ", directed" * directed, spelled("pack --fast"), f"{bits:.2f} bits an edge")
    yield restore.row("", spelled("restore"), judged("exact" if exact else "not exact", None, exact))
    yield Row(
        "", "Zuckerli, measured apart", f"{ZUCKERLI[name]:.2f}", verdicts=[share_of(bits, ZUCKERLI[name], "size", 1)]
    )
    theirs, size = webgraph_size(bench, edges)
    verdicts = share_of(bits, 8 * size / len(edges), "size"), share_of(pack.seconds, theirs.seconds, "time", 2)
    yield theirs.row("", "WebGraph, packing", f"{8 * size / len(edges):.2f}", *verdicts)
    theirs = webgraph_class("ArcListASCIIGraph", "-g", "BVGraph", bench.scratch / "web", bench.scratch / "web.tsv")
    yield theirs.row("", "WebGraph, restoring", "", share_of(restore.seconds, theirs.seconds, "time", 2))


def archives(bench: Bench) -> Iterator[Row]:
    released, small = Released.exported(bench.scratch), bench.planted(400_000)
    for flags in ([], ["--fast"]):  # compiles
        gsum("pack", small, *flags, "--out", packed := bench.scratch / "small.gsum")
        gsum("restore", packed, "--out", bench.scratch / "back.parquet")
    for name, path in bench.real("CollegeMsg"):
        yield from _with_times(bench, name, path)
    for name, path in bench.real(*ZUCKERLI):
        edges, directed = own_edges(path)
        graph = write_edges(bench.scratch / "plain.parquet", *edges.T)
        if name == "cnr-2000":
            yield from _in_place(bench, name, graph, edges, released)
        yield from _fast(bench, name, graph, edges, directed)
        if name == "cnr-2000":
            yield from _questions(bench.scratch / "fast.gsum", edges, judge=False)
