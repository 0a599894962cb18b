import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import gsum_spark as gs
from gsum_spark.search import run
from gsum_spark.search.exact import rounds
from gsum_spark.storage.hadoop import HadoopStorage
from tests.labelled import labelled, plain, random_graphs, true_distance, tve

GRAPHS, QUERIES = dict(enumerate(random_graphs(40, 5, seed=5))), dict(enumerate(random_graphs(5, 5, seed=6), 100))
LARGER = dict(enumerate(random_graphs(24, 10, seed=7, least=8)))
LARGER_QUERIES = random_graphs(3, 10, seed=8, least=8)


@pytest.fixture(scope="module")
def distances():
    return {
        (asked, name): true_distance(one, other) for asked, one in QUERIES.items() for name, other in GRAPHS.items()
    }


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("index") / "index"
    gs.build_index(GRAPHS, shard_edges=30).save(path)
    return path


@pytest.fixture
def copy(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "copy")


@pytest.fixture(scope="module")
def larger():
    return gs.build_index(LARGER, shard_edges=120)


@pytest.fixture(scope="module")
def directed():
    graphs, queries = random_graphs(30, 5, seed=9, directed=True), random_graphs(4, 5, seed=10, directed=True)
    distances = [[true_distance(one, other) for other in graphs] for one in queries]
    return graphs, queries, gs.build_index(graphs, directed=True, shard_edges=40), distances


def by_pair(found):
    return {(row.query, row.graph): row.ged for row in found.itertuples()}


@pytest.mark.parametrize("tau", [0, 2, 4, 30])
def test_exact_search_agrees_with_networkx(stored, distances, tau):
    found = gs.load_index(stored).search(QUERIES, gs.Exact(tau=tau))
    assert list(found.columns) == ["query", "graph", "ged", "lower", "upper"]
    assert by_pair(found) == {pair: distance for pair, distance in distances.items() if distance <= tau}


@pytest.mark.parametrize(("top", "tau"), [(1, None), (7, None), (7, 2), (1000, None)])
def test_the_nearest_with_ties_by_id(stored, distances, top, tau):
    ranked = sorted((asked, far, name) for (asked, name), far in distances.items() if tau is None or far <= tau)
    expected = [row for asked in QUERIES for row in [row for row in ranked if row[0] == asked][:top]]
    found = gs.load_index(stored).search(QUERIES, gs.Exact(top=top, tau=tau))
    assert list(zip(found["query"], found["ged"], found["graph"], strict=True)) == expected
    assert found["rank"].tolist() == (found.groupby("query").cumcount() + 1).tolist()


def edited(query, mapping, edits):
    graph, names = query.copy(), {image: node for node, image in mapping.items()}
    for edit in edits:
        verb, kind = edit["edit"].split()
        if verb == "insert" and kind == "node":
            graph.add_node(names.setdefault(edit["graph"], f"new {edit['graph']}"), label=edit["to"])
        elif verb == "insert":
            graph.add_edge(*(names[end] for end in edit["graph"]), label=edit["to"])
        else:
            item = graph.nodes[edit["query"]] if kind == "node" else graph.edges[edit["query"]]
            assert item["label"] == edit["from"]
            if verb == "relabel":
                item["label"] = edit["to"]
            elif kind == "edge":
                graph.remove_edge(*edit["query"])
            else:
                assert not graph.degree[edit["query"]]
                graph.remove_node(edit["query"])
    return nx.relabel_nodes(graph, {node: image for image, node in names.items()})


@pytest.mark.parametrize("max_steps", [0, 5000, 10**8])
def test_the_edits_turn_the_query_into_the_graph(larger, monkeypatch, max_steps):
    monkeypatch.setattr(rounds, "_BUDGETS", (1000, 3000))
    found = larger.search(LARGER_QUERIES, gs.Exact(tau=99, edits=True, max_steps=max_steps))
    assert len(found) == 3 * len(LARGER)
    for row in found.itertuples():
        mapping, edits = json.loads(row.mapping), json.loads(row.edits)
        assert len(edits) == row.upper
        assert plain(edited(LARGER_QUERIES[row.query], mapping, edits)) == plain(LARGER[row.graph])


@pytest.mark.parametrize("wanted", [{"tau": 5}, {"top": 4}, {"top": 4, "best_effort": True}])
def test_directed_search_agrees_with_networkx(directed, wanted):
    graphs, queries, index, distances = directed
    found = index.search(queries, gs.Exact(**wanted, edits=True))
    ranked = [sorted((far, name) for name, far in enumerate(own) if far <= wanted.get("tau", 99)) for own in distances]
    expected = [(asked, *row) for asked, own in enumerate(ranked) for row in own[: wanted.get("top")]]
    assert list(zip(found["query"], found["ged"], found["graph"], strict=True)) == expected
    for row in found.itertuples():
        mapping, edits = json.loads(row.mapping), json.loads(row.edits)
        assert (len(edits), plain(edited(queries[row.query], mapping, edits))) == (row.ged, plain(graphs[row.graph]))


