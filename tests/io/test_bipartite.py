from collections import Counter

import networkx as nx
import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import gsum_spark as gs
from tests.files import WRITERS, read
from tests.graphs import same_partition

DENSITIES = np.array([[0.7, 0.05, 0.7], [0.05, 0.7, 0.7]])
METHODS = [gs.Blocks(), gs.Blocks(k=2), gs.Blocks(k=9, model="bernoulli"), gs.Blocks(sample_nodes=90, model="poisson")]
METHODS += [gs.KSummary(k=2), gs.KSummary(k=17), gs.KSummary(k=5, norm="cut"), gs.KSummary(budget=0.2)]
METHODS += [gs.Regularity(), gs.Lossless()]


def ratings(edgeless=0):
    """Two kinds of row and three of column, whose ids overlap."""
    matrix = np.random.default_rng(0).random((60, 90)) < DENSITIES.repeat(30, 0).repeat(30, 1)
    return sparse.coo_array(np.pad(matrix, (0, edgeless)))


def rows_of(table):
    return Counter(tuple(row.values()) for row in table.to_arrow().to_pylist())


@pytest.mark.parametrize("shard_edges", [None, 700])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_no_supernode_mixes_sides(method, shard_edges):
    summary = gs.summarize(gs.read_graph(ratings(edgeless=6), shard_edges=shard_edges), method)
    nodes, supernodes = summary.nodes.to_pandas(), summary.supernodes.to_pandas()
    assert nodes.groupby("side")["id"].agg(sorted).to_dict() == {"left": [*range(66)], "right": [*range(96)]}
    assert (nodes["side"] == supernodes["side"][nodes["supernode"]].to_numpy()).all()
    assert len(supernodes) == (getattr(method, "k", None) or len(supernodes))


@pytest.mark.parametrize("method", [gs.Blocks(model="bernoulli"), gs.KSummary(k=5)])
def test_row_and_column_blocks_are_found(tmp_path, method):
    graph = gs.read_graph(matrix := ratings())
    gs.summarize(graph, method).save(tmp_path / "summary")
    summary = gs.load_summary(tmp_path / "summary")
    nodes = summary.nodes.to_pandas()
    assert same_partition(nodes["supernode"], nodes["side"] + (nodes["id"] // 30).astype(str))
    assert summary.adjacency(0, 0) == pytest.approx(matrix.tocsr()[:30, :30].mean())
    assert summary.degree("right:70") == summary.degree(70) == pytest.approx(matrix.tocsr()[:, 60:].sum() / 30)
    with pytest.raises(gs.InputError, match="Write left:5 or right:5"):
        summary.degree(5)
    truth = pa.table({"id": nodes["id"], "side": nodes["side"], "kind": nodes["supernode"]})
    assert gs.evaluate(summary, graph, truth=truth)["nmi"] == pytest.approx(1)
    drawn = summary.restore().to_pandas()
    assert (drawn["src"].max(), drawn["dst"].max()) == (59, 89)


def test_rows_come_back_exactly(tmp_path, session):
    rows = [(1, 1), (1, 1), (10, 2), (2, 10), (9, 2), (9, 1)]
    text = "user,item\n" + "".join(f"{src},{dst}\n" for src, dst in rows)
    graph = read(tmp_path, text, bipartite=True, spark=session, shard_edges=4)
    summary = gs.summarize(graph, gs.Lossless())
    assert (graph.node_count, graph.directed, rows_of(summary.restore())) == (7, False, Counter(rows))
    if session is None:
        graph.save(tmp_path / "shards")
        gs.summarize(gs.read_graph(tmp_path / "shards"), gs.Lossless()).save(tmp_path / "summary")
        (stored := gs.load_summary(tmp_path / "summary")).pack(tmp_path / "graph.gsum")
        edges, nodes = gs.unpack(tmp_path / "graph.gsum")
        assert rows_of(edges) == Counter(rows) and (1, "right") in rows_of(nodes)
        assert (stored.neighbours(9), stored.adjacency(1, 1)) == ([1, 2], 2)
        assert rows_of(gs.similar(graph, 0.5)).keys() == {(1, 9, 0.5, "left"), (10, 9, 0.5, "left")}


def two_kinds():
    graph = nx.Graph()
    graph.add_nodes_from([("x", {"bipartite": 1}), ("a", {"bipartite": 0}), ("b", {"bipartite": 0})])
    graph.add_nodes_from("yz", bipartite=1)
    graph.add_edges_from(["xa", "by"])
    return graph


@pytest.mark.parametrize(
    "content",
    [
        "%%MatrixMarket matrix coordinate pattern general\n2 3 2\n1 1\n2 2\n",
        "% bip unweighted\n% 2 2 3\n1 1\n2 2\n",
        "*Vertices 5 2\n*Edges\n3 1\n2 4\n",
        ",x,y,z\na,1,0,0\nb,0,1,0\n",
        WRITERS["graphml"](two_kinds()).decode(),
    ],
    ids=["mtx", "konect", "pajek", "matrix", "graphml"],
)
def test_files_that_declare_two_kinds(tmp_path, content):
    facts = read(tmp_path, content)._inner.facts()
    assert (facts["left_nodes"], facts["nodes"], facts["edges"], facts["directed"]) == (2, 5, 2, False)
    assert not read(tmp_path, content, bipartite=False).bipartite


def test_lists_of_nodes_and_pairs_have_sides(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,side,kind\n1,left,p\n1,right,q\n7,right,q\n")
    graph = read(tmp_path, "1 1\n2 1\n2 2\n", bipartite=True, nodes=tmp_path / "nodes.csv", label="kind")
    nodes = gs.summarize(graph, gs.Lossless()).nodes.to_pandas()
    assert nodes["label"].tolist() == ["p", None, "q", None, "q"]
    (tmp_path / "unknown").write_text("1 2\n")
    summary = gs.summarize(graph, gs.Blocks(k=2, unknown=tmp_path / "unknown"))
    assert summary.superedges.to_pandas()["unknown"].tolist() == [1]
    with pytest.raises(gs.InputError, match="a supernode for each side"):
        gs.summarize(graph, gs.KSummary(k=1))
