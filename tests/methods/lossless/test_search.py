from itertools import permutations, product

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.methods.lossless import search
from tests.graphs import block_matrix, communities, labels_of, rows_of, same_partition, write_rows


def summarize(tmp_path, rows, method=None, **options):
    return gs.summarize(gs.read_graph(write_rows(tmp_path / "edges.tsv", rows), **options), method or gs.Lossless())


@pytest.mark.parametrize("shard_edges", [None, 30])
def test_every_glyph_is_found(tmp_path, shard_edges):
    clique, leaves = list(permutations(range(6), 2)) * 3, range(1, 9)
    stars = [(10 + leaf, 10) for leaf in leaves] + [(20, 20 + leaf) for leaf in leaves] * 2
    sets = [*product(range(30, 35), range(40, 45)), *((node, node) for node in range(30, 35))]
    summary = summarize(tmp_path, clique + stars + sets, shard_edges=shard_edges)
    found = summary.supernodes.to_arrow().select(["size", "glyph", "hub", "multiplicity", "loops"]).to_pylist()
    assert [tuple(row.values()) for row in found] == [
        (6, "clique", None, 3, 0),
        (9, "in_star", 10, 1, 0),
        (9, "out_star", 20, 2, 0),
        (5, "disconnected", None, 0, 1),
        (5, "disconnected", None, 0, 0),
    ]
    assert (summary.superedges.to_arrow().to_pylist(), len(summary.corrections)) == (
        [{"src": 3, "dst": 4, "multiplicity": 1}],
        0,
    )


def test_noisy_cliques_and_bicliques_are_found(tmp_path):
    matrix, truth = block_matrix([25] * 6, np.where(np.eye(6)[[0, 1, 3, 2, 5, 4]], 0.96, 0.005), 0)
    whole = summarize(tmp_path, rows_of(matrix))
    assert same_partition(labels_of(whole), truth)

    in_tasks = gs.read_graph(tmp_path / "edges.tsv", shard_edges=500)
    for seed in range(5):  # a node may miss its supernode's task in every round, but hardly any does
        bits, edges = (gs.summarize(in_tasks, gs.Lossless(cost), seed=seed).manifest for cost in ("bits", "edges"))
        assert bits["metrics"]["bits_after"] < 1.02 * whole.manifest["metrics"]["bits_after"]
        assert edges["metrics"]["relative_size"] < 0.08


def test_fewer_bands_give_a_finer_summary(tmp_path):
    rows = rows_of(block_matrix([15] * 6, 0.01 + np.diag([1, 0.9, 0.8, 0.7, 0.55, 0.4]), 0)[0])
    counts = [summarize(tmp_path, rows, gs.Lossless(bands=bands)).manifest["supernodes"] for bands in (1, 2, 5, 25)]
    assert counts == sorted(set(counts), reverse=True)


def test_twins_and_leaves_make_no_giant_task(tmp_path, monkeypatch):
    improve_task, loads = search.improve_task, []

    def measured(picked, *rest):
        loads.append(picked.shard.offsets[-1])
        return improve_task(picked, *rest)

    monkeypatch.setattr(search, "improve_task", measured)
    rows = [*product(range(5), range(100, 20_100)), *((5, leaf) for leaf in range(30_000, 80_000))]
    summary = summarize(tmp_path, rows + rows_of(communities([50])[0]), gs.Lossless("edges"), shard_edges=5000)
    assert summary.manifest["metrics"]["parts"] < 500
    assert max(loads) < 40_000


def test_labels_that_follow_the_structure_score_a_gain(tmp_path):
    matrix, truth = communities([20] * 3, inside=0.9, between=0.01)
    nodes = zip(range(60), np.random.default_rng(0).permutation(truth), truth, ["all"] * 60, strict=True)
    listed = write_rows(tmp_path / "nodes.tsv", nodes, ["id", "random", "true", "same"])
    graph = gs.read_graph(
        write_rows(tmp_path / "edges.tsv", rows_of(matrix)), nodes=listed, label=["random", "true", "same"]
    )
    scores = {row["label"]: row for row in gs.score_labels(graph).to_arrow().to_pylist()}
    true = scores["true"]
    assert next(iter(scores)) == "true" and true["gain"] > 10 * true["spread"] > 0
    assert true["gain"] == pytest.approx((true["actual"] - true["shuffled"]) / (1 - true["shuffled"]))
    assert all(abs(scores[name]["gain"]) <= 3 * scores[name]["spread"] + 1e-9 for name in ("random", "same"))


@pytest.mark.slow
def test_facebook_is_smaller_than_the_peers(shared, tmp_path):
    graph = gs.read_graph(shared / "data/graphs/facebook_combined.txt.gz")
    summary = gs.summarize(graph, gs.Lossless("edges"))
    assert summary.manifest["metrics"]["relative_size"] <= 0.470  # Mags
    assert 8 * summary.pack(tmp_path / "packed.gsum") / graph.edge_count < 5.12  # Zuckerli
    in_tasks = gs.read_graph(shared / "data/graphs/facebook_combined.txt.gz", shard_edges=11_200)
    assert gs.summarize(in_tasks, gs.Lossless("edges")).manifest["metrics"]["relative_size"] <= 1.05 * 0.470
