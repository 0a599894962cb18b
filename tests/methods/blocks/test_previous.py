from functools import cache

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.graphs import graph_of, labels_of, nmi, planted, stable_ids_of, tables_of

TRUTH = np.arange(3000) % 5
ROWS = planted(TRUTH, 30_000, 0)
CHURNED = np.concatenate([ROWS[600:], planted(TRUTH, 600, 1)])


@cache
def first():
    return gs.summarize(graph_of(ROWS))


def after(rows, previous=None, **options):
    return gs.summarize(graph_of(rows, **options), gs.Blocks(previous=previous or first()))


def kept_share(old, new):
    old, new = stable_ids_of(old), stable_ids_of(new)
    return np.mean([old[node] == new[node] for node in old.keys() & new.keys()])


def test_a_small_change_keeps_the_blocks_and_costs_no_length():
    warm, fresh = after(CHURNED), gs.summarize(graph_of(CHURNED))
    assert kept_share(first(), warm) > 0.99
    assert warm.manifest["metrics"]["bits"] < 1.002 * fresh.manifest["metrics"]["bits"]
    assert warm.manifest["metrics"]["sweeps"] < 15
    assert warm.manifest["previous"]["kept_nodes"] == round(3000 * kept_share(first(), warm))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize(
    "truth",
    [
        np.where(np.arange(3000) % 10 == 0, 5, TRUTH),
        np.where(np.arange(3000) % 30 == 0, 5, TRUTH),
        np.where(TRUTH == 0, np.array([0, 5, 6])[np.arange(3000) % 3], TRUTH),
        np.maximum(TRUTH - 1, 0),
        np.append(TRUTH, [5] * 150),
        np.where(np.arange(3000) < 200, 5, TRUTH),
    ],
    ids=["halves", "splinter", "three parts", "merge", "new nodes", "from all blocks"],
)
def test_blocks_follow_the_data(truth, directed):
    previous = gs.summarize(graph_of(ROWS, directed=True), gs.Blocks(k=5)) if directed else first()
    summary = after(planted(truth, 30_000, 2), previous, directed=directed)
    assert summary.manifest["supernodes"] == truth.max() + 1
    assert nmi(labels_of(summary), truth) > 0.98


def test_a_node_moves_when_its_edges_do():
    truth = TRUTH.copy()
    truth[:10] = (truth[:10] + 1) % 5
    stable = stable_ids_of(after(planted(truth, 30_000, 2)))
    assert [stable[node] for node in range(10)] == [stable_ids_of(first())[101 + node] for node in range(10)]


def test_a_stable_id_is_never_used_again():
    grown = after(planted(np.append(TRUTH, [5] * 150), 30_000, 2))
    shrunk = after(ROWS, grown)
    again = after(planted(np.append(TRUTH, [5] * 900), 36_000, 3), shrunk)
    stable = [sorted(set(stable_ids_of(summary).values())) for summary in (grown, shrunk, again)]
    assert stable == [[0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4], [0, 1, 2, 3, 4, 6]]
    assert again.supernodes.to_arrow()["stable_id"][0].as_py() == 6  # rows still go by size


