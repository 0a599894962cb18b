"""The tables of a block summary, against the graph that it was made from."""

import logging
import math

import numpy as np
import pytest

import gsum_spark as gs
from tests.graphs import communities, labels_of, rows_of, same_partition, tables_of, tidy, write_rows


def weighted_graph(path, matrix, directed=False, **options):
    rows = [(src, dst, matrix[src, dst]) for src, dst in rows_of(matrix, directed)]
    return gs.read_graph(write_rows(path / "weighted.tsv", rows), weight=3, **options)


@pytest.mark.parametrize("directed", [False, True])
def test_tables_agree_with_the_graph(tmp_path, directed):
    matrix, _ = communities([20, 30, 40], directed=directed)
    matrix = matrix * tidy(np.random.default_rng(0).integers(1, 4, matrix.shape), directed)
    summary = gs.summarize(weighted_graph(tmp_path, matrix + np.eye(90, dtype=int), directed, shard_edges=150))
    nodes, supernodes, superedges = tables_of(summary).values()
    labels, linked = np.array(nodes["supernode"]), matrix > 0

    assert nodes["id"] == list(range(90))
    for prefix, axis in [("out_", 1), ("in_", 0)] if directed else [("", 1)]:
        assert nodes[f"{prefix}degree"] == linked.sum(axis).tolist()
        assert nodes[f"{prefix}strength"] == matrix.sum(axis).tolist()
    assert supernodes["size"] == np.bincount(labels).tolist() == sorted(supernodes["size"], reverse=True)
    assert supernodes["id"] == supernodes["stable_id"] == list(range(summary.manifest["supernodes"]))
    degrees = linked.sum(0) + linked.sum(1)
    for block, leaders in enumerate(supernodes["leaders"]):
        assert leaders == sorted(np.flatnonzero(labels == block), key=lambda node: -degrees[node])[:5]
    for src, dst, edges, weight, density in zip(*superedges.values(), strict=True):
        cells, twice = np.ix_(labels == src, labels == dst), src == dst and not directed
        assert directed or src <= dst
        assert (edges, weight) == (linked[cells].sum() / (1 + twice), matrix[cells].sum() / (1 + twice))
        assert density == pytest.approx(linked[cells].sum() / (1 - np.eye(90))[cells].sum())
    assert sum(superedges["edges"]) == summary.manifest["edges"] == len(rows_of(matrix, directed))


def test_repeats_and_loops_change_nothing(tmp_path):
    rows = rows_of(communities([30, 30])[0])
    plain = gs.summarize(gs.read_graph(write_rows(tmp_path / "plain.tsv", rows)))
    noisy = gs.summarize(gs.read_graph(write_rows(tmp_path / "noisy.tsv", rows + rows[:50] * 9 + [(3, 3)])))
    assert tables_of(noisy) == tables_of(plain)


@pytest.mark.parametrize("model", ["poisson", "degree-corrected"])
@pytest.mark.parametrize("scale", [1, 0.001, 12345.6])
def test_blocks_that_only_weights_show(tmp_path, model, scale):
    truth = np.arange(60) % 3
    counts = 1 + np.random.default_rng(0).poisson(np.where(truth[:, None] == truth, 6, 1))
    summary = gs.summarize(weighted_graph(tmp_path, tidy(counts, False) * scale), gs.Blocks(model=model))
    assert same_partition(labels_of(summary), truth)


@pytest.mark.parametrize("model", ["poisson", "degree-corrected"])
@pytest.mark.parametrize("sizes", [[240], [80, 80, 80]])
@pytest.mark.parametrize("weights", ["equal", "ratings", "shares", "amounts"])
def test_noisy_weights_make_no_blocks_of_their_own(tmp_path, model, sizes, weights):
    matrix, truth = communities(sizes, inside=0.04 if len(sizes) == 1 else 0.5)
    random, shape = np.random.default_rng(0), matrix.shape
    drawn = {
        "ratings": random.integers(1, 6, shape),
        "shares": random.random(shape),
        "amounts": random.gamma(3, 5000, shape),
    }
    graph = weighted_graph(tmp_path, tidy(matrix * drawn.get(weights, 100), False))
    assert same_partition(labels_of(gs.summarize(graph, gs.Blocks(model=model))), truth)


