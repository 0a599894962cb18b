"""Quality on public graphs, against what graph-tool 2.45 reaches on them."""

import numpy as np
import pytest

import gsum_spark as gs
from tests.graphs import graph_of, nmi, scored, write_rows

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
    nats = scored(shared, tmp_path / "out", edges)["description_length"]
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


GRAPH_TOOL_NESTED_NATS = {
    "cora/cora.cites": 34_539,
    "email-Eu-core/email-Eu-core.txt": 45_913,
    "facebook_combined.txt.gz": 192_714,
    "tgsum/wb-cs-stanford.gz": 128_523,
    "email-Enron.txt.gz": 950_994,
}


def simple_edges(path):
    edges = np.unique(np.sort(np.loadtxt(path, dtype=int), axis=1), axis=0)
    return edges[edges[:, 0] != edges[:, 1]]


@pytest.mark.parametrize("name", GRAPH_TOOL_NESTED_NATS)
@pytest.mark.slow
def test_nested_code_length_by_an_outside_scorer(shared, tmp_path, name):
    edges = write_rows(tmp_path / "edges.tsv", simple_edges(shared / "data/graphs" / name).tolist())
    summary = gs.summarize(gs.read_graph(edges, directed=False), gs.Blocks(nested=True))
    summary.save(tmp_path / "out")
    nats = scored(shared, tmp_path / "out", edges)["nested_description_length"]
    assert nats < GRAPH_TOOL_NESTED_NATS[name]
    assert summary.manifest["metrics"]["code_length_nats"] == pytest.approx(nats, rel=1e-3)


@pytest.mark.slow
def test_nested_finds_the_communities_of_lfr(shared):
    graph = gs.read_graph(shared / "data/blocks/lfr/mu0.1.tsv.gz", directed=False)
    assert agreement(gs.summarize(graph, gs.Blocks(nested=True)), shared / "data/blocks/lfr/mu0.1.truth.tsv.gz") >= 0.98


def test_nodes_with_only_loops_leave_no_doubt_about_the_others(shared):
    summary = gs.summarize(gs.read_graph(shared / "data/graphs/email-Eu-core/email-Eu-core.txt"))
    assert summary.manifest["metrics"]["stray_nodes"] == 19
    assert summary.manifest["metrics"]["doubtful_nodes"] < 0.06 * summary.manifest["nodes"]


@pytest.mark.slow
def test_ten_nights_stay_as_short_as_a_fresh_fit(shared):
    edges = np.random.default_rng(0).permutation(simple_edges(shared / "data/graphs/email-Enron.txt.gz"))
    summary, held = None, int(len(edges) / 1.2)
    for night in range(11):
        graph = graph_of(edges[night * (held // 50) :][:held].tolist())
        summary = gs.summarize(graph, gs.Blocks(previous=summary))
    previous = summary.manifest["previous"]
    assert summary.manifest["metrics"]["bits"] < 1.002 * gs.summarize(graph).manifest["metrics"]["bits"]
    assert previous["kept_nodes"] > 0.98 * previous["known_nodes"]
