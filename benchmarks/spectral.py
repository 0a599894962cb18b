"""Spectral search: each summarizer and distance, and the speed of a query."""

import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from inputs import Bench, write_edges
from measuring import Run, gsum, spelled
from table import Row, within

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.generate.graphs import edge_table, noisy_plans

_CLUSTERS, _NOISE = (4, 8, 12, 16, 20), (0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
_REAL = (
    "facebook",
    "Enron",
    "Eu-core",
    "CollegeMsg",
    "cora",
    "citeseer",
    "polblogs",
    "4area",
    "homo",
    "ppi",
    "wb-cs-stanford",
)


def _index(bench: Bench, graphs: Path, summarizer: str) -> tuple[Run, str]:
    flags = ["--for", "spectral", "--summarizer", summarizer]
    return gsum("index", graphs, *flags, "--out", bench.out), spelled("index", *flags)


def _write_clusters(path: Path, nodes: int, clusters: int, added: float, dropped: float, seed: int) -> Path:
    rows = edge_table(noisy_plans(nodes, clusters, added, dropped, seed)[0], engine_for(None)).to_arrow()
    return write_edges(path, rows["src"].to_numpy(), rows["dst"].to_numpy())


def _mean_average_precision(found: pd.DataFrame) -> float:
    hits = (found["query"].str.split("-").str[0] == found["graph"].str.split("-").str[0]).to_numpy().reshape(-1, 36)
    return float((hits * hits.cumsum(axis=1) / np.arange(1, 37)).mean())


def _clusters(bench: Bench) -> Iterator[Row]:
    """The paper's 180 noisy graphs, asked with 15 fresh ones. A hit has as many clusters as its query."""
    graphs, queries, nodes = bench.scratch / "noisy", bench.scratch / "fresh", round(1500 * bench.scale**0.5)
    for seed, kind in enumerate(product(_CLUSTERS, _NOISE, _NOISE)):
        _write_clusters(graphs / f"{kind[0]}-{seed}.parquet", nodes, *kind, seed)
    for seed, (count, noise) in enumerate(product(_CLUSTERS, (0.05, 0.2, 0.3)), 1000):
        _write_clusters(queries / f"{count}-{seed}.parquet", nodes, count, noise, noise, seed)
    for summarizer in ("blocks", "regularity", "none"):
        run, program = _index(bench, graphs, summarizer)
        searches = gs.Spectral(top=36), gs.Spectral(top=36, distance="paper")
        ours, papers = (_mean_average_precision(gs.load_index(bench.out).search(queries, one)) for one in searches)
        name = f"180 noisy graphs of {nodes:,} nodes" * (summarizer == "blocks")
        yield run.row(name, program, f"MAP@36 {ours:.3f}; {papers:.3f} by the paper's distance")
    yield Row("", "the authors' program, measured apart", "0.20")


def _real(bench: Bench) -> Iterator[Row]:
    """Each graph is asked for with a copy that has other ids, and a twentieth of its edges moved to random pairs."""
    graphs, queries, random = bench.scratch / "real", bench.scratch / "copies", np.random.default_rng(0)
    for name, path in (found := list(bench.real(*_REAL))):
        edges = bench.simple(path)[1]
        write_edges(graphs / f"{name}.parquet", *edges.T)
        nodes, moved = edges.max() + 1, random.permutation(len(edges))[: len(edges) // 20]
        edges[moved] = random.integers(nodes, size=(len(moved), 2))
        write_edges(queries / f"{name}.parquet", *random.permutation(nodes)[edges].T)
    for summarizer in ("blocks", "regularity") if found else ():
        run, program = _index(bench, graphs, summarizer)
        hits = len(gs.load_index(bench.out).search(queries, gs.Spectral(top=1)).query("query == graph"))
        name = f"{len(found)} real graphs" * (summarizer == "blocks")
        yield run.row(name, program, f"{hits} changed copies find their original first")


def _speed(bench: Bench) -> Iterator[Row]:
    count = bench.size(10_000)
    run, program = _index(bench, bench.generated("database", nodes=100, graphs=count, families=count // 10), "none")
    query = gs.summarize(
        gs.read_graph(_write_clusters(bench.scratch / "query.parquet", 1500, 8, 0.2, 0.2, 0)), gs.Regularity()
    )
    for _ in range(2):  # the first loads the kernels
        started = time.perf_counter()
        gs.load_index(bench.out).search(query, gs.Spectral())
    speed = within(time.perf_counter() - started, 1, "s to load the index and search it for a summary")
    yield run.row(f"{count:,} graphs of 100 nodes", program, "", speed)


def searches(bench: Bench) -> Iterator[Row]:
    for method in ("blocks", "regularity"):
        bench.compile("--method", method)
    for part in (_clusters, _real, _speed):
        yield from part(bench)
