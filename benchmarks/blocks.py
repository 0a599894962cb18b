"""Blocks without Spark: the whole command, beside graph-tool's fit alone."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from inputs import Bench, millions, nmi, simple_edges
from measuring import Run, gsum, one_core, peer, spelled, together
from table import Row, higher, judged, share_of, times_as_fast

import gsum_spark as gs
from gsum_spark.support.arrays import Ints

_REAL = ("cora", "Eu-core", "wb-cs-stanford", "homo", "4area", "facebook", "Enron", "Enron (LAW)")
_ENRON_SIZED = 150_000  # edges, from which gsum should be ten times as fast
_MAX_CODE = 1.002


def require_graph_tool(bench: Bench) -> None:
    if subprocess.run([bench.peer_python, "-c", "import graph_tool"], capture_output=True, check=False).returncode:
        raise SystemExit(f"{bench.peer_python} lacks graph-tool. Install python3-graph-tool, or name --peer-python.")


def fit_by_graph_tool(bench: Bench, edges: Ints, directed: bool = False, nested: bool = False) -> tuple[Run, str]:
    np.save(path := bench.scratch / "edges.npy", edges)
    run = peer("graph_tool_fit.py", path, directed, nested, python=bench.peer_python)
    return run, f"graph-tool {run.result['version']}"


def _code(nats: float, blocks: int) -> str:
    return f"{nats:,.0f} nats, {blocks} blocks"


def _fitted(run: Run) -> str:
    return _code(run.metrics["code_length_nats"], run.result["supernodes"])


def _verdicts(ours: Run, theirs: Run, speed: float | None) -> list[str]:
    code = share_of(ours.metrics["code_length_nats"], theirs.result["nats"], "code", _MAX_CODE)
    return [code, times_as_fast(ours.seconds, theirs.seconds, speed)]


def real(bench: Bench) -> Iterator[Row]:
    require_graph_tool(bench)
    bench.compile("--sample-edges", 110_000)
    for name, path in bench.real(*_REAL):
        text, edges = bench.simple(path)
        ours = gsum("summarize", text, "--out", bench.out)
        sampled = gsum("summarize", text, "--out", bench.out, "--sample-edges", len(edges) // 10)
        quality = f"{_fitted(ours)}; {sampled.metrics['code_length_nats']:,.0f} from a 10% sample"
        yield ours.row(f"{name}, {len(edges):,} edges", spelled("summarize"), quality)
        theirs, program = fit_by_graph_tool(bench, edges)
        verdicts = _verdicts(ours, theirs, 10 if len(edges) >= _ENRON_SIZED else None)
        yield theirs.row("", program, _code(theirs.result["nats"], len(set(theirs.result["labels"]))), *verdicts)


def _labels(bench: Bench) -> Ints:
    return np.asarray(gs.load_summary(bench.out).nodes.to_arrow()["supernode"].to_numpy())


def _with_truth(bench: Bench, path: Path, blocks: dict[str, str], directed: bool) -> tuple[Path, Ints, Ints]:
    edges, ids = simple_edges(gs.read_graph(path, directed=directed))
    return bench.as_text(edges), edges, np.unique([blocks[node] for node in ids], return_inverse=True)[1]


def planted(bench: Bench) -> Iterator[Row]:
    require_graph_tool(bench)
    bench.compile()
    graph = bench.planted(size := bench.size(1_000_000), blocks=40)
    known = pq.read_table(graph.with_suffix(".truth.parquet")).to_pydict()
    text, edges, truth = _with_truth(bench, graph, dict(zip(map(str, known["id"]), known["block"], strict=True)), False)
    ours, labels = gsum("summarize", text, "--out", bench.out), _labels(bench)
    name, score = f"Planted, {millions(size)} edges, 40 blocks", nmi(labels, truth)
    yield ours.row(name, spelled("summarize"), f"{_fitted(ours)}, NMI {score:.4f}")

    with one_core():
        alone = gsum("summarize", text, "--out", bench.out)
    same = np.array_equal(labels, _labels(bench))
    quality = judged("the same blocks" if same else "other blocks", None, same)
    yield alone.row("", "on one core", quality, times_as_fast(ours.seconds, alone.seconds, what="as fast on two"))

    theirs, program = fit_by_graph_tool(bench, edges)
    found = np.array(theirs.result["labels"])
    quality = f"{_code(theirs.result['nats'], len(np.unique(found)))}, NMI {nmi(found, truth):.4f}"
    yield theirs.row("", program, quality, *_verdicts(ours, theirs, 50))

    theirs = peer("in_python.py", "louvain", bench.scratch / "edges.npy")
    found = np.array(theirs.result["labels"])
    verdicts = higher(score, nmi(found, truth), "NMI"), times_as_fast(ours.seconds, theirs.seconds)
    quality = f"{len(np.unique(found))} groups, NMI {nmi(found, truth):.4f}"
    yield theirs.row("", "NetworkX's `louvain_communities`", quality, *verdicts)


def challenge(bench: Bench) -> Iterator[Row]:
    """The MIT Graph Challenge's directed graphs. The two programs' directed codes differ, so only NMI compares."""
    require_graph_tool(bench)
    bench.compile("--directed")
    for year, pattern in ((2017, "simulated_blockmodel_graph_*"), (2022, "static_*")):
        ours, theirs, scores = [], [], []
        for known in sorted(bench.data.rglob(f"{pattern}_truePartition.tsv")):
            path = next(known.parent.glob(known.name.replace("_truePartition.tsv", ".tsv*")))
            text, edges, truth = _with_truth(bench, path, dict(map(str.split, known.read_text().splitlines())), True)
            ours.append(gsum("summarize", text, "--directed", "--out", bench.out))
            run, program = fit_by_graph_tool(bench, edges, directed=True)
            theirs.append(run)
            scores.append([nmi(_labels(bench), truth), nmi(np.array(run.result["labels"]), truth)])
        if scores:
            (our, their), (own, other) = np.mean(scores, axis=0), map(together, (ours, theirs))
            name = f"Graph Challenge {year}, {len(scores)} graphs of up to 5,000 nodes"
            yield own.row(name, spelled("summarize --directed"), f"mean NMI {our:.4f}")
            verdicts = higher(our, their, "NMI"), times_as_fast(own.seconds, other.seconds)
            yield other.row("", program, f"mean NMI {their:.4f}", *verdicts)
