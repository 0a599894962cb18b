"""Levels above the blocks, fitted after them or with them, and bounds on their sizes."""

import logging
from functools import cache

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.methods.blocks import nested_search, search, sweeps
from gsum_spark.methods.blocks.fitter import BlockFitter
from gsum_spark.methods.blocks.kernels.counts import DEGREE_CORRECTED
from tests.graphs import graph_of, groups_of, labels_of, nmi, planted, planted_levels, same_partition, tables_of

TRUTH = np.arange(2400) // 50  # 8 groups of 6 blocks
TREE = planted_levels([TRUTH, TRUTH // 6], 36_000, 0)
MANY = np.arange(4000) % 250  # more blocks than a flat model can afford
SMALL_GROUPS = planted(MANY, 22_000, 0, mixing=0.2)
either_way = pytest.mark.parametrize("nested", [False, True])


@cache
def tree_summary(nested=False, **options):
    return gs.summarize(graph_of(TREE), gs.Blocks(nested=nested, **options))


def stable_ids_by_level(summary):
    levels = range(len(summary.manifest["levels"]))
    return [summary.at_level(level).nodes.to_arrow().sort_by("id")["stable_id"].to_numpy() for level in levels]


@either_way
def test_a_planted_hierarchy_comes_back_on_two_levels(nested):
    summary = tree_summary(nested)
    assert summary.manifest["levels"] == [48, 8]
    assert nmi(labels_of(summary), TRUTH) > 0.995 and nmi(groups_of(summary, 1), TRUTH // 6) > 0.995


def test_levels_follow_densities_and_not_sizes():
    truth = np.repeat(np.arange(24), np.random.default_rng(0).permutation(np.geomspace(40, 240, 24)).astype(int))
    summary = gs.summarize(graph_of(planted_levels([truth, truth // 6], 55_000, 0)))
    assert summary.manifest["levels"] == [24, 4] and nmi(groups_of(summary, 1), truth // 6) > 0.99


@either_way
@pytest.mark.parametrize("blocks", [1, 12])
def test_no_level_is_made_up(nested, blocks):
    summary = gs.summarize(graph_of(planted(np.arange(1800) % blocks, 20_000, 0)), gs.Blocks(nested=nested))
    assert summary.manifest["levels"] == [blocks]
    assert summary.levels.to_arrow()["parent"].null_count == blocks
    assert "level_1" not in summary.nodes.to_arrow().column_names


@either_way
def test_the_tables_of_levels_agree(nested):
    summary = tree_summary(nested)
    levels, nodes = summary.levels.to_pandas(), summary.nodes.to_pandas()
    blocks, groups = levels[levels.level == 0], levels[levels.level == 1]
    assert blocks.drop(columns=["level", "parent"]).equals(summary.supernodes.to_pandas())
    assert groups.id.tolist() == groups.stable_id.tolist() == list(range(8)) and groups.parent.isna().all()
    assert groups["size"].tolist() == np.bincount(nodes.level_1).tolist() == sorted(groups["size"], reverse=True)
    assert (blocks.parent.to_numpy()[nodes.supernode] == nodes.level_1).all()
    for group, leaders in enumerate(groups.leaders):
        members = nodes[nodes.level_1 == group].sort_values(["degree", "id"], ascending=[False, True])
        assert leaders.tolist() == members.id[:5].tolist()


@pytest.mark.parametrize("kind", ["undirected", "directed", "weighted", "poisson", "bernoulli"])
def test_nested_affords_more_blocks_and_a_shorter_code(kind):
    rows = [(*row, 1 + sum(row) % 2) for row in SMALL_GROUPS.tolist()]
    graph = graph_of(rows, directed=kind == "directed", weight="weight" if kind == "weighted" else None)
    model = kind if kind in ("poisson", "bernoulli") else None
    flat, nested = (gs.summarize(graph, gs.Blocks(nested=own, model=model)) for own in (False, True))
    assert flat.manifest["supernodes"] < 200 and nmi(labels_of(nested), MANY) > 0.99
    lengths = [own.manifest["metrics"]["nested_code_length_nats"] for own in (flat, nested)]
    assert nested.manifest["metrics"]["code_length_nats"] == lengths[1] < lengths[0]


@either_way
def test_no_group_has_both_sides_of_a_bipartite_graph(nested):
    summary = gs.summarize(
        graph_of(planted_levels([TRUTH, TRUTH // 6], 58_000, 0), bipartite=True), gs.Blocks(nested=nested)
    )
    nodes, levels = summary.nodes.to_pandas(), summary.levels.to_pandas().set_index(["level", "id"])
    assert len(summary.manifest["levels"]) > 1
    for level in range(1, len(summary.manifest["levels"])):
        assert (levels.side[level].to_numpy()[nodes[f"level_{level}"]] == nodes.side).all()
    left = nodes[nodes.side == "left"]
    assert nmi(left.supernode, TRUTH[left.id]) > 0.95


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"sample_edges": 8000}, True),
        ({"sample_edges": 15_000, "sweeps": 4}, False),
        ({"sample_edges": 18_000, "sweeps": 0}, False),
    ],
)
def test_nested_works_from_a_sample_and_in_shards(options, told, caplog):
    with caplog.at_level(logging.INFO, "gsum_spark"):
        summary = gs.summarize(graph_of(SMALL_GROUPS, shard_edges=6000), gs.Blocks(nested=True, **options))
    assert nmi(labels_of(summary), MANY) > 0.98 and len(summary.manifest["levels"]) > 1
    assert summary.manifest["metrics"]["sweeps"] <= options.get("sweeps", 30)
    assert ("too small for a sample" in caplog.text) == told


def test_the_sample_finds_the_large_blocks_and_sweeps_the_small_ones():
    truth = np.append(np.arange(4500) % 3, 3 + np.arange(1500) // 15)
    graph = graph_of(planted(truth, 40_000, 0), shard_edges=14_000)
    summary = gs.summarize(graph, gs.Blocks(nested=True, sample_edges=10_000))
    assert {"fit", "classify", "dense", "refine"} <= summary.manifest["seconds"].keys()
    assert nmi(labels_of(summary), truth) > 0.97


def test_dense_groups_that_hide_finer_blocks_are_halved(monkeypatch):
    monkeypatch.setattr(nested_search, "_SMALL_GRAPH", 0)
    truth = np.arange(3000) // 20  # each community has two sides, which link only to each other
    rows = planted(truth // 2, 60_000, 0, mixing=0)
    summary = gs.summarize(graph_of(rows[truth[rows[:, 0]] != truth[rows[:, 1]]]), gs.Blocks(nested=True))
    assert nmi(labels_of(summary), truth) > 0.98


def test_tasks_skip_levels_with_too_many_pairs(monkeypatch):
    monkeypatch.setattr(sweeps, "_MAX_UPPER_PAIRS_IN_TASKS", 200)
    summary = gs.summarize(graph_of(SMALL_GROUPS, shard_edges=6000), gs.Blocks(nested=True, sample_edges=8000))
    assert nmi(labels_of(summary), MANY) > 0.99


def test_dense_groups_and_halvings_keep_to_the_limit_on_linked_pairs(monkeypatch):
    fitter = BlockFitter(graph_of(SMALL_GROUPS)._inner.sharded.without_weights(), DEGREE_CORRECTED, 0)
    for module in (search, nested_search):
        monkeypatch.setattr(module, "MAX_LINKED_PAIRS", 1500)
    groups = fitter.count(nested_search.small_dense_groups(fitter, np.ones(4000, bool)))
    halves = search.halve(fitter, fitter.count(MANY % 40))
    assert 20 < groups.k < 100 and 40 < halves.k < 80
    assert max(len(own.model.pairs[0].src) for own in (groups, halves)) <= 1500


def test_more_linked_pairs_than_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("gsum_spark.methods.blocks.fitter.MAX_LINKED_PAIRS", 1500)
    with pytest.raises(gs.InputError, match="the most that gsum holds"):
        gs.summarize(graph_of(SMALL_GROUPS), gs.Blocks(k=500))


@pytest.mark.essential
def test_spark_gives_the_same_nested_levels(spark, tmp_path):
    found = []
    for session in (None, spark):
        graph = graph_of(SMALL_GROUPS, spark=session, shard_edges=8000)
        summary = gs.summarize(graph, gs.Blocks(nested=True, sample_edges=8000))
        found.append((tables_of(summary), summary.levels.to_arrow(), tables_of(summary.at_level(2))))
    assert found[0] == found[1] and len(graph._inner.sharded.shards) >= 3


def test_more_blocks_than_two_bytes_can_number(tmp_path):
    truth = np.arange(33_000 * 6) // 6
    cliques = np.argwhere(np.triu(np.ones((6, 6)), 1))[None] + np.arange(0, len(truth), 6)[:, None, None]
    ring = np.column_stack([np.arange(5, len(truth), 6), np.arange(6, len(truth) + 6, 6) % len(truth)])
    src, dst = np.vstack([cliques.reshape(-1, 2), ring]).T
    graph = gs.read_graph(pa.table({"src": src, "dst": dst}), directed=False)
    gs.summarize(graph, gs.Blocks(nested=True, k=33_000)).save(tmp_path / "out", report=False)
    summary = gs.load_summary(tmp_path / "out")
    assert same_partition(labels_of(summary), truth)
    last = int(labels_of(summary).argmax())
    placed = gs.classify(summary, graph_of([(10**6, last + step) for step in range(5)])).to_pandas()
    assert placed.supernode.tolist() == [32_999] * 6


@either_way
@pytest.mark.parametrize(
    ("top_k", "levels"), [(1, [48, 8, 1]), (3, [48, 8, 3]), (8, [48, 8]), (20, [48, 20]), (48, [48]), (60, [60])]
)
def test_top_k_is_the_size_of_the_top_level(nested, top_k, levels):
    assert tree_summary(nested, top_k=top_k).manifest["levels"] == levels


@pytest.mark.parametrize("seed", range(24))
def test_any_bounds_that_can_be_met_are(seed):
    random = np.random.default_rng(seed)
    rows = planted(random.integers(0, 6, 120), 500, seed)
    graph = graph_of([*rows, (200, 201)], bipartite=seed % 3 == 0, directed=seed % 4 == 1, shard_edges=200)
    sides = [len({*rows[:, 0], 200}), len({*rows[:, 1], 201})] if seed % 3 == 0 else [graph.node_count]
    min_size = int(random.integers(2, 40))
    most = sum(nodes // min_size for nodes in sides)
    top_k = int(random.integers(len(sides), most + 1))
    k = [None, most, top_k][seed // 2 % 3]
    options = gs.Blocks(
        k=k, top_k=top_k, min_size=min_size, nested=bool(seed % 2), sample_edges=[None, 300][seed // 12]
    )
    summary = gs.summarize(graph, options)
    assert min(tables_of(summary)["supernodes"]["size"]) >= min_size and summary.manifest["levels"][-1] == top_k
    assert k in (None, summary.manifest["supernodes"])


@either_way
def test_small_blocks_join_their_siblings(nested):
    summary = tree_summary(nested, min_size=90)
    assert min(tables_of(summary)["supernodes"]["size"]) >= 90 and summary.manifest["supernodes"] >= 16
    assert len(set(zip(labels_of(summary), TRUTH // 6, strict=True))) <= summary.manifest["supernodes"] + 3


@pytest.mark.parametrize(
    ("options", "reading", "message"),
    [
        ({"min_size": 2401}, {}, "--min-size 2,401 is more than the graph's 2,400 nodes"),
        ({"min_size": 2401}, {"bipartite": True}, "more than the smaller side's"),
        ({"k": 25, "min_size": 100}, {}, "--k 25 and --min-size 100 cannot both be met: .* at most 24 groups"),
        ({"top_k": 25, "min_size": 100}, {}, "--top-k 25 and --min-size 100 cannot both be met"),
        ({"top_k": 2401}, {}, "--top-k 2,401 is more than the graph's 2,400 nodes"),
        ({"top_k": 1}, {"bipartite": True}, "a group for each side"),
        ({"top_k": 5, "max_k": 4}, {}, "--top-k 5 groups need as many blocks, but --max-k is 4"),
        ({"top_k": 0}, {}, "--top-k must be at least 1"),
        ({"min_size": 0}, {}, "--min-size must be at least 1"),
        ({"nested": "no"}, {}, "True or False"),
    ],
)
def test_bounds_that_cannot_be_met_are_refused(options, reading, message):
    with pytest.raises(gs.InputError, match=message):
        gs.summarize(graph_of(TREE, **reading), gs.Blocks(**options))


@either_way
def test_stable_ids_stay_on_every_level(nested):
    first = tree_summary(nested)
    grown = np.vstack([TREE[700:], planted_levels([TRUTH, TRUTH // 6], 700, 1)])
    grown = np.vstack([grown, 2400 + planted_levels([np.arange(600) // 60, np.zeros(600, int)], 9000, 2), [[0, 2400]]])
    later = gs.summarize(graph_of(grown), gs.Blocks(previous=first))
    assert later.manifest["options"]["nested"] == nested and later.manifest["levels"][0] == 58
    for count, before, after in zip([48, 8], stable_ids_by_level(first), stable_ids_by_level(later), strict=False):
        assert (before == after[:2400]).mean() > 0.99 and after[2400:].min() >= count


@either_way
def test_an_unchanged_graph_keeps_its_levels(nested):
    first = tree_summary(nested, top_k=3)
    again = gs.summarize(graph_of(TREE), gs.Blocks(previous=first, top_k=3), seed=9)
    assert again.levels.to_arrow() == first.levels.to_arrow()
    later = gs.summarize(graph_of(TREE[500:]), gs.Blocks(previous=first, top_k=3), seed=9)
    assert later.manifest["previous"]["kept_groups_by_level"] == [48, 8, 3]


def test_a_level_that_comes_back_has_new_stable_ids():
    without = gs.summarize(graph_of(TREE), gs.Blocks(previous=tree_summary(), top_k=48))
    again = gs.summarize(graph_of(TREE), gs.Blocks(previous=without))
    assert without.manifest["levels"] == [48] and sorted(set(stable_ids_by_level(again)[1])) == list(range(8, 16))


def test_a_flat_summary_can_go_on_nested_and_back():
    graph = graph_of(SMALL_GROUPS)
    nested = gs.summarize(graph, gs.Blocks(previous=gs.summarize(graph), nested=True))
    assert nmi(labels_of(nested), MANY) > 0.98 and nested.manifest["previous"]["kept_blocks"] > 50
    assert gs.summarize(graph, gs.Blocks(previous=nested, nested=False)).manifest["supernodes"] < 200


def test_a_later_run_keeps_the_least_size():
    later = gs.summarize(graph_of(TREE[500:]), gs.Blocks(previous=tree_summary(min_size=90), min_size=90))
    assert min(tables_of(later)["supernodes"]["size"]) >= 90 and later.manifest["previous"]["kept_nodes"] > 2300


def test_a_least_size_that_is_dropped_gets_a_notice(caplog):
    with caplog.at_level(logging.INFO, "gsum_spark"):
        gs.summarize(graph_of(TREE), gs.Blocks(previous=tree_summary(min_size=90)))
    assert "had --min-size 90" in caplog.text


def test_a_least_size_leaves_as_many_blocks_as_pay():
    truth = np.repeat([0, 1, 2], [280, 280, 440])  # merging alone leaves one block of all
    summary = gs.summarize(graph_of(planted(truth, 10_000, 0)), gs.Blocks(min_size=450))
    assert summary.manifest["supernodes"] == 2 and nmi(labels_of(summary), truth == 2) > 0.9


def test_no_top_level_copies_the_one_below():
    later = gs.summarize(graph_of(TREE[500:]), gs.Blocks(previous=tree_summary(top_k=8), k=8, top_k=8))
    assert later.manifest["levels"] == [8]
