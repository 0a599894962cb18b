"""Every answer, against brute force over the matrix that the summary stands for."""

from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.graphs import labels_of
from tests.matrices import LOSSY, SHAPES, copies, expected_matrix, random_matrix, read_matrix, without_direction
from tests.multigraphs import Multigraph


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-7)


def stored(summary, tmp_path, spark=None):
    summary.save(tmp_path / "out", overwrite=True)
    return gs.load_summary(tmp_path / "out", spark=spark)


def assert_linear_answers(summary, matrix, ids, weighted):
    directed, some, others = summary.manifest["directed"], slice(0, None, 2), slice(0, None, 3)
    outs, ins = (matrix.sum(axis=axis) + (0 if directed else matrix.diagonal()) for axis in (1, 0))
    degrees = outs + ins if directed else outs
    pairs = pa.table(dict(zip(("src", "dst"), zip(*product(ids, ids), strict=True), strict=True)))
    assert summary.query("adjacency", pairs, weighted=weighted)["value"].to_numpy() == near(matrix.ravel())
    for node in {0, len(ids) // 2, len(ids) - 1}:
        assert summary.adjacency(ids[node], ids[1], weighted=weighted) == near(matrix[node, 1])
        for direction, values in (("out", outs), ("in", ins), ("all", degrees)):
            assert summary.degree(ids[node], direction, weighted=weighted) == near(values[node])
        assert summary.centrality(ids[node], weighted=weighted) == near(degrees[node] / degrees.sum())
    ends = matrix if directed else matrix + np.diag(matrix.diagonal())
    assert summary.edges_between(ids[some] * 2, ids[others], weighted=weighted) == near(ends[some, others].sum())
    assert summary.edges_between(ids[some], ids, weighted=weighted) == near(outs[some].sum())
    value, sides = summary.maxcut(weighted=weighted)
    far, both = np.isin(ids, sides[1]), (matrix + matrix.T if directed else matrix) * (1 - np.eye(len(ids)))
    assert sorted(sides[0] + sides[1]) == sorted(ids) and value == near(both[far][:, ~far].sum())
    assert value >= both.sum() / 4


def assert_shapes(summary, both_ways, ids, weighted, shapes=SHAPES):
    for shape in shapes:
        assert summary.subgraphs(shape, weighted=weighted) == near(copies(both_ways, shape).sum()), shape
    at_nodes, n = 3 * copies(both_ways, "triangles"), len(ids)
    assert summary.query("triangles", pa.table({"id": ids}), weighted=weighted)["value"].to_numpy() == near(at_nodes)
    assert summary.triangles(ids[1], weighted=weighted) == near(at_nodes[1])
    assert summary.density(weighted=weighted) == near(at_nodes.sum() * 2 / max(n * (n - 1) * (n - 2), 1))


@pytest.mark.parametrize("method", LOSSY)
@pytest.mark.parametrize("seed", range(4))
def test_lossy_summaries_answer_from_the_expected_matrix(tmp_path, method, seed):
    directed, weights = seed % 2 == 1, seed > 1 and method != "bernoulli"
    graph = read_matrix(tmp_path, np.pad(random_matrix(seed, directed, weights), (0, 1)), directed, weights)
    summary, ids = stored(gs.summarize(graph, LOSSY[method]), tmp_path), list(range(graph.node_count))
    for weighted in {weights, False}:
        matrix = both_ways = expected_matrix(summary, weighted)
        assert_linear_answers(summary, matrix, ids, weighted)
        if directed:
            both_ways = without_direction(matrix, labels_of(summary), weighted)
        assert_shapes(summary, both_ways, ids, weighted)


@pytest.mark.parametrize("seed", range(12))
def test_lossless_summaries_answer_exactly(tmp_path, seed):
    graph = Multigraph(tmp_path, seed)
    summary, ids = stored(gs.summarize(graph.read(), gs.Lossless()), tmp_path), list(graph.labels)
    whole = nx.DiGraph() if graph.directed else nx.Graph()
    whole.add_nodes_from(ids)
    whole.add_weighted_edges_from((*pair, times) for pair, times in graph.links.items())
    matrix, shapes = nx.to_numpy_array(whole), SHAPES if len(ids) < 25 else ["wedges", "triangles"]
    assert_linear_answers(summary, matrix, ids, True)
    assert_linear_answers(summary, np.sign(matrix), ids, False)
    assert_shapes(summary, np.sign(matrix + matrix.T) * (1 - np.eye(len(ids))), ids, False, shapes)
    assert [summary.degree(node) for node in ids] == [degree for _, degree in whole.degree(weight="weight")]
    for node in ids:
        assert summary.neighbours(node) == sorted(set(nx.all_neighbors(whole, node)))
        assert summary.neighbours(node, "out") == sorted(whole[node])


@pytest.mark.parametrize("method", [gs.KSummary(k=9), gs.Blocks(k=3), gs.Lossless()])
def test_a_large_summary_is_read_only_around_the_nodes(tmp_path, monkeypatch, method):
    graph = read_matrix(tmp_path, random_matrix(0, True), True, name="n{}".format, shard_edges=30)
    questions = [("degree", "n3"), ("degree", "n4", "in"), ("adjacency", "n1", "n2"), ("centrality", "n5")]
    whole = gs.summarize(graph, method)
    expected = [getattr(whole, name)(*arguments) for name, *arguments in questions]
    monkeypatch.setattr("gsum_spark.summary.queries.answers.SMALL", 0)
    monkeypatch.setattr("gsum_spark.summary.queries.answers.MAX_HELD", 0)
    summary = stored(whole, tmp_path)
    assert [getattr(summary, name)(*arguments) for name, *arguments in questions] == near(expected)
    with pytest.raises(gs.InputError, match="Ask about single nodes"):
        summary.triangles()


@pytest.fixture
def summary(tmp_path):
    return gs.summarize(read_matrix(tmp_path, random_matrix(0)), gs.KSummary(k=9))


def test_the_cut_is_the_largest_in_a_small_summary(summary):
    sides = np.arange(2**17)[:, None] >> np.arange(18) & 1
    assert summary.maxcut().value == near(((sides @ expected_matrix(summary)) * (1 - sides)).sum(axis=1).max())


def test_a_costly_count_is_refused(summary, monkeypatch):
    monkeypatch.setattr("gsum_spark.summary.queries.patterns.MAX_STEPS", 10)
    with pytest.raises(gs.InputError, match="too costly here: among 9 supernodes"):
        summary.subgraphs("4-cliques")


def test_questions_in_pandas(summary):
    frame = pd.DataFrame({"note": ["a", "b", "c"], "user": [3, "5", 99]}, index=[7, 8, 9])
    with pytest.raises(gs.InputError, match="'99', which the summary lacks"):
        summary.query("degree", frame, columns=["user"])
    answered = summary.query("degree", frame, columns=["user"], allow_unknown=True)
    pd.testing.assert_frame_equal(answered, frame.assign(value=[summary.degree(3), summary.degree(5), np.nan]))


@pytest.mark.connect
def test_questions_on_spark(tmp_path, summary, spark):
    frame = spark.createDataFrame(
        [("a", 0, 1), ("b", 4, 2), ("c", 99, 1), ("d", None, 1)], "`a.b` string, src int, dst int"
    )
    with pytest.raises(gs.InputError, match="which the summary lacks"):
        summary.query("adjacency", frame)
    rows = stored(summary, tmp_path, spark).query("adjacency", frame, allow_unknown=True).head(9)
    assert [row.value for row in rows] == [summary.adjacency(0, 1), summary.adjacency(4, 2), None, None]
    assert summary.query("degree", frame, columns=["dst"]).first() == ("a", 0, 1, summary.degree(1))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda summary: summary.degree("007"), "the node '007', which the summary lacks"),
        (lambda summary: summary.degree(1, "up"), "all, out or in"),
        (lambda summary: summary.neighbours(1), "Only a lossless summary"),
        (lambda summary: summary.subgraphs("pentagon"), "one of wedges"),
        (lambda summary: summary.edges_between("12", [3]), "a collection of ids"),
        (lambda summary: summary.query("maxcut", pd.DataFrame({"id": [1]})), "one of adjacency"),
        (lambda summary: summary.query("adjacency", pd.DataFrame({"id": [1]})), "needs 2 of the table's columns"),
        (lambda summary: summary.query("degree", [1, 2]), "not list"),
    ],
)
def test_a_bad_question_is_explained(summary, ask, message):
    with pytest.raises(gs.InputError, match=message):
        ask(summary)
