"""Building on stored communities: `--previous`, `diff` and `classify`."""

import logging

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from tests.graphs import graph_of, labels_of, planted, same_partition, stable_ids_of, tables_of
from tests.methods.communities.checks import EDGES, IN_SWEEPS, TRUTH, cliques, find, simple, sparse_graph

VAGUE = np.random.default_rng(0).permutation(sparse_graph(2000, 9000, 0))


def kept_share(summary):
    previous = summary.manifest["previous"]
    return previous["kept_nodes"] / previous["known_nodes"]


@pytest.mark.parametrize("options", [{}, IN_SWEEPS, {"max_size": 40}, {"min_size": 10, "top_k": 4}], ids=str)
def test_few_nodes_move_where_a_fresh_run_would_shuffle_them(options):
    first = find(VAGUE[:8000], **options)
    later, fresh = find(VAGUE[80:8080], previous=first, **options), find(VAGUE[80:8080], **options)
    assert kept_share(later) > 0.9 and gs.diff(first, fresh).drift > 0.3
    assert later.manifest["metrics"]["objective"] > 0.97 * fresh.manifest["metrics"]["objective"]
    assert len(later.manifest["levels"]) == len(first.manifest["levels"])
    assert min(later.manifest["previous"]["kept_nodes_by_level"]) > 0.9 * later.manifest["previous"]["known_nodes"]


@pytest.mark.parametrize("bounds", [{"top_k": 60}, {"min_size": 150}, {"min_size": 10, "max_size": 25}], ids=str)
def test_what_a_bound_forced_stays_when_one_edge_is_added(bounds):
    assert kept_share(find(VAGUE[:6001], previous=find(VAGUE[:6000], **bounds), **bounds)) > 0.9


def test_the_same_input_changes_nothing():
    first = find(VAGUE, max_size=50, min_size=5, top_k=3, resolution=2)
    again = find(VAGUE, seed=1, previous=first, max_size=50, min_size=5, top_k=3)
    assert tables_of(again) == tables_of(first) and again.manifest["options"]["resolution"] == 2


@pytest.mark.parametrize("way", [{}, IN_SWEEPS], ids=["on the driver", "in sweeps"])
def test_a_split_and_a_newcomer_get_new_stable_ids(way):
    truth = np.append(np.where((TRUTH == 0) & (np.arange(1200) % 3 == 0), 8, TRUTH), [9] * 100)
    first = find(EDGES)
    later = find(simple(planted(truth, 15_000, 1)), previous=first, **way)
    before, after = (np.array(list(stable_ids_of(summary).values())) for summary in (first, later))
    assert same_partition(after, truth) and set(after[truth >= 8]) == {8, 9}
    assert (after[:1200] == before)[truth[:1200] < 8].all()


def test_another_graph_starts_afresh(caplog):
    with caplog.at_level(logging.INFO, "gsum_spark"):
        later = find(simple(planted(other := np.arange(1200) % 5, 12_000, 1)), previous=find(EDGES))
    assert same_partition(labels_of(later), other) and "starts afresh" in caplog.text


def test_a_lower_max_size_holds_against_the_previous_run():
    later = find(VAGUE[:8000], previous=find(VAGUE[:8000], max_size=60), max_size=10)
    assert np.bincount(labels_of(later)).max() <= 10


def test_diff_speaks_of_communities(tmp_path, capsys):
    (first := find(cliques(4, 6))).save(tmp_path / "old")
    find(cliques(5, 6), previous=first).save(tmp_path / "new")
    assert main(["diff", str(tmp_path / "old"), str(tmp_path / "new")]) == 0
    printed = capsys.readouterr().out
    assert "4 to 5 communities" in printed and "Community 4 is new" in printed and "block" not in printed.lower()


@pytest.mark.parametrize("reading", [{}, {"directed": True}, {"shard_edges": 300}], ids=str)
def test_new_nodes_are_placed_by_their_own_edges_alone(reading):
    new, directed = (EDGES >= 1100).any(axis=1), {"directed": reading.get("directed", False)}
    summary = find(EDGES[~new], reading=directed)
    rows = gs.classify(summary, graph_of(EDGES[new].tolist(), **reading)).to_pandas().sort_values("id")
    assert same_partition(rows.supernode.tolist(), TRUTH[rows.id].tolist()) and (rows.new == (rows.id >= 1100)).all()
    assert (rows.supernode[~rows.new] == labels_of(summary)[rows.id[~rows.new]]).all()
    assert rows.margin[rows.new].median() == pytest.approx(summary.nodes.to_pandas().margin.median(), rel=0.3)


def test_a_chain_of_new_nodes_is_followed_and_an_island_is_in_doubt(caplog):
    summary, chain = find(cliques(4, 6)), [(node, node + 1) for node in range(100, 104)]
    with caplog.at_level(logging.INFO, "gsum_spark"):
        rows = gs.classify(summary, graph_of([(104, 0), *chain, (200, 201)])).to_pandas().set_index("id")
    assert set(rows.supernode[:-2]) == {labels_of(summary)[0]} and (rows.margin[:-2] > 0).all()
    assert rows.margin[-2:].tolist() == [0, 0] and "No known node is near 2 new nodes" in caplog.text
