"""Spectral search with each summarizer and distance, and its speed, as Markdown tables."""

import tempfile
import time
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any, get_args

import cyclopts
import numpy as np
import pandas as pd
from measuring import gsum, print_row, simple_edges, write_edges

import gsum_spark as gs
from gsum_spark.execution.backend import backend_of
from gsum_spark.generate.drawing import edge_table
from gsum_spark.generate.planted import noisy_plans
from gsum_spark.search.options import DistanceName

app = cyclopts.App(help=__doc__)
_SUMMARIZERS: dict[str, Any] = {
    "blocks": gs.Blocks(),
    "regularity": gs.Regularity(),
    "ksummary": gs.KSummary(k=32),
    "none": "none",
}
_CLUSTERS, _NOISE = (4, 8, 12, 16, 20), (0.05, 0.1, 0.15, 0.2, 0.25, 0.3)


def _compare(
    scratch: Path, names: Iterable[str], searches: list[gs.Spectral], heading: str, score: Callable[[pd.DataFrame], str]
) -> None:
    print_row(["Summarizer", "Seconds to index", *(f"{heading}, {one.distance}" for one in searches)], heading=True)
    for name in names:
        started = time.perf_counter()
        index = gs.build_index(scratch / "graphs", purpose="spectral", summarizer=_SUMMARIZERS[name])
        seconds = time.perf_counter() - started
        print_row([name, f"{seconds:.0f}", *(score(index.search(scratch / "queries", one)) for one in searches)])


def _write_clusters(path: Path, nodes: int, clusters: int, added: float, dropped: float, seed: int) -> None:
    rows = edge_table(noisy_plans(nodes, clusters, added, dropped, seed)[0], backend_of(None)).to_arrow()
    write_edges(path, rows["src"].to_numpy(), rows["dst"].to_numpy())


def _mean_average_precision(found: pd.DataFrame) -> str:
    hits = (found["query"].str.split("-").str[0] == found["graph"].str.split("-").str[0]).to_numpy().reshape(-1, 36)
    return f"{(hits * hits.cumsum(axis=1) / np.arange(1, 37)).mean():.3f}"


@app.command
def clusters(*summarizers: str, nodes: int = 1500) -> None:
    """The paper's 180 noisy graphs, asked with 15 fresh ones. A hit has as many clusters as its query."""
    with tempfile.TemporaryDirectory() as folder:
        for seed, kind in enumerate(product(_CLUSTERS, _NOISE, _NOISE)):
            _write_clusters(Path(folder, "graphs", f"{kind[0]}-{seed}.parquet"), nodes, *kind, seed)
        for seed, (count, noise) in enumerate(product(_CLUSTERS, (0.05, 0.2, 0.3)), 1000):
            _write_clusters(Path(folder, "queries", f"{count}-{seed}.parquet"), nodes, count, noise, noise, seed)
        searches = [gs.Spectral(top=36, distance=name) for name in get_args(DistanceName)]
        _compare(Path(folder), summarizers or _SUMMARIZERS, searches, "MAP@36", _mean_average_precision)


@app.command
def real(*graphs: str, summarizers: tuple[str, ...] = ("blocks", "regularity", "ksummary"), seed: int = 0) -> None:
    """Edge lists, each asked for with a copy that has other ids, and a twentieth of its edges moved to random pairs."""
    random = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        for number, path in enumerate(graphs):
            edges, ids = simple_edges(gs.read_graph(path, directed=False))
            write_edges(Path(folder, "graphs", f"{number}.parquet"), *edges.T)
            moved = random.permutation(len(edges))[: len(edges) // 20]
            edges[moved] = random.integers(len(ids), size=(len(moved), 2))
            write_edges(Path(folder, "queries", f"{number}.parquet"), *random.permutation(len(ids))[edges].T)

        def first(found: pd.DataFrame) -> str:
            missed = [Path(graphs[query]).name for query in found.query("query != graph")["query"]]
            return f"{len(found) - len(missed)} of {len(found)}" + f" (not {', '.join(missed)})" * bool(missed)

        _compare(Path(folder), summarizers, [gs.Spectral(top=1)], "Found first", first)


@app.command
def speed(*, graphs: int = 10_000) -> None:
    """Index so many generated graphs with 100 eigenvalues each, and time a query that is summarized already."""
    with tempfile.TemporaryDirectory() as folder:
        sizes = ["--nodes", 100, "--graphs", graphs, "--families", graphs // 10]
        made = gsum("generate", "database", *sizes, "--out", Path(folder, "many.parquet")).result
        indexed = gsum(
            "index", made["path"], "--for", "spectral", "--summarizer", "none", "--out", Path(folder, "index")
        )
        _write_clusters(Path(folder, "query.parquet"), 1500, 8, 0.2, 0.2, 0)
        summary = gs.summarize(gs.read_graph(Path(folder, "query.parquet")), gs.Regularity())
        for _ in range(2):  # the first loads the kernels
            started = time.perf_counter()
            gs.load_index(Path(folder, "index")).search(summary, gs.Spectral())
        print_row(["Graphs", "Seconds to index", "Seconds to load the index and search it"], heading=True)
        print_row([f"{graphs:,}", f"{indexed.seconds:.0f}", f"{time.perf_counter() - started:.3f}"])


if __name__ == "__main__":
    app()
