"""Nested blocks: their code beside nested graph-tool's, and many small blocks beside Infomap and beside a shuffle."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from blocks import fit_by_graph_tool, require_graph_tool
from inputs import Bench, millions, nmi, recovered, write_edges
from measuring import ON_SPARK, Run, gsum, peer, spelled
from table import Row, higher, judged, share_of, times_as_fast

from gsum_spark.support.arrays import Ints

_REAL = ("cora", "Eu-core", "wb-cs-stanford", "facebook", "Enron")
_NESTED = spelled("summarize --nested")
_BLOCK_SIZE, _MIXING = 40, 0.3
_TAIL, _HEAVIEST = 2.0, 100  # of the Pareto distribution of the nodes' activity


def _levels(counts: list[int]) -> str:
    return f"levels of {', '.join(f'{count:,}' for count in counts)}"


def _nested(bench: Bench, graph: Path, *flags: object) -> Run:
    return gsum("summarize", graph, "--undirected", "--nested", "--out", bench.out, *flags)


def real(bench: Bench) -> Iterator[Row]:
    require_graph_tool(bench)
    bench.compile("--nested")
    ratios = []
    for name, path in bench.real(*_REAL):
        text, edges = bench.simple(path)
        ours, (theirs, program) = _nested(bench, text), fit_by_graph_tool(bench, edges, nested=True)
        nats, their_nats = ours.metrics["code_length_nats"], theirs.result["nats"]
        yield ours.row(f"{name}, {len(edges):,} edges", _NESTED, f"{nats:,.0f} nats, {_levels(ours.result['levels'])}")
        speed = times_as_fast(ours.seconds, theirs.seconds, 10 if name == "Enron" else None)
        quality = f"{their_nats:,.0f} nats, {_levels(theirs.result['levels'])}"
        yield theirs.row("", f"nested {program}", quality, share_of(nats, their_nats, "code", 1), speed)
        ratios.append(nats / their_nats)
    if ratios:
        mean = share_of(float(np.mean(ratios)), 1, "code", 0.995)
        yield Row(f"These {len(ratios)} graphs", "on average", verdicts=[mean])


def _small_blocks(bench: Bench, nodes: int, edges: int) -> tuple[Path, Ints, Ints]:
    """Plant blocks of 40 nodes on average, with heavy-tailed degrees. Return the file, its edges, and the truth."""
    random = np.random.default_rng(0)
    truth = np.sort(random.integers(0, nodes // _BLOCK_SIZE, nodes))
    reached = np.append(0, np.cumsum(np.minimum(1 + random.pareto(_TAIL, nodes), _HEAVIEST)))
    bounds, draws = reached[np.searchsorted(truth, np.arange(truth[-1] + 2))], edges * 3 // 2  # many draws repeat
    src = np.searchsorted(reached, random.uniform(0, reached[-1], draws)) - 1
    inside = np.searchsorted(reached, random.uniform(bounds[truth[src]], bounds[truth[src] + 1])) - 1
    anywhere = np.searchsorted(reached, random.uniform(0, reached[-1], draws)) - 1
    ids, parts = random.permutation(nodes), []
    for dst, share in ((inside, 1 - _MIXING), (anywhere, _MIXING)):
        keys = np.unique((np.minimum(ids[src], ids[dst]) << 32 | np.maximum(ids[src], ids[dst]))[src != dst])
        parts.append(random.permutation(keys)[: round(share * edges)])
    pairs = np.column_stack(np.divmod(np.unique(np.concatenate(parts)), 2**32))
    path = write_edges(bench.scratch / "small-blocks.parquet", *pairs.T)
    pq.write_table(pa.table({"id": ids, "block": truth}), path.with_suffix(".truth.parquet"))
    return path, pairs, truth[np.argsort(ids)]


def _at_least(score: float, target: float) -> str:
    return judged(f"NMI {score:.4f}", f"{target:g}", score >= target)


def _infomap(bench: Bench, edges: Ints, truth: Ints, ours: Run, score: float, most_time: float | None) -> Row:
    np.save(path := bench.scratch / "edges.npy", edges)
    theirs = peer("in_python.py", "infomap", path)
    their_score = nmi(np.array(theirs.result["labels"]), truth[np.unique(edges)])
    quality = f"{len(set(theirs.result['labels'])):,} groups, NMI {their_score:.4f}"
    verdicts = higher(score, their_score, "NMI"), share_of(ours.seconds, theirs.seconds, "time", most_time)
    return theirs.row("", f"Infomap {theirs.result['version']}, two levels", quality, *verdicts)


def many(bench: Bench) -> Iterator[Row]:
    bench.compile("--nested", "--sample-edges", 110_000)
    graph, edges, truth = _small_blocks(bench, bench.size(200_000), bench.size(1_500_000))
    name, ours = f"Planted, {millions(len(edges))} edges, {truth.max() + 1:,} blocks", _nested(bench, graph)
    score, quality = recovered(graph, bench.out / "nodes")
    yield ours.row(name, _NESTED, quality, _at_least(score, 0.99))
    yield _infomap(bench, edges, truth, ours, score, 2)
    flags = *ON_SPARK, "--shard-edges", len(edges) // 4 + 1000, "--sample-edges", len(edges) // 10
    ours, (score, quality) = _nested(bench, graph, *flags), recovered(graph, bench.out / "nodes")
    yield ours.row("", "on Spark, in 4 shards and with a 10% sample", quality, _at_least(score, 0.99))

    for mixing, target in ((0.1, 0.98), (0.2, None)):
        for name, path in bench.real(f"LFR, mixing {mixing}"):
            known = np.loadtxt(path.with_name(path.name.replace(".tsv", ".truth.tsv")), int)
            (truth := np.zeros(known[:, 0].max() + 1, int))[known[:, 0]] = known[:, 1]
            edges = np.unique(np.sort(np.loadtxt(path, int, usecols=(0, 1))), axis=0)
            ours = _nested(bench, bench.as_text(edges := edges[edges[:, 0] != edges[:, 1]]))
            found = pq.read_table(bench.out / "nodes")
            score = nmi(found["supernode"].to_numpy(), truth[found["id"]])
            quality = f"NMI {score:.4f}, {ours.result['supernodes']:,} groups"
            yield ours.row(name, _NESTED, quality, *([_at_least(score, target)] if target else []))
            yield _infomap(bench, edges, truth, ours, score, None)


def levels(bench: Bench) -> Iterator[Row]:
    """A planted hierarchy must come back with its two levels, and a random graph with one block."""
    cases = {"8 groups of 6 blocks": ({"blocks": 48, "groups": 8}, [48, 8]), "Random": ({"blocks": 1}, [1])}
    for name, (options, wanted) in cases.items():
        graph = bench.generated("planted", nodes=9600, edges=96_000, mixing=0.3, **options)
        truth = pq.read_table(graph.with_suffix(".truth.parquet")).sort_by("id")
        for flags in ([], ["--nested"]):
            run, nodes = gsum("summarize", graph, "--out", bench.out, *flags), pq.read_table(bench.out / "nodes")
            columns = zip(["supernode", "level_1"][: len(run.result["levels"])], truth.columns[1:], strict=False)
            scores = " and ".join(f"{nmi(nodes[own].to_numpy(), true.to_numpy()):.4f}" for own, true in columns)
            verdict = judged(_levels(run.result["levels"]), ", ".join(map(str, wanted)), run.result["levels"] == wanted)
            yield run.row(name * (not flags), spelled("summarize", *flags), f"NMI {scores}", verdict)


def on_spark(bench: Bench) -> Iterator[Row]:
    bench.compile("--nested", "--sample-edges", 110_000)
    graph, edges, truth = _small_blocks(bench, bench.size(2_000_000), bench.size(20_000_000))
    name = f"Planted, {millions(len(edges))} edges, {millions(len(truth))} nodes, {truth.max() + 1:,} blocks"
    ours, (score, quality) = _nested(bench, graph, *ON_SPARK), recovered(graph, bench.out / "nodes")
    yield ours.row(name, spelled("summarize --nested", *ON_SPARK), quality, _at_least(score, 0.98))
    theirs = peer("on_spark.py", "shuffle", graph, ON_SPARK[1])
    yield theirs.row("", "one read and shuffle", "", share_of(ours.seconds, theirs.seconds, "time", 30))
