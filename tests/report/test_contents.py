import json
import re

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.methods.run import report_page
from gsum_spark.report import summary_page
from gsum_spark.report.overview import affinities, backbone, matrix_order, overview, positions
from tests.graphs import communities, graph_of, labels_of, planted, rows_of


def data_of(page):
    return json.loads(re.search(rb'id="data">(.*?)</script>', page)[1])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("method", [gs.Lossless(), gs.KSummary(k=7)], ids=["lossless", "ksummary"])
def test_ties_are_those_of_the_graph(method, directed, monkeypatch):
    monkeypatch.setattr("gsum_spark.report.overview.FAN_IN", 2)
    matrix = communities([10, 15, 20], inside=0.97, between=0.03, directed=directed)[0]
    matrix = np.pad(matrix, (0, 9))
    matrix[46:, 45], matrix[45, 46:] = 1, not directed
    summary = gs.summarize(graph_of([*rows_of(matrix, directed), (0, 0)], directed=directed, shard_edges=150), method)
    view = overview(summary._inner.contents)
    members = labels_of(summary)[:, None] == view.ids
    expected = members.T @ matrix @ members
    np.testing.assert_array_equal(view.weights, expected - np.diag(expected.diagonal() // 2) * (not directed))


def test_a_page_stays_small_and_keeps_the_best_connected():
    ids = np.array([f"{node}{'<' * 400}" for node in range(12_000)])
    rows = ids[np.concatenate([planted(np.arange(12_000) % 2, 30_000, 0), [(11_999, node) for node in range(50)]])]
    nodes = pa.table({"id": ids, "name": ids})
    page = report_page(gs.summarize(graph_of(rows, nodes=nodes, label="name"), gs.KSummary(k=2))._inner)
    index = data_of(page)["index"]
    assert 8_000_000 < len(page) < 10_000_000 and b"of the 12,000 nodes" in page
    assert any(node.startswith("11999<") for node in index["ids"]) and np.median(index["degrees"]) > 6


def test_each_plot_ends_at_its_summary():
    graph = graph_of(rows_of(communities([20, 30, 40], inside=0.9)[0]), shard_edges=600)
    curve = dict(gs.summarize(graph).manifest["metrics"]["extra_bits_by_k"])
    assert min(curve, key=curve.get) == 3 and curve[3] == 0 and max(curve) > 10
    one_block = gs.summarize(graph, gs.Blocks(k=1)).manifest["metrics"]["bits"]
    assert curve[1] == pytest.approx(one_block - gs.summarize(graph).manifest["metrics"]["bits"], rel=0.02)
    for cost, last in [("bits", "bits_after"), ("edges", "parts")]:
        metrics = gs.summarize(graph, gs.Lossless(cost)).manifest["metrics"]
        costs = [own["cost"] for own in metrics["rounds"]]
        assert costs[-1] == metrics[last] and costs[0] >= costs[1] > costs[len(costs) // 2] > 0.9 * costs[-1]


def test_communities_lie_together_and_no_marks_overlap():
    weights, truth = communities([10, 14, 18], inside=0.7, between=0.01)
    affinity = affinities(weights, weights.sum(axis=1))
    ties = backbone(weights, affinity)
    points, radii = positions(affinity, ties, np.arange(1.0, 43) ** 2)
    distances, same = np.linalg.norm(points[:, None] - points, axis=2), truth[:, None] == truth
    assert distances[same].mean() < 0.6 * distances[~same].mean() and ties.sum() < weights.sum()
    assert (distances + np.eye(42) >= radii + radii[:, None]).all()
    assert np.count_nonzero(np.diff(truth[matrix_order(weights + np.eye(42))])) == 2


def test_the_matrix_finds_the_order_of_a_band():
    places = np.random.default_rng(0).permutation(40)
    found = places[matrix_order(np.exp(-np.abs(places - places[:, None]) / 3))].tolist()
    assert found in (sorted(found), sorted(found, reverse=True))


def test_a_failing_report_does_not_lose_the_summary(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(summary_page, "overview", lambda _: 1 / 0)
    gs.summarize(graph_of([(1, 2)])).save(tmp_path / "out")
    assert len(gs.load_summary(tmp_path / "out").nodes) == 2 and "without its report" in caplog.text
