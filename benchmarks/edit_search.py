"""Search by edit distance without Spark: exact answers, and GBDA's quality."""

import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from inputs import Bench
from measuring import gsum, peer, spelled, together
from table import Row, higher, judged, times_as_fast

import gsum_spark as gs

_ASTAR = {1: 0.24, 3: 0.73, 5: 5.4, 7: 56}  # by tau: seconds of the faster of AStar-BMao and Nass, without loading
_AIDS_QUERIES = "AIDS_query100_int.txt"


def _pairs(table: pd.DataFrame) -> set[tuple[object, ...]]:
    return set(table[["query", "graph"]].itertuples(index=False, name=None))


def _f1(found: pd.DataFrame, truth: pd.DataFrame) -> float:
    return 2 * len(_pairs(found) & _pairs(truth)) / max(len(found) + len(truth), 1)


def _small_database(bench: Bench) -> tuple[Path, Path]:
    """Also compiles and loads the kernels."""
    graphs = bench.generated("database", nodes=16, links=1, graphs=200, queries=5, families=5)
    gs.build_index(graphs).search(queries := graphs.with_suffix(".queries.parquet"), gs.Exact(top=1))
    return graphs, queries


def exact(bench: Bench) -> Iterator[Row]:
    """The CPU time that is compared includes reading the index and the queries, but not starting."""
    (graphs, queries), out = _small_database(bench), bench.scratch / "near.parquet"
    indexed, searched = (
        gsum("index", graphs, "--out", bench.out),
        gsum("search", bench.out, queries, "--tau", 3, "--out", out),
    )
    ours, found = together([indexed, searched]), _pairs(pd.read_parquet(out))
    yield ours.row("200 graphs of 16 nodes, 5 queries", "`index`, `search --tau 3`", f"{len(found)} answers")
    theirs = peer("in_python.py", "edits", graphs, queries, 3)
    same = set(map(tuple, theirs.result["pairs"])) == found
    quality = judged("the same" if same else "others", None, same)
    yield theirs.row("", "NetworkX's `graph_edit_distance`", quality, times_as_fast(ours.seconds, theirs.seconds))

    for name, path in bench.real("AIDS"):
        run, queries = gsum("index", path, "--out", bench.out), path.with_name(_AIDS_QUERIES)
        yield run.row(f"{name}, {run.result['graphs']:,} molecules, 100 queries", spelled("index"))
        for tau, seconds in _ASTAR.items():
            started = time.process_time()
            answers = len(gs.load_index(bench.out).search(queries, gs.Exact(tau=tau)))
            cpu, run = time.process_time() - started, gsum("search", bench.out, queries, "--tau", tau, "--out", out)
            yield run.row("", spelled("search --tau", tau), f"{answers:,} answers")
            speed = times_as_fast(cpu, seconds, 1 if tau > 1 else None, "as fast in CPU time")
            yield Row("", "AStar-BMao or Nass, measured apart", "", seconds, "", [speed])


def gbda(bench: Bench) -> Iterator[Row]:
    """F1 against exact search. The threshold on GBD is the best one for these very queries."""
    _small_database(bench)
    out = bench.scratch / "likely.parquet"
    for name, path in bench.real("AIDS"):
        gsum("index", path, "--out", bench.out)
        index, queries = gs.load_index(bench.out), path.with_name(_AIDS_QUERIES)
        for tau in _ASTAR:
            truth = index.search(queries, gs.Exact(tau=tau))
            run = gsum("search", bench.out, queries, "--method", "gbda", "--tau", tau, "--out", out)
            every, score = (
                index.search(queries, gs.Gbda(tau=tau, gamma=0, score="paper")),
                _f1(pd.read_parquet(out), truth),
            )
            plain = max(_f1(every[every["gbd"] <= most], truth) for most in range(2 * tau + 1))
            verdicts = [higher(score, plain, "F1 over a threshold on GBD")]
            verdicts += [higher(score, _f1(every[every["score"] >= 0.8], truth), "over the paper's score")]
            yield run.row(name * (tau == 1), spelled("search --method gbda --tau", tau), f"F1 {score:.2f}", *verdicts)

    graphs = bench.generated("database", nodes=(nodes := bench.size(100_000)), graphs=15, queries=10)
    yield gsum("index", graphs, "--out", bench.out).row(f"15 graphs of {nodes:,} nodes, 10 queries", spelled("index"))
    known = pd.read_parquet(graphs.with_suffix(".truth.parquet"))
    for tau in (15, 30):
        run = gsum(
            "search", bench.out, graphs.with_suffix(".queries.parquet"), "--method", "gbda", "--tau", tau, "--out", out
        )
        score = _f1(pd.read_parquet(out), known[known["ged"] <= tau])
        yield run.row("", spelled("search --method gbda --tau", tau), f"F1 {score:.2f}")
