import networkx as nx
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.generate import families
from gsum_spark.generate.families import GraphFamilies
from tests.labelled import true_distance

PAIR = ["query", "graph"]


def pairs(table, columns=PAIR):
    return set(table[columns].itertuples(index=False, name=None))


def f1(found, truth):
    return 2 * len(pairs(found) & pairs(truth)) / (len(found) + len(truth))


@pytest.mark.slow
def test_aids(shared):
    folder = shared / "data/databases/aids"
    index, queries = gs.build_index(folder / "AIDS.txt.gz"), folder / "AIDS_query100_int.txt"
    truth, unsure = pd.read_csv(folder / "AIDS_query100_ged.tsv", sep="\t"), []
    for tau in range(8):
        within = truth[truth["ged"] <= tau]
        assert pairs(index.search(queries, gs.Exact(tau=tau)), [*PAIR, "ged"]) == pairs(within, [*PAIR, "ged"])
        if least := {1: 0.95, 3: 0.95, 5: 0.9, 7: 0.8}.get(tau):
            assert f1(index.search(queries, gs.Gbda(tau=tau)), within) > least
            found = index.search(queries, gs.Gbda(tau=tau, gamma=0.2)).query("probability < 1")
            unsure.append(found.merge(within, "left", PAIR))
    unsure = pd.concat(unsure)
    assert len(unsure) > 100
    assert unsure["ged"].notna().mean() == pytest.approx(unsure["probability"].mean(), abs=0.12)


def generated(folder, *options):
    tables = [table.to_pandas() for table in GraphFamilies.of(*options).tables(engine_for(None))]
    for name, table in zip(("graphs", "queries"), tables, strict=False):
        table.to_parquet(folder / f"{name}.parquet")
    return tables


@pytest.mark.parametrize("scale_free", [False, True])
def test_generated_distances_are_true(tmp_path, scale_free):
    edges, asked, truth = generated(tmp_path, 5, 2, 7, 1, scale_free, 3, 2, 1)
    graphs = {}
    for name, rows in pd.concat([edges, asked]).groupby("graph"):
        graph = graphs[name] = nx.from_pandas_edgelist(rows, "src", "dst", "label")
        for end in ("src", "dst"):
            nx.set_node_attributes(graph, dict(zip(rows[end], rows[f"{end}_label"], strict=True)), "label")
        assert (len(graph), graph.size(), nx.is_connected(graph)) == (7, len(rows), True)
    known = {(query, graph): true_distance(graphs[query], graphs[graph]) for query in (5, 6) for graph in range(5)}
    assert pairs(truth, [*PAIR, "ged"]) == {(*pair, distance) for pair, distance in known.items() if distance <= 3}


def test_generating_does_not_depend_on_the_tasks(session, monkeypatch):
    plan = GraphFamilies.of(11, 2, 12, 2, False, None, 3, 0)
    whole = [table.to_arrow() for table in plan.tables(engine_for(None))]
    monkeypatch.setattr(families, "BATCH_ROWS", 100)
    assert [table.to_arrow() for table in plan.tables(engine_for(session))] == whole


@pytest.mark.parametrize("scale_free", [False, True])
def test_gbda_on_graphs_too_large_to_verify(tmp_path, scale_free):
    *_, truth = generated(tmp_path, 12, 4, 2500, 2, scale_free, None, 2, 0)
    index = gs.build_index(tmp_path / "graphs.parquet")
    assert f1(index.search(tmp_path / "queries.parquet", gs.Gbda(tau=25)), truth[truth["ged"] <= 25]) > 0.9