def test_nodes_without_edges_do_not_thin_a_block(tmp_path):
    edges = write_rows(tmp_path / "edges.tsv", rows_of(communities([40, 40])[0]))
    summary = gs.summarize(gs.read_graph(edges, nodes=write_rows(tmp_path / "nodes", [[node] for node in range(100)])))
    supernodes = tables_of(summary)["supernodes"]
    assert (supernodes["size"], supernodes["strays"]) == ([40, 40, 20], [0, 0, 20])
    assert summary.manifest["metrics"]["doubtful_nodes"] == 0


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("more", [[], [(300, 301)]], ids=["loops", "loops and a pair"])
def test_a_block_of_strays_is_nobodys_next_best(tmp_path, nested, more):
    rows = rows_of(communities([30] * 6, inside=0.5, between=0.08)[0])
    plain, looped = (
        gs.summarize(gs.read_graph(write_rows(tmp_path / f"{len(own)}.tsv", own)), gs.Blocks(nested=nested))
        for own in (rows, rows + [(node, node) for node in range(200, 219)] + more)
    )
    assert looped.manifest["supernodes"] == plain.manifest["supernodes"] + 1
    margins = [tables_of(summary)["nodes"]["margin"][:180] for summary in (plain, looped)]
    assert margins[1] == pytest.approx(margins[0], abs=1) and np.median(margins[0]) > 10


def test_unknown_pairs_go_by_the_graphs_column_names(tmp_path):
    edges = write_rows(tmp_path / "edges.tsv", ["ab", "bc", "cb"], ["callee", "caller"])
    unknown = write_rows(tmp_path / "unknown.tsv", ["ab"], ["callee", "caller"])
    summary = gs.summarize(gs.read_graph(edges, src="caller", dst="callee"), gs.Blocks(k=1, unknown=unknown))
    assert tables_of(summary)["superedges"]["known_density"] == [2 / 5]


def test_bernoulli_says_that_it_ignores_weights(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "gsum_spark"):
        summary = gs.summarize(weighted_graph(tmp_path, communities([30, 30])[0] * 7), gs.Blocks(model="bernoulli"))
    assert "not the weights" in caplog.text
    superedges = tables_of(summary)["superedges"]
    assert superedges["weight"] == [7 * edges for edges in superedges["edges"]]


def test_known_density_leaves_unknown_pairs_out(tmp_path):
    matrix, truth = communities([50, 50], inside=0.8, between=0.1)
    unknown = tidy(np.random.default_rng(1).random(matrix.shape) < 0.5, False)
    graph = gs.read_graph(write_rows(tmp_path / "edges.tsv", rows_of(matrix * ~unknown)))
    pairs = write_rows(tmp_path / "unknown.tsv", [row[::-1] for row in rows_of(unknown)] + [(0, 999)])
    summary = gs.summarize(graph, gs.Blocks(unknown=pairs))
    superedges = tables_of(summary)["superedges"]
    assert same_partition(labels_of(summary), truth) and summary.manifest["options"]["model"] == "bernoulli"
    assert superedges["known_density"] == pytest.approx([0.8, 0.1, 0.8], abs=0.04)
    assert superedges["density"] == pytest.approx([0.4, 0.05, 0.4], abs=0.04)
    assert sum(superedges["unknown"]) == unknown.sum() // 2


def test_the_node_between_two_blocks_is_the_most_doubtful(tmp_path):
    matrix, truth = communities([40, 40], inside=0.6, between=0)
    bridge = [(node, 80) for block in (0, 1) for node in np.flatnonzero(truth == block)[:10]]
    summary = gs.summarize(gs.read_graph(write_rows(tmp_path / "edges.tsv", rows_of(matrix) + bridge)), gs.Blocks(k=2))
    margins = tables_of(summary)["nodes"]["margin"]
    assert margins[80] < 5 < 30 < min(margins[:80])


def test_bits_saved_are_counted_against_one_block(tmp_path):
    graph = gs.read_graph(write_rows(tmp_path / "edges.tsv", rows_of(communities([30, 30])[0])))
    one, best = (gs.summarize(graph, gs.Blocks(k=k)).manifest["metrics"] for k in (1, None))
    assert one["bits_saved"] == 0
    assert best["bits_saved"] == pytest.approx(one["bits"] - best["bits"], abs=0.02) and best["bits_saved"] > 0
    assert best["bits"] == pytest.approx(best["code_length_nats"] / math.log(2), abs=0.02)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [([(1, 1), (2, 2)], {}, "no edges but loops"), ([(1, 2, 0), (2, 3, 0)], {"weight": 3}, "weight 0")],
)
def test_nothing_to_fit(tmp_path, rows, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.summarize(gs.read_graph(write_rows(tmp_path / "edges.tsv", rows), **options))
