"""Quality on public graphs, against what graph-tool 2.45 reaches on them."""

import json
import subprocess
import sys

import numpy as np
import pytest

import gsum_spark as gs
from tests.graphs import nmi

GRAPH_TOOL_NATS = {"facebook_combined.txt.gz": 206_279, "email-Enron.txt.gz": 992_844}
GRAPH_TOOL_NMI_2022_1000_NODES = 0.9477


def agreement(summary, labels):
    truth = dict(np.loadtxt(labels, dtype=int).tolist())
    nodes = summary.nodes.to_arrow().to_pydict()
    labelled = [(block, truth[id]) for id, block in zip(nodes["id"], nodes["supernode"], strict=True) if id in truth]
    return nmi(*zip(*labelled, strict=True))


@pytest.mark.parametrize("name", GRAPH_TOOL_NATS)
@pytest.mark.parametrize(("share", "ratio"), [(1, 1.005), (0.1, 1.02)])
@pytest.mark.slow
def test_code_length_by_an_outside_scorer(shared, tmp_path, name, share, ratio):
    edges = shared / "data/graphs" / name
    graph = gs.read_graph(edges)
    summary = gs.summarize(graph, gs.Blocks(sample_edges=int(share * graph.edge_count)))
    summary.save(tmp_path / "out")
    command = [sys.executable, "-B", shared / "tools/score.py", tmp_path / "out", edges]
    nats = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["description_length"]
    assert nats <= ratio * GRAPH_TOOL_NATS[name]
    assert summary.manifest["metrics"]["code_length_nats"] == pytest.approx(nats, rel=2e-5)


@pytest.mark.parametrize(("nodes", "k"), [(500, 8), (1000, 11), (5000, 19)])
@pytest.mark.slow
def test_graph_challenge_2017(shared, nodes, k):
    stem = shared / f"data/blocks/2017/simulated_blockmodel_graph_{nodes}_nodes"
    summary = gs.summarize(gs.read_graph(f"{stem}.tsv*"))
    assert summary.manifest["supernodes"] == k
    assert agreement(summary, f"{stem}_truePartition.tsv") >= 0.99


@pytest.mark.slow
def test_graph_challenge_2022(shared):
    graphs = sorted((shared / "data/blocks/2022").glob("*_1000_nodes.tsv"))
    scores = [agreement(gs.summarize(gs.read_graph(g)), g.with_stem(f"{g.stem}_truePartition")) for g in graphs]
    assert len(scores) == 4 and np.mean(scores) >= GRAPH_TOOL_NMI_2022_1000_NODES


def test_political_camps(shared):
    blogs = shared / "data/graphs/tgsum/polblogs"
    assert agreement(gs.summarize(gs.read_graph(blogs / "graph"), gs.Blocks(k=2)), blogs / "label_c") >= 0.70
