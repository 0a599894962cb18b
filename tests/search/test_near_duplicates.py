import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.search import queries
from gsum_spark.search.exact import rounds
from tests.labelled import random_graphs

GRAPHS = random_graphs(90, 7, seed=13)


def each_once(found):
    return found[found["query"] < found["graph"]].reset_index(drop=True)


@pytest.fixture(scope="module")
def index():
    return gs.build_index(GRAPHS, shard_edges=40)


@pytest.mark.parametrize("method", [gs.Exact(tau=0), gs.Exact(tau=4), gs.Gbda(tau=3), gs.Gbda(tau=2, score="paper")])
def test_each_pair_comes_once_and_no_graph_passes_the_driver(index, method, monkeypatch):
    monkeypatch.setattr(rounds, "_BUDGETS", (100,))
    expected = each_once(index.search(GRAPHS, method))
    monkeypatch.delattr(queries.Queries, "of")
    pd.testing.assert_frame_equal(index.search(index, method), expected)
    assert len(expected) > 10


def test_a_grown_directed_index_with_text_ids_and_kept_values(tmp_path):
    graphs = {f"g{at}": graph for at, graph in enumerate(random_graphs(30, 4, seed=14, directed=True))}
    for graph in graphs.values():
        graph.graph["size"] = len(graph)
    gs.build_index(dict(list(graphs.items())[:20]), directed=True, keep="size", shard_edges=20).save(tmp_path / "index")
    stale, index = (gs.load_index(tmp_path / "index") for _ in range(2))
    index.append(dict(list(graphs.items())[20:]))
    found = stale.search(tmp_path / "index", method := gs.Exact(tau=2, edits=True))
    pd.testing.assert_frame_equal(found, each_once(index.search(graphs, method, keep="size")))
    assert found["query_size"].tolist() == [len(graphs[name]) for name in found["query"]] != []


def test_another_index_serves_as_queries(index):
    found = index.search(gs.build_index(GRAPHS[:4]), gs.Exact(top=2))
    pd.testing.assert_frame_equal(found, index.search(GRAPHS[:4], gs.Exact(top=2)))


def test_what_a_search_of_an_index_against_itself_refuses(index):
    with pytest.raises(gs.InputError, match="drop --top"):
        index.search(index, gs.Exact(top=1))
    with pytest.raises(gs.InputError, match="--label means nothing for queries that are an index"):
        index.search(index, gs.Exact(tau=1), label="symbol")
