import logging

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.engine.local import LocalPieces
from gsum_spark.methods.regularity import partition, summarize
from gsum_spark.methods.regularity.partition import DensePartition
from tests.graphs import block_matrix, communities, sharded, tidy


def summarized(tmp_path, matrix, directed=False, spark=None, shard_edges=None, **options):
    src, dst = np.nonzero(matrix if directed else np.triu(matrix))
    pd.DataFrame({"src": src, "dst": dst, "w": matrix[src, dst]}).to_parquet(tmp_path / "edges.parquet")
    weight = None if matrix.dtype.kind == "i" else "w"
    graph = gs.read_graph(
        tmp_path / "edges.parquet", spark=spark, directed=directed, weight=weight, shard_edges=shard_edges
    )
    return gs.summarize(graph, gs.Regularity(**options))


def blow_up(summary, nodes, directed=False):
    rows, matrix = summary.restore().to_pandas(), np.zeros((nodes, nodes))
    matrix[rows["src"], rows["dst"]] = rows.get("weight", 1)
    return tidy(matrix, directed)


@pytest.mark.parametrize(
    ("sizes", "noise", "most"),
    [([400] * 5, 0.4, 0.02), ([47] * 9 + [46] * 7, 0.1, 0), ([310, 170, 90, 33], 0.2, 0.12), ([9, 9], 0, 0)],
)
def test_the_blow_up_is_near_the_clean_graph(tmp_path, sizes, noise, most):
    matrix, truth = communities(sizes, inside=1 - noise, between=noise)
    summary, clean = summarized(tmp_path, matrix), tidy(truth[:, None] == truth, False)
    assert np.linalg.norm(blow_up(summary, len(matrix)) - clean) / len(matrix) <= most
    assert np.ptp(summary.supernodes.to_pandas()["size"]) <= 1
    assert summary.manifest["metrics"]["epsilon_regular"]


def test_directed_structure_without_communities(tmp_path):
    pattern = np.roll(np.eye(3), 1, axis=1)
    matrix, truth = block_matrix([60] * 3, 0.2 + 0.6 * pattern, 0, directed=True)
    assert np.array_equal(blow_up(summarized(tmp_path, matrix, True), 180, True), pattern[np.ix_(truth, truth)])


def test_structure_in_the_weights_alone(tmp_path):
    random = np.random.default_rng(0)
    truth = random.permutation(np.arange(150) % 3)
    clean = tidy(truth[:, None] == truth, False)
    summary = summarized(tmp_path, tidy(random.uniform(1, 50, clean.shape) + 30 * clean, False))
    assert summary.manifest["metrics"]["threshold"] == pytest.approx(40, abs=2)
    assert blow_up(summary, 150) == pytest.approx(55.5 * clean, abs=2)


def test_too_few_classes_are_told_to_be_irregular_and_may_be_left_out(tmp_path):
    matrix, _ = communities([100] * 3, inside=0.9, between=0.1)
    summary = summarized(tmp_path, matrix, max_k=2, threshold=0.1)
    pairs, metrics = summary.superedges.to_pandas(), summary.manifest["metrics"]
    assert (metrics["epsilon_regular"], metrics["irregular_share"], metrics["irregular_insides"]) == (False, 1, 2)
    assert (pairs["kept"] & ~pairs["regular"] & (pairs["witness_deviation"].abs() >= 0.1)).all()
    assert len(summary.restore()) == metrics["blow_up_edges"] == 300 * 299 // 2
    assert len(summarized(tmp_path, matrix, max_k=2, threshold=0.1, regular_only=True).restore()) == 0


def test_a_given_epsilon_stops_at_the_first_regular_partition(tmp_path):
    matrix, _ = communities([40] * 7, inside=0.9, between=0.1)
    ks = [summarized(tmp_path, matrix, epsilon=epsilon).manifest["supernodes"] for epsilon in (0.8, 0.1)]
    assert ks[0] <= 3 < ks[1] == 7