def test_directed_gbda_is_sure_only_where_networkx_agrees(directed):
    _, queries, index, distances = directed
    found = index.search(queries, gs.Gbda(tau=5, gamma=0))
    within = set(zip(*np.nonzero(np.array(distances) <= 5), strict=True))
    sure = found[found["probability"] == 1]
    assert within <= set(zip(found["query"], found["graph"], strict=True))
    assert set(zip(sure["query"], sure["graph"], strict=True)) <= within and len(sure) > 0.8 * len(within)


def test_direction_is_a_rule_of_the_index(stored, tmp_path):
    arc = labelled("XY", [(0, 1, "1")], directed=True)
    (index := gs.build_index({"arc": arc}, directed=True)).save(tmp_path / "index")
    (tmp_path / "more.txt").write_text(tve({"back": arc.reverse()}))
    index.append(tmp_path / "more.txt")
    assert by_pair(index.search(arc, gs.Exact(tau=2))) == {(0, "arc"): 0, (0, "back"): 2}
    with pytest.raises(gs.InputError, match="was not built with --directed"):
        gs.load_index(stored).search(arc, gs.Exact(tau=1), directed=True)
    with pytest.raises(gs.InputError, match="Only one of the two indexes was built with --directed"):
        gs.load_index(stored).search(index, gs.Exact(tau=1))
    with pytest.raises(gs.InputError, match="The index is directed, and the molecules"):
        index.search("CCO", gs.Exact(tau=1))


@pytest.mark.parametrize("wanted", [{"tau": 14}, {"top": 3}])
def test_a_pair_past_the_limit_is_undecided_and_never_dropped(larger, wanted):
    every = by_pair(larger.search(LARGER_QUERIES, gs.Exact(tau=99)))
    whole, cut = (larger.search(LARGER_QUERIES, gs.Exact(**wanted, max_steps=steps)) for steps in (10**8, 2000))
    truth = np.array([every[pair] for pair in by_pair(cut)])
    assert cut["ged"].isna().any()
    assert np.array_equal(cut["ged"].isna(), cut["lower"] < cut["upper"])
    assert ((cut["lower"] <= truth) & (truth <= cut["upper"])).all()
    for query, own in whole.groupby("query"):
        assert sorted(truth[cut["query"] == query])[: len(own)] == own["ged"].tolist()


@pytest.mark.essential
@pytest.mark.connect
def test_spark_gives_the_same_index_and_answers(spark, caching, larger, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "_BUDGETS", (3000,))
    monkeypatch.setattr(rounds, "_FEW_TASKS", 3)
    (tmp_path / "graphs.txt").write_text(tve(LARGER))
    index = gs.build_index(tmp_path / "graphs.txt", spark=spark, shard_edges=120)
    assert len(index.manifest["shards"]) > 2
    assert all(index.manifest[key] == larger.manifest[key] for key in ("shards", "labels", "priors"))

    def agrees(searched, method, itself=False):
        found = searched.search(searched if itself else LARGER_QUERIES, method)
        found = found if isinstance(found, pd.DataFrame) else found.toPandas()
        pd.testing.assert_frame_equal(found, larger.search(larger if itself else LARGER_QUERIES, method))
        return len(found)

    assert agrees(index, gs.Gbda(tau=15))
    index.save(tmp_path / "index")
    assert agrees(index, gs.Exact(top=4, edits=True, max_steps=20_000))
    assert agrees(gs.load_index(tmp_path / "index"), gs.Exact(top=2, best_effort=True))
    assert agrees(index, gs.Exact(tau=12), itself=True)
    assert index.search(labelled("C" * 50), gs.Exact(tau=1)).count() == 0
    index.append({99: LARGER_QUERIES[0]})
    assert index.search(LARGER_QUERIES[0], gs.Exact(tau=0)).first()["graph"] == 99
    assert not caching()


def test_hadoop_replaces_a_manifest(spark, tmp_path):
    storage = HadoopStorage(spark.sparkContext._jvm, spark.sparkContext._jsc.hadoopConfiguration())
    old, new = (storage.resolve(str(tmp_path / name)) for name in ("old", ".new"))
    storage.write(old, [b"old"])
    storage.write(new, [b"newer"])
    storage.replace(new, old)
    assert (storage.read(old, 9), storage.children(storage.resolve(str(tmp_path)))) == (b"newer", ["old"])


