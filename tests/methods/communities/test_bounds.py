"""`--max-size`, `--min-size` and `--top-k`."""

import logging

import numpy as np
import pytest

import gsum_spark as gs
from tests.graphs import groups_of, labels_of, same_partition
from tests.methods.communities.checks import EDGES, TRUTH, cliques, connected, find, sparse_graph

STAR = np.array([(0, leaf) for leaf in range(1, 200)])
PATH = np.array([(node, node + 1) for node in range(300)])
GRAPHS = {"sparse": sparse_graph(500, 600, 0), "star": STAR, "clique": cliques(1, 60, ring=False), "path": PATH}


def on_each_level(summary):
    return [labels_of(summary), *(groups_of(summary, level) for level in range(1, len(summary.manifest["levels"])))]


def test_a_large_community_is_split_by_its_own_edges_and_stays_as_the_parent():
    edges = cliques(100, 5)
    whole, split = find(edges), find(edges, max_size=5)
    assert whole.manifest["supernodes"] < 60 and same_partition(labels_of(split), np.arange(500) // 5)
    assert on_each_level(split)[-1].tolist() == labels_of(whole).tolist()
    assert split.manifest["metrics"]["modularity_by_level"][-1] == whole.manifest["metrics"]["modularity"]


def test_a_bound_that_holds_anyway_adds_no_level():
    summary = find(EDGES, max_size=150, min_size=70, top_k=8)
    assert summary.manifest["levels"] == [8] and same_partition(labels_of(summary), TRUTH)


@pytest.mark.parametrize("way", [{}, {"shard_edges": 80, "sample_edges": 50}], ids=["on the driver", "in sweeps"])
@pytest.mark.parametrize(
    "bounds",
    [
        {"max_size": 1},
        {"max_size": 12},
        {"min_size": 25},
        {"min_size": 7, "max_size": 13},
        {"top_k": 1},
        {"top_k": 55},
        {"top_k": 6, "min_size": 10, "max_size": 20},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", GRAPHS)
def test_bounds_are_met_and_every_break_of_connectedness_is_marked(name, bounds, way):
    summary = find(edges := GRAPHS[name], **bounds, **way)
    levels, rows = on_each_level(summary), summary.levels.to_pandas()
    sizes = np.bincount(levels[0])
    assert bounds.get("min_size", 1) <= sizes.min() and sizes.max() <= bounds.get("max_size", 10**6)
    assert summary.manifest["levels"][-1] == bounds.get("top_k", summary.manifest["levels"][-1])
    assert rows.connected.tolist() == np.concatenate([connected(edges, labels) for labels in levels]).tolist()
    assert summary.manifest["metrics"]["disconnected_by_level"] == (~rows.connected).groupby(rows.level).sum().tolist()
    assert "min_size" in bounds or connected(edges, levels[0]).all()


def test_a_clique_and_a_star_are_cut_into_parts_as_large_as_allowed():
    assert np.bincount(labels_of(find(GRAPHS["clique"], max_size=20))).tolist() == [20] * 3
    assert np.bincount(labels_of(find(STAR, max_size=50))).tolist() == [50, *[1] * 150]


def test_only_small_components_are_pooled_and_the_run_says_so(caplog):
    triangles = cliques(20, 3, ring=False) + 1200
    with caplog.at_level(logging.INFO, "gsum_spark"):
        summary = find(np.vstack([EDGES, triangles]), min_size=30)
    assert same_partition(labels_of(summary), [*TRUTH, *[8] * 60])
    assert summary.supernodes.to_pandas().connected.tolist() == [True] * 8 + [False]
    assert "To meet a bound on sizes, 1 community had to join unlinked nodes" in caplog.text


def test_top_groups_are_of_the_most_closely_linked_communities():
    twins = [(node, node + 10) for at in range(0, 80, 20) for node in range(at, at + 8)]
    summary = find(np.vstack([cliques(8, 10), twins]), top_k=4)
    assert summary.manifest["levels"] == [8, 4] and same_partition(groups_of(summary, 1), np.arange(80) // 20)


def test_small_communities_pair_up_and_do_not_all_join_the_first_pair():
    edges = np.vstack([cliques(4, 5, ring=False), [(0, 5), (1, 6), (2, 10), (3, 11), (12, 15)]])
    assert same_partition(labels_of(find(edges, min_size=6)), np.arange(20) // 10)


def test_small_components_spoil_only_one_top_group():
    summary = find(np.vstack([EDGES, cliques(21, 3, ring=False) + 1200]), top_k=4)
    assert summary.manifest["metrics"]["disconnected_by_level"] == [0, 1]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"min_size": 10, "max_size": 15}, "Raise --max-size to 19"),
        ({"min_size": 201}, "more than the graph's 200 nodes"),
        ({"top_k": 21, "min_size": 10}, "cannot both be met"),
        ({"max_size": 0}, "--max-size must be at least 1"),
    ],
)
def test_bounds_that_cannot_be_met_are_refused(bounds, message):
    with pytest.raises(gs.InputError, match=message):
        find(STAR, **bounds)