def test_a_threshold_keeps_just_the_pairs_at_or_above_it(tmp_path):
    matrix, _ = block_matrix([50] * 3, [[0.9, 0.5, 0.1], [0.5, 0.3, 0.7], [0.1, 0.7, 0.1]], 0)
    summary = summarized(tmp_path, matrix, threshold=0.4)
    summary.save(tmp_path / "out")
    pairs, loaded = summary.superedges.to_pandas(), gs.load_summary(tmp_path / "out")
    assert pairs["kept"].tolist() == (pairs["density"] >= 0.4).tolist()
    assert (len(loaded.restore()), len(loaded.restore(threshold=0.8))) == (2 * 2500 + 1225, 1225)
    assert loaded.degree(0) == pytest.approx(matrix[0].sum(), rel=0.2)


def test_a_sparse_graph_is_pointed_to_blocks(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "gsum_spark"):
        summary = summarized(tmp_path, communities([500, 500], inside=0.02, between=0.002)[0])
    assert summary.manifest["metrics"]["too_sparse"]
    assert "--method blocks" in caplog.text


@pytest.mark.parametrize("nodes", [2, 3, 5, 12])
@pytest.mark.parametrize("density", [0.5, 1])
def test_the_smallest_graphs(tmp_path, nodes, density):
    matrix = block_matrix([nodes], [[density]], 1)[0] | tidy(np.eye(nodes, k=1, dtype=int), False)
    summary = summarized(tmp_path, matrix, max_k=512)
    assert summary.superedges.to_pandas()["edges"].sum() == matrix.sum() // 2
    assert density < 1 or np.array_equal(blow_up(summary, nodes), matrix)


@pytest.mark.parametrize("directed", [False, True])
def test_a_moves_gain_is_the_fall_in_its_rows_error(directed):
    random = np.random.default_rng(0)
    matrix, labels = tidy(random.random((30, 30)).round(1), directed), np.arange(30) % 4
    graph = sharded(matrix, directed, 2)
    classes = DensePartition.of(graph, labels)
    errors = np.zeros((30, 4))
    for rows, densities in [(matrix, classes.densities), (matrix.T, classes.densities.T)][: graph.sides]:
        errors += ((rows[:, None] - densities[:, labels]) ** 2 * (1 - np.eye(30))[:, None]).sum(axis=2)
    gains = errors[np.arange(30), labels][:, None] - errors - 1e9 * np.eye(4)[labels]
    ((targets, found),) = partition._moves(graph, [classes.expectations(graph.sides)])
    assert targets.tolist() == gains.argmax(axis=1).tolist()
    assert found == pytest.approx(gains.max(axis=1), abs=1e-5)


def test_spark_gives_the_same_summary(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(partition, "_SAMPLE_EDGES", 1000)
    matrix, _ = communities([40, 40, 40], inside=0.9, between=0.1)
    here, there = (summarized(tmp_path, matrix, False, *where, max_k=3) for where in ((), (spark, 1500)))
    assert there.manifest["metrics"] == here.manifest["metrics"]
    assert all(getattr(there, name).to_arrow() == getattr(here, name).to_arrow() for name in ("nodes", "superedges"))


@pytest.mark.parametrize(("sizes", "directed"), [([150] * 4, False), ([200] * 3, True), ([310, 170, 90, 33], False)])
def test_a_sample_and_few_sweeps_find_the_groups_of_many_shards(monkeypatch, sizes, directed):
    matrix, truth = block_matrix(sizes, 0.2 + 0.6 * np.eye(len(sizes)), 0, directed=directed)
    graph, sweeps, sweep = sharded(matrix, directed, 6), [], LocalPieces.map
    monkeypatch.setattr(partition, "_SAMPLE_EDGES", graph.edges // 10)
    monkeypatch.setattr(LocalPieces, "map", lambda own, work: sweeps.append(len(own)) or sweep(own, work))
    groups = partition.find_groups(graph, 256, 0)
    tried = summarize._refine(graph, groups, gs.Regularity(), 0)
    assert len(set(zip(groups.labels, truth, strict=True))) == groups.k == len(sizes)
    assert 10 < sweeps.count(6) <= 36
    monkeypatch.setattr(summarize, "_MAX_LABELS_AT_ONCE", 1)
    for together, alone in zip(tried, summarize._refine(graph, groups, gs.Regularity(), 0), strict=True):
        assert np.array_equal(together.classes.labels, alone.classes.labels)
        assert np.array_equal(together.witnesses, alone.witnesses)
