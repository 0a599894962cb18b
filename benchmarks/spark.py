"""On Spark: beside what Spark itself offers, on the largest graph, and with a hub."""

from collections.abc import Iterator

import numpy as np
import pyarrow.parquet as pq
from inputs import Bench, millions, pair_keys, recovered, write_edges
from measuring import ON_SPARK, Run, gsum, peer, spelled
from scipy.sparse import csr_array, triu
from table import Row, higher, judged, share_of, times_as_fast, within

from gsum_spark.support.text import counted

_SUMMARIZE = spelled("summarize", *ON_SPARK)


def beside_label_propagation(bench: Bench) -> Iterator[Row]:
    """Label propagation gets the vaguer graph, since either program finds clear blocks perfectly."""
    bench.compile("--sample-edges", 110_000)
    for mixing in (0.2, 0.5):
        graph = bench.planted(size := bench.size(20_000_000), mixing=mixing)
        ours = gsum("summarize", graph, "--out", bench.out, *ON_SPARK)
        score, quality = recovered(graph, bench.out / "nodes")
        yield ours.row(f"Planted, {millions(size)} edges, mixing {mixing}", _SUMMARIZE, quality)
        theirs = peer("on_spark.py", "shuffle", graph, ON_SPARK[1])
        yield theirs.row("", "one read and shuffle", "", share_of(ours.seconds, theirs.seconds, "time", 10))
    theirs = peer("on_spark.py", "propagate", graph, ON_SPARK[1], labels := bench.scratch / "labels")
    their_score, quality = recovered(graph, labels, "label")
    verdicts = higher(score, their_score, "NMI"), times_as_fast(ours.seconds, theirs.seconds, 1)
    yield theirs.row("", "GraphFrames' `labelPropagation`, 10 rounds, 12 GiB", quality, *verdicts)


def through_connect(bench: Bench) -> Iterator[Row]:
    """Each run starts its own Spark."""
    bench.compile("--sample-edges", 110_000)
    graph, runs = bench.planted(size := bench.size(20_000_000)), []
    for flags in (ON_SPARK, ("--remote", ON_SPARK[1])):
        runs.append(run := gsum("summarize", graph, "--out", bench.out, *flags))
        quality = f"{recovered(graph, bench.out / 'nodes')[1]}, {run.metrics['bits']:,.0f} bits"
        verdicts = [share_of(run.seconds, runs[0].seconds, "time on RDDs", 2)] if runs[1:] else []
        yield run.row(
            "" if verdicts else f"Planted, {millions(size)} edges", spelled("summarize", *flags), quality, *verdicts
        )


def largest(bench: Bench) -> Iterator[Row]:
    bench.compile("--sample-edges", 110_000)
    graph = bench.planted(size := bench.size(100_000_000))
    run = gsum("summarize", graph, "--out", bench.out, *ON_SPARK)
    score, quality = recovered(graph, bench.out / "nodes")
    verdicts = judged(f"NMI {score:.4f}", "0.98", score >= 0.98), within(run.seconds / 60, 20, "minutes")
    name = f"Planted, {millions(size)} edges, {millions(size // 20)} nodes"
    yield run.row(name, _SUMMARIZE, f"{quality}, {run.metrics['sweeps']} sweeps", *verdicts)


def hub(bench: Bench) -> Iterator[Row]:
    """One hub must not slow down a sparse graph."""
    bench.compile("--sample-edges", 110_000)
    runs: list[Run] = []
    for with_hub in (False, True):
        src, dst = bench.sparse(with_hub)
        graph = write_edges(bench.scratch / "graph.parquet", src, dst)
        runs.append(run := gsum("summarize", graph, "--out", bench.out, *ON_SPARK))
        name = f"{millions(len(src))} edges, largest degree {np.bincount(np.append(src, dst)).max():,}"
        verdicts = [share_of(run.seconds, runs[0].seconds, "time", 2)] if runs[1:] else []
        yield run.row(
            name, _SUMMARIZE, f"{counted(run.result['supernodes'], 'block')}, {run.metrics['sweeps']} sweeps", *verdicts
        )


def tuned_workers(bench: Bench) -> Iterator[Row]:
    """What the tuning of Spark's Python workers saves, on a graph of many small shards."""
    bench.compile("--sample-edges", 110_000)
    graph, flags = bench.planted(size := bench.size(1_000_000)), ("--shard-edges", 50_000, "--sample-edges", 110_000)
    tuned, plain = (
        gsum("summarize", graph, "--out", bench.out, *flags, *ON_SPARK, "--conf", f"spark.gsum.tuneWorkers={value}")
        for value in ("true", "false")
    )
    yield tuned.row(f"Planted, {millions(size)} edges in shards of 50,000", _SUMMARIZE, "")
    yield plain.row("", "with `spark.gsum.tuneWorkers=false`", "", times_as_fast(tuned.seconds, plain.seconds, 1))


def beside_minhash_lsh(bench: Bench) -> Iterator[Row]:
    """Pairs of nodes with a Jaccard similarity of 0.5 or more, against all of them from a sparse product."""
    for name, path in bench.real("facebook"):
        edges = bench.simple(path)[1]
        rows = csr_array((np.ones(2 * len(edges)), np.concatenate([edges, edges[:, ::-1]]).T))
        shared, degrees = triu(rows @ rows.T, 1).tocoo(), rows.sum(axis=1)
        alike = 3 * shared.data >= degrees[shared.row] + degrees[shared.col]
        true = shared.row[alike].astype(np.int64) << 32 | shared.col[alike]
        graph, out = write_edges(bench.scratch / "graph.parquet", *edges.T), bench.scratch / "pairs.parquet"
        gsum("similar", graph, "--out", out)  # compiles
        runs = [gsum("similar", graph, "--out", out, *ON_SPARK)]
        runs.append(peer("on_spark.py", "minhash", graph, ON_SPARK[1], their_out := bench.scratch / "theirs"))
        found = [np.isin(pair_keys(pq.read_table(table)), true) for table in (out, their_out)]
        words = [f"{own.sum():,} of {len(true):,} pairs, {(~own).sum()} false" for own in found]
        yield runs[0].row(name, spelled("similar", *ON_SPARK), words[0])
        recall = higher(found[0].sum() / len(true), found[1].sum() / len(true), "recall")
        speed = times_as_fast(runs[0].seconds, runs[1].seconds)
        yield runs[1].row("", "MLlib's `MinHashLSH`, 6 tables", words[1], recall, speed)
