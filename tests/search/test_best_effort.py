import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.search import answers
from gsum_spark.search.exact import best_effort, rounds
from tests.labelled import labelled, random_graphs

GRAPHS, QUERIES = random_graphs(400, 8, seed=11, least=3), random_graphs(12, 8, seed=12, least=3)


@pytest.fixture(scope="module")
def index():
    return gs.build_index(GRAPHS, shard_edges=500)


@pytest.fixture(scope="module")
def every(index):
    return index.search(QUERIES, gs.Exact(tau=99)).assign(rank=lambda rows: rows.groupby("query").cumcount() + 1)


def judged(found, every):
    true = found.merge(every, on=["query", "graph"], suffixes=("", "_true"))
    return true.merge(every[["query", "rank", "ged"]], on=["query", "rank"], suffixes=("", "_at_rank"))


@pytest.mark.parametrize(("top", "max_steps"), [(1, 10**8), (5, 10**8), (5, 0), (30, 500)])
def test_each_query_gets_its_rows_with_true_bounds_and_proofs(index, every, top, max_steps):
    found = index.search(QUERIES, gs.Exact(top=top, best_effort=True, max_steps=max_steps))
    assert list(found) == ["query", "graph", "ged", "lower", "upper", "rank", "proved"]
    assert found.groupby("query")["rank"].apply(list).tolist() == [list(range(1, top + 1))] * len(QUERIES)
    rows = judged(found, every)
    assert (rows["lower"].le(rows["ged_true"]) & rows["ged_true"].le(rows["upper"])).all()
    assert (rows["ged_true"] <= rows["ged_at_rank"]).mean() > 0.85
    assert rows["proved"].any() and (rows["rank"] == rows["rank_true"])[rows["proved"]].all()


def test_a_graph_off_the_shortlist_prevents_a_proof(index, every, monkeypatch):
    monkeypatch.setattr(best_effort._Plan, "runners", lambda plan, heat=None: plan.top)
    rows = judged(index.search(QUERIES, gs.Exact(top=5, best_effort=True)), every)
    wrong = rows["rank"] != rows["rank_true"]
    assert wrong.any() and not (wrong & rows["proved"]).any()


def test_results_depend_on_neither_shards_nor_tasks_nor_other_queries(index, monkeypatch):
    whole = index.search(QUERIES, method := gs.Exact(top=5, best_effort=True, edits=True))
    alone = index.search({3: QUERIES[3]}, method)
    pd.testing.assert_frame_equal(alone, whole[whole["query"] == 3].reset_index(drop=True))
    for name, value in {"_MAX_SHORTLISTED": 700, "_TASK_PAIRS": 300, "_BLOCK_QUERIES": 2}.items():
        monkeypatch.setattr(best_effort, name, value)
    monkeypatch.setattr(answers, "BATCH_ROWS", 7)
    pd.testing.assert_frame_equal(gs.build_index(GRAPHS).search(QUERIES, method), whole)


def test_tau_and_a_small_index_limit_the_rows(index, every):
    found = index.search(QUERIES, gs.Exact(top=3, tau=1, best_effort=True))
    expected = every.query("ged <= 1 and rank <= 3")
    assert found[["query", "graph"]].to_numpy().tolist() == expected[["query", "graph"]].to_numpy().tolist() != []
    assert index.search(labelled("C" * 30), gs.Exact(top=3, tau=1, best_effort=True)).empty
    assert len(gs.build_index(GRAPHS[:2]).search(QUERIES, gs.Exact(top=3, best_effort=True))) == 2 * len(QUERIES)


@pytest.mark.parametrize("max_steps", [0, 400, 3000, 10**8])
def test_the_proved_search_loses_no_nearer_graph_and_lists_none_twice(index, every, monkeypatch, max_steps):
    monkeypatch.setattr(rounds, "_BUDGETS", (100, 1000))
    monkeypatch.setattr(rounds, "_MAX_LAST_PAIRS", 20 if max_steps < 10**8 else 10**6)
    found = index.search(QUERIES, gs.Exact(top=4, max_steps=max_steps))
    rows = found.merge(every, on=["query", "graph"], suffixes=("", "_true")).sort_values(["query", "rank_true"])
    assert not found.duplicated(["query", "graph"]).any()
    assert (rows["lower"].le(rows["ged_true"]) & rows["ged_true"].le(rows["upper"])).all()
    assert rows.groupby("query").head(4)["ged_true"].tolist() == every.query("rank <= 4")["ged"].tolist()
    assert found["ged"].isna().any() == (max_steps < 10**8)
    assert max_steps < 10**8 or found["graph"].tolist() == every.query("rank <= 4")["graph"].tolist()
