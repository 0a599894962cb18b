import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.summary.flows import Flows
from gsum_spark.workflows.comparison.matching import Matching
from tests.graphs import graph_of, planted, stable_ids_of

TRUTH = np.arange(2400) % 6
KINDS = ("splits", "merges", "appeared", "vanished", "grew", "shrank", "densities", "moves")


@pytest.fixture(scope="module")
def old():
    return gs.summarize(graph_of(planted(TRUTH, 30_000, 0, mixing=0.05)))


def changes(old, rows, warm=True):
    new = gs.summarize(graph_of(rows), gs.Blocks(previous=old if warm else None), seed=1)
    result = gs.diff(old, new).to_dict()
    return {kind: result[kind] for kind in KINDS if result[kind]}, result, new


@pytest.mark.parametrize("warm", [True, False])
def test_a_split_a_merge_and_a_new_block_are_named(old, warm):
    truth = np.append(np.where(np.arange(2400) % 18 == 0, 2, np.where(TRUTH == 2, 1, TRUTH)), [6] * 100)
    found, result, new = changes(old, planted(truth, 31_000, 1, mixing=0.05), warm)
    before, after = stable_ids_of(old), stable_ids_of(new)
    assert found.keys() == {"splits", "merges", "appeared"}
    assert found["splits"] == [{"block": before[0], "into": [after[6], after[0]], "nodes": [266, 134]}]
    [merge] = found["merges"]
    assert (merge["block"], set(merge["from"])) == (after[1], {before[1], before[2]})
    assert found["appeared"] == [{"block": after[2400], "size": 100, "added": 100}]
    assert result["nodes"] == {"kept": 1866, "moved": 534, "added": 100, "removed": 0}
    assert result["drift"] >= result["node_drift"] == 534 / 2400
    moved = gs.diff(old, new).moved.to_arrow().to_pylist()
    assert len(moved) == 534 and {"id": 0, "old": before[0], "new": after[0]} in moved


def test_growth_loss_and_density_are_named(old):
    rows = planted(np.append(TRUTH, [0] * 100), 31_250, 1, mixing=0.05)
    bridge = np.random.default_rng(0).integers(0, 400, (500, 2)) * 6 + [3, 4]
    found, _, _ = changes(old, np.concatenate([rows[(rows % 6 != 5).all(axis=1) | (rows >= 2400).all(axis=1)], bridge]))
    name = stable_ids_of(old)
    assert [(own["block"], own["old_size"]) for own in found["grew"]] == [(name[0], 400)]
    assert found["vanished"] == [{"block": name[5], "size": 400, "removed": 400}]
    assert {found["densities"][0]["src"], found["densities"][0]["dst"]} == {name[3], name[4]}
    assert found["densities"][0]["new_density"] > 4 * found["densities"][0]["old_density"]


def test_chance_is_no_change_and_missing_rows_are_drift(old):
    found, result, _ = changes(old, rows := planted(TRUTH, 30_000, 7, mixing=0.05), warm=False)
    assert not found and result["drift"] < 0.02
    assert changes(old, rows[::2])[1]["edge_drift"] == pytest.approx(1 / 3, abs=0.02)
    assert gs.diff(old, old).drift == 0


def test_weights_count_where_both_have_them():
    rows = planted(TRUTH[:600], 6000, 0).tolist()
    old, new = (
        gs.summarize(
            graph_of([(*row, times if row[0] % 6 == row[1] % 6 == 0 else 1) for row in rows], weight=3),
            gs.Blocks(k=6, model="bernoulli"),
        )
        for times in (1, 3)
    )
    [change] = gs.diff(old, new).to_dict()["densities"]
    assert change["new_density"] == pytest.approx(3 * change["old_density"], rel=0.01)


@pytest.mark.parametrize("seed", range(40))
def test_every_block_goes_on_or_is_told_of(seed):
    random = np.random.default_rng(seed)
    old = random.integers(-1, 5, 60)
    new = np.where(random.random(60) < random.random(), random.integers(-1, 6, 60), random.integers(-1, 6, 6)[old])
    old, new = (np.where(own < 0, -1, np.searchsorted(np.unique(own[own >= 0]), own)) for own in (old, new))
    sizes = tuple(np.bincount(own[own >= 0]) for own in (old, new))
    matching = Matching(Flows.of(old, new), sizes, tuple(np.arange(len(own)) for own in sizes))
    splits, merges, matched = matching.splits(), matching.merges(), matching.matched()
    olds = [own["block"] for own in splits + matching.vanished()] + [own["old"] for own in matched]
    news = [own["block"] for own in merges + matching.appeared()] + [own["new"] for own in matched]
    assert {*olds, *(block for own in merges for block in own["from"])} == set(range(len(sizes[0])))
    assert {*news, *(block for own in splits for block in own["into"])} == set(range(len(sizes[1])))
    vanished, appeared = ({own["block"] for own in changes} for changes in (matching.vanished(), matching.appeared()))
    assert not any(vanished & set(own["from"]) or own["block"] in appeared for own in merges)
    assert not any(appeared & set(own["into"]) or own["block"] in vanished for own in splits)
    assert len({own["old"] for own in matched}) == len({own["new"] for own in matched}) == len(matched)


def test_what_cannot_be_compared_is_refused(old):
    rows = planted(TRUTH[:60], 300, 0)
    for other, message in [
        (gs.summarize(graph_of(rows), gs.Lossless()), "lossless"),
        (gs.summarize(graph_of(rows, directed=True), gs.KSummary(k=3)), "directed"),
        ("a path", "load_summary"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            gs.diff(old, other)