def test_shards_out_of_reach_are_not_read_and_a_missing_one_is_noticed(copy):
    index = gs.load_index(copy)
    (copy / f"graphs/part-{index.manifest['shards'][-1]['part']:05}.parquet").unlink()
    assert len(index.search(labelled(""), gs.Exact(tau=1))) == sum(len(graph) <= 1 for graph in GRAPHS.values())
    with pytest.raises(gs.InputError, match="lacks part"):
        index.search(labelled(""), gs.Exact(tau=30))
    shutil.copy(
        copy / "graphs/part-00000.parquet", copy / f"graphs/part-{len(index.manifest['shards']) - 1:05}.parquet"
    )
    with pytest.raises(gs.InputError, match="where its manifest lists 40"):
        index.search(labelled(""), gs.Gbda(tau=30))


def test_appending_equals_building_at_once(stored, tmp_path):
    index, names = gs.build_index({name: GRAPHS[name] for name in range(15)}, shard_edges=30), list(GRAPHS)
    index.save(tmp_path / "index")
    before = {path: path.read_bytes() for path in (tmp_path / "index/graphs").iterdir()}
    index.append({name: GRAPHS[name] for name in names[15:20]})
    assert index.manifest["priors"]["graphs"] == 15
    index.append({name: GRAPHS[name] for name in names[20:]})
    whole, grown = gs.load_index(stored), gs.load_index(tmp_path / "index")
    assert all(grown.manifest[key] == whole.manifest[key] for key in ("graphs", "nodes", "edges", "labels", "priors"))
    pd.testing.assert_frame_equal(*(one.search(QUERIES, gs.Exact(tau=3)) for one in (grown, whole)))
    assert all(path.read_bytes() == content for path, content in before.items())
    grown.append({"text": QUERIES[100]})
    assert "text" in grown.search(QUERIES[100], gs.Exact(tau=0))["graph"].tolist()


def test_a_refused_append_leaves_the_index_as_it_was(copy, monkeypatch):
    index, listing, manifest = gs.load_index(copy), sorted(copy.rglob("*")), copy / "manifest.json"
    with pytest.raises(gs.InputError, match="already has a graph '7'"):
        index.append({1000: GRAPHS[0], 7: GRAPHS[1]})
    rival = manifest.read_text().replace('"graphs": 40', '"graphs": 41')
    monkeypatch.setattr(run, "shard_files", lambda *_, **__: manifest.write_text(rival))
    with pytest.raises(gs.GsumError, match="Another run changed"):
        index.append({1000: GRAPHS[0]})
    assert (sorted(copy.rglob("*")), manifest.read_text()) == (listing, rival)


def test_only_a_new_index_is_saved_and_only_a_stored_one_is_appended_to(stored, larger, tmp_path):
    with pytest.raises(gs.InputError, match=f"is stored in .*{stored}. To have it elsewhere"):
        gs.load_index(stored).save(tmp_path / "again")
    with pytest.raises(gs.InputError, match="Call save first"):
        larger.append(QUERIES)


def test_labels_that_the_database_lacks_are_warned_of(stored, caplog):
    index = gs.load_index(stored)
    index.search(QUERIES, gs.Exact(tau=1))
    assert not caplog.messages
    index.search(labelled("678C"), gs.Exact(tau=1))
    assert "node labels hardly occur in the database: only 25%" in caplog.text


@pytest.mark.parametrize("graphs", [[labelled("")], [labelled("C")], [labelled("CC", [(0, 1, "1")])] * 2])
def test_the_smallest_databases(graphs):
    index = gs.build_index(graphs)
    for method in (gs.Exact(top=5), gs.Gbda(tau=3), gs.Gbda(tau=3, gamma=0, score="paper")):
        assert len(index.search(graphs[0], method)) == len(graphs)


def test_an_index_of_format_1_still_answers():
    index = gs.load_index(Path(__file__).parent / "format_1")
    query = labelled("CCO", [(0, 1, "1"), (1, 2, "1")])
    assert by_pair(index.search(query, gs.Exact(tau=2))) == {(0, "ethanol"): 0, (0, "ethanal"): 1, (0, "ether"): 2}
    assert index.search(query, gs.Gbda(tau=1))[["graph", "gbd"]].to_numpy().tolist() == [["ethanol", 0], ["ethanal", 2]]


def test_a_flipped_bit_in_a_shard_is_noticed(session, copy):
    part = copy / "graphs/part-00001.parquet"
    column, content = pq.read_metadata(part).row_group(0).column(8), bytearray(part.read_bytes())
    content[column.data_page_offset - 9] ^= 1  # in the dictionary of the branches
    part.write_bytes(content)
    with pytest.raises(gs.InputError, match="is damaged"):
        gs.load_index(copy, spark=session).search(QUERIES, gs.Exact(tau=30))


def test_appended_graphs_are_named_as_the_indexs_were(tmp_path):
    (tmp_path / "files").mkdir()
    for name in "ab":
        (tmp_path / f"files/{name}.txt").write_text(tve({0: GRAPHS[1]}))
    index = gs.build_index(tmp_path / "files")
    index.save(tmp_path / "index")
    with pytest.raises(gs.InputError, match="already has a graph 'a'"):
        index.append(tmp_path / "files/a.txt")