def test_a_split_is_found_though_every_degree_and_count_stays():
    rows = np.array([(node, node // 100 * 100 + (node + step) % 100) for node in range(200) for step in range(1, 41)])
    parted, mixed = rows, np.where((rows[:, 1:] - rows[:, :1]) % 2 == 0, (rows + np.array([0, 100])) % 200, rows)
    one = gs.summarize(graph_of(mixed), gs.Blocks(k=1))
    one.manifest["options"]["k"] = None
    assert after(mixed, one).manifest["supernodes"] == 1  # the same links
    assert after(parted, one).manifest["supernodes"] > 1


@pytest.mark.parametrize("weight", [None, "weight"])
def test_an_unchanged_graph_keeps_every_node_even_without_structure(weight):
    random = np.random.default_rng(0)
    rows = [(*row, random.random()) for row in planted(np.arange(900) // 9, 2000, 0, mixing=0.4).tolist()]
    graph = graph_of(rows, weight=weight, nodes=pa.table({"id": range(1000)}))
    summary = gs.summarize(graph)
    assert gs.diff(summary, gs.summarize(graph, gs.Blocks(previous=summary), seed=5)).drift == 0


def test_ids_may_turn_into_text_and_a_graph_of_strangers_starts_afresh():
    assert after([*ROWS.astype(str).tolist(), ["x", "0"]]).manifest["previous"]["kept_nodes"] == 3000
    assert min(stable_ids_of(after(ROWS + 10_000)).values()) == 5


@pytest.mark.parametrize(("options", "k"), [({"k": 7}, 7), ({"k": 3}, 3), ({"max_k": 2}, 2), ({"sweeps": 0}, 5)])
def test_options_still_hold(options, k):
    summary = gs.summarize(graph_of(CHURNED), gs.Blocks(previous=first(), **options))
    assert summary.manifest["supernodes"] == k
    assert len(set(stable_ids_of(summary).values()) & set(range(5))) == min(k, 5)


def test_both_sides_of_a_bipartite_graph_split():
    previous = gs.summarize(graph_of(ROWS, bipartite=True), gs.Blocks(k=10))
    truth = np.where(np.arange(3000) % 10 == 0, 5, TRUTH)
    summary = after(planted(truth, 45_000, 2), previous, bipartite=True)
    assert sorted(summary.supernodes.to_arrow()["side"].to_pylist()) == ["left"] * 6 + ["right"] * 6
    assert len(gs.diff(previous, summary).to_dict()["splits"]) == 2
    placed = gs.classify(previous, graph_of([(9000, 0), (9000, 5), (9000, 10)], bipartite=True)).to_arrow().to_pylist()
    assert (placed[0]["id"], placed[0]["side"], placed[0]["new"]) == (9000, "left", True)
    assert placed[0]["supernode"] == previous.nodes.to_arrow()["supernode"][0].as_py()


def test_what_cannot_be_continued_is_refused(tmp_path):
    for previous, options, message in [
        (first(), {"directed": True}, "not directed.*--undirected"),
        (gs.summarize(graph_of(ROWS[:200]), gs.KSummary(k=2)), {}, "blocks cannot start from it"),
        (tmp_path, {}, "no finished summary"),
        (tmp_path / "missing", {}, "does not exist"),
        (3, {}, "Summary or a path"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            after(ROWS, previous, **options)


@pytest.mark.parametrize(
    ("model", "weight"), [("degree-corrected", None), ("bernoulli", None), ("poisson", "weight"), (None, "weight")]
)
def test_new_nodes_are_classified_by_the_stored_model(tmp_path, model, weight):
    rows = [(*row, 0.5 + row[0] % 3) for row in ROWS.tolist()]
    old, new = ([row for row in rows if (max(row[:2]) >= 2700) == is_new] for is_new in (False, True))
    gs.summarize(graph_of(old, weight=weight), gs.Blocks(k=5, model=model)).save(tmp_path / "out", report=False)
    summary = gs.load_summary(tmp_path / "out")
    further = [(2999, 5004, 1.0), (6000, 6001, 1.0)]  # two links from a known node, and none
    placed = gs.classify(summary, graph_of(new + further, weight=weight)).to_pandas().set_index("id")
    stable = stable_ids_of(summary)
    assert list(placed.index[placed.new]) == [*range(2700, 3000), 5004, 6000, 6001]
    assert all(placed.stable_id[node] == stable[node] for node in placed.index[~placed.new])
    assert np.mean([placed.stable_id[node] == stable[node % 5] for node in range(2700, 3000)]) > 0.98
    assert placed.stable_id[5004] == stable[4] and placed.margin[5004] > 0 == placed.margin[6000]
    with pytest.raises(gs.InputError, match="--weight" if weight else "none of this graph's nodes"):
        gs.classify(summary, graph_of([(7000, 7001)]))


def test_spark_gives_the_same_night(spark, tmp_path):
    first().save(tmp_path / "first")
    rows = planted(np.append(np.where(np.arange(3000) % 10 == 0, 5, TRUTH), [1] * 20), 30_000, 2)
    nights = []
    for session in (None, spark):
        graph = graph_of(rows, spark=session, shard_edges=16_000)
        old = gs.load_summary(tmp_path / "first", spark=session)
        new = gs.summarize(graph, gs.Blocks(previous=old, sample_edges=10_000, sweeps=10))
        changes = gs.diff(old, new)
        moved = changes.moved.to_arrow().sort_by("id")
        nights.append((tables_of(new), changes.to_dict(), moved, gs.classify(old, graph).to_arrow(), new._repr_html_()))
    assert nights[0] == nights[1] and len(nights[0][1]["splits"]) == 1
