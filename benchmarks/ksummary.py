"""K-summaries without Spark, beside scikit-learn's KMeans on the rows, the paper and SSumM."""

import time
from collections.abc import Iterator

import numpy as np
from inputs import Bench
from measuring import gsum, peer, spelled
from table import Row, share_of, within

import gsum_spark as gs

_SIZES = {"Eu-core": (50, 250), "cora": (150,), "facebook": (500, 1500), "Enron": (6000, 14_000), "Epinions": (7500,)}
_PAPER = {500: 0.0656, 1500: 0.0501, 6000: 0.0096, 14_000: 0.0054, 7500: 0.0081}
_SSUMM = {"facebook": {0.1: 0.0671, 0.3: 0.0577}, "Enron": {0.1: 0.0154, 0.3: 0.0133}}  # by budget, measured apart
_MAX_CENTRE_CELLS = 30_000_000  # KMeans holds k dense rows


def errors(bench: Bench) -> Iterator[Row]:
    """CPU times are of `summarize` in Python and of KMeans's fit, so neither counts starting or reading."""
    bench.compile("--method", "ksummary", "--k", 20)
    gs.summarize(gs.read_graph(bench.planted(20_000, 2000, 5)), gs.KSummary(k=20))  # loads the kernels
    for name, path in bench.real(*_SIZES):
        text, edges = bench.simple(path)
        np.save(pairs := bench.scratch / "edges.npy", edges)
        graph, command = gs.read_graph(text), ["summarize", text, "--out", bench.out, "--method", "ksummary"]
        for k in _SIZES[name]:
            run = gsum(*command, "--k", k)
            error = run.metrics["l2_per_node"]
            verdicts = [share_of(error, _PAPER[k], "paper's error")] if k in _PAPER else []
            verdicts += [within(run.seconds, 60)] * (name == "Epinions")
            yield run.row(name, spelled("summarize --method ksummary --k", k), f"l2 / n {error:.5f}", *verdicts)
            if k * graph.node_count <= _MAX_CENTRE_CELLS:
                started = time.process_time()
                gs.summarize(graph, gs.KSummary(k=k))
                cpu, theirs = time.process_time() - started, peer("in_python.py", "kmeans", pairs, k)
                speed = share_of(cpu, theirs.result["cpu_seconds"], "CPU time", 0.33 if k == 1500 else None)
                their_error = theirs.result["error"]
                yield theirs.row("", "`KMeans`", f"{their_error:.5f}", share_of(error, their_error, "error"), speed)
        for budget, their_error in _SSUMM.get(name, {}).items():
            run = gsum(*command, "--budget", budget)
            error = run.metrics["l2_stored_per_node"]
            yield run.row(name, spelled("summarize --method ksummary --budget", budget), f"stored l2 / n {error:.4f}")
            yield Row(
                "", "SSumM, measured apart", f"{their_error:.4f}", verdicts=[share_of(error, their_error, "error")]
            )
