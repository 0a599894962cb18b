"""A summary on one of its upper levels, against the graph and against its lowest level."""

import json
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score, normalized_mutual_info_score

import gsum_spark as gs
from gsum_spark.cli import main
from gsum_spark.summary.agreement import agreement
from tests.graphs import graph_of, groups_of, labels_of, planted_levels, tables_of, write_rows

TRUTH = np.arange(720) // 40
ROWS = np.unique(planted_levels([TRUTH, TRUTH // 3], 12_000, 0), axis=0)
ROWS = np.column_stack([ROWS, 1 + ROWS.sum(axis=1) % 2])[ROWS[:, 0] != ROWS[:, 1]]
KINDS = {
    "undirected": {},
    "directed": {"directed": True},
    "weighted": {"weight": "weight"},
    "bipartite": {"bipartite": True},
}


@cache
def summary_of(kind="undirected"):
    return gs.summarize(graph_of(ROWS.tolist(), **KINDS[kind]), gs.Blocks(top_k=2))


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary_of().save("summary", report=False)
    write_rows(tmp_path / "edges.tsv", ROWS[:, :2])
    write_rows(tmp_path / "truth.tsv", enumerate(TRUTH // 3), ["id", "group"])
    return gs.load_summary("summary")


@pytest.fixture
def gsum(stored, capsys):
    def run(command, status=0):
        assert main(command.split()) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if "--json" in command else printed.err if status else printed.out

    return run


@pytest.mark.parametrize("kind", ["undirected", "directed", "weighted"])
def test_a_levels_tables_agree_with_the_graph(kind):
    summary = summary_of(kind)
    upper, groups = summary.at_level(1), groups_of(summary, 1)
    assert summary.manifest["levels"] == [18, 6, 2] and upper.manifest["levels"] == [6, 2]
    assert (
        labels_of(upper).tolist() == groups.tolist() and groups_of(upper, 1).tolist() == groups_of(summary, 2).tolist()
    )
    assert "level_2" not in upper.nodes.to_arrow().column_names
    weights = np.zeros((720, 720))
    np.add.at(weights, (ROWS[:, 0], ROWS[:, 1]), ROWS[:, 2])
    weights = weights if kind == "directed" else weights + weights.T
    superedges = tables_of(upper)["superedges"]
    for src, dst, edges, weight, density in zip(*superedges.values(), strict=True):
        cells, twice = np.ix_(groups == src, groups == dst), 1 + (src == dst and kind != "directed")
        assert edges == (weights[cells] > 0).sum() / twice
        assert weight == (weights[cells].sum() / twice if kind == "weighted" else edges)
        assert density == pytest.approx((weights[cells] > 0).sum() / (1 - np.eye(720))[cells].sum())
    assert sum(superedges["edges"]) == summary.manifest["edges"]
    assert tables_of(upper.at_level(1)) == tables_of(summary.at_level(2))


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_can_be_saved_queried_drawn_and_continued(kind, tmp_path):
    upper, graph = summary_of(kind).at_level(1), graph_of(ROWS.tolist(), **KINDS[kind])
    upper.save(tmp_path / "out")
    loaded = gs.load_summary(tmp_path / "out")
    assert tables_of(loaded) == tables_of(upper) and loaded.levels.to_arrow() == upper.levels.to_arrow()
    assert "groups on level 1" in (tmp_path / "out/report.html").read_text()
    assert loaded.adjacency(0, 1) == upper.adjacency(0, 1) != summary_of(kind).adjacency(0, 1)
    assert (
        gs.evaluate(upper, graph, triangles=False)["l2"] > gs.evaluate(summary_of(kind), graph, triangles=False)["l2"]
    )
    assert len(upper.restore()) == pytest.approx(graph.edge_count, rel=0.1)
    assert gs.summarize(graph, gs.Blocks(previous=upper)).manifest["supernodes"] > upper.manifest["supernodes"]


def test_a_new_node_gets_the_group_of_its_block(stored):
    graph = graph_of([(1000, 0), (1000, 1), (1000, 2), (1001, 700), (1001, 701)])
    lowest, upper = (gs.classify(stored.at_level(level), graph).to_pandas() for level in (0, 1))
    assert (
        upper.supernode.tolist()
        == lowest.level_1.tolist()
        == groups_of(stored, 1)[[0, 1, 2, 700, 701, 0, 700]].tolist()
    )
    assert upper.level_1.tolist() == lowest.level_2.tolist() and "level_2" not in upper


def test_truth_is_scored_on_every_level(stored, gsum):
    result = gsum("evaluate summary edges.tsv --truth truth.tsv --no-triangles --json")
    labels = [labels_of(stored), groups_of(stored, 1), groups_of(stored, 2)]
    assert [(own["level"], own["groups"]) for own in result["levels"]] == [(0, 18), (1, 6), (2, 2)]
    assert [own["ami"] for own in result["levels"]] == pytest.approx(
        [adjusted_mutual_info_score(TRUTH // 3, own) for own in labels]
    )
    assert result["ami"] == result["levels"][0]["ami"] < result["levels"][1]["ami"] == 1
    printed = gsum("evaluate summary edges.tsv --truth truth.tsv --no-triangles --level 1")
    assert "against the 6 groups on level 1" in printed and printed.splitlines()[-2].split() == [
        "1",
        "6",
        *["1.0000"] * 3,
    ]


@pytest.mark.parametrize("seed", range(12))
def test_agreement_is_scikit_learns(seed):
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 3000 if seed % 2 else 12))
    first = (random.random(nodes) ** 3 * random.integers(1, nodes)).astype(int)
    second = np.where(random.random(nodes) < 0.5, first, random.integers(0, 1 + seed, nodes))
    scores = normalized_mutual_info_score, adjusted_mutual_info_score, adjusted_rand_score
    assert list(agreement(first, second).values()) == pytest.approx(
        [score(first, second) for score in scores], abs=1e-7
    )


def test_every_command_takes_a_level(stored, gsum):
    upper = stored.at_level(1)
    assert gsum("query summary adjacency 0 1 --level 1 --json")["value"] == upper.adjacency(0, 1)
    gsum("export summary --level 1 --out groups.graphml")
    assert len(nx.read_graphml("groups.graphml")) == 6
    gsum("export summary --level 1 --out nodes.parquet")
    assert pq.read_table("nodes.parquet").to_pydict() == tables_of(upper)["nodes"]
    gsum("export summary --out levels.csv")
    assert pd.read_csv("levels.csv").level.tolist() == [0] * 18 + [1] * 6 + [2] * 2
    gsum("classify summary edges.tsv --level 2 --out placed.csv")
    assert pd.read_csv("placed.csv").supernode.tolist() == groups_of(stored, 2).tolist()
    changes = gsum("diff summary summary --level 1 --json")
    assert changes["drift"] == 0 and len(changes["matched"]) == 6
    assert "6 to 6 groups" in gsum("diff summary summary --level 1")
    assert "in 6 groups with" in gsum("show summary --level 1")
    assert "groups.html" in gsum("report summary --level 1 --out groups.html")
    assert "--out" in gsum("report summary --level 1", 2)
    assert "has levels 0 to 2, so there is no level 3" in gsum("query summary degree 0 --level 3", 2)


def test_the_printout_shows_the_top_of_the_tree(stored, gsum):
    lines, levels = gsum("show summary").splitlines(), stored.levels.to_pandas()
    at = lines.index("The 18 blocks form 6 groups on level 1, 2 on level 2.")
    top, child = levels[levels.level == 2].iloc[0], levels[(levels.level == 1) & (levels.parent == 0)].iloc[0]
    assert lines[at + 2].replace(",", "").split() == list(map(str, [2, 0, top["size"], *top.leaders[:3]]))
    assert lines[at + 3].replace(",", "").split() == list(
        map(str, [1, child.id, child["size"], "-", *child.leaders[:3]])
    )


def test_a_summary_without_levels_has_one(tmp_path):
    summary = gs.summarize(graph_of(ROWS[:, :2].tolist()), gs.KSummary(k=3))
    assert summary.levels.to_arrow()["size"] == summary.supernodes.to_arrow()["size"]
    summary.export(tmp_path / "tree.csv", table="levels")
    assert pd.read_csv(tmp_path / "tree.csv").level.tolist() == [0] * 3
    assert tables_of(summary.at_level(0)) == tables_of(summary)
    for level, message in [(1, "only level 0"), (-1, "at least 0"), (0.5, "whole number"), (None, "whole number")]:
        with pytest.raises(gs.InputError, match=message):
            summary.at_level(level)


@pytest.mark.parametrize(("column", "value"), [("parent", 99), ("parent", None), ("size", 7), ("id", 5), ("level", 1)])
def test_altered_levels_are_refused(stored, tmp_path, column, value):
    manifest = json.loads((tmp_path / "summary/manifest.json").read_text()) | {"checksums": False}
    (tmp_path / "summary/manifest.json").write_text(json.dumps(manifest))
    table = pq.read_table(path := tmp_path / "summary/levels/part-00000.parquet")
    pq.write_table(pa.table(table.to_pydict() | {column: [value, *table[column].to_pylist()[1:]]}, table.schema), path)
    with pytest.raises(gs.InputError, match="levels/ is incomplete or altered"):
        gs.load_summary("summary").at_level(1)


def test_a_level_is_the_same_on_spark(stored, spark, tmp_path):
    upper = gs.load_summary(tmp_path / "summary", spark=spark).at_level(1)
    upper.save(tmp_path / "upper")
    assert tables_of(gs.load_summary("upper")) == tables_of(stored.at_level(1))
    assert upper.nodes.to_spark(spark).groupBy("supernode").count().count() == 6
    graph = gs.read_graph(tmp_path / "edges.tsv", spark=spark, directed=False)
    errors = gs.evaluate(stored.at_level(1), graph_of(ROWS[:, :2].tolist()), triangles=False)
    assert gs.evaluate(upper, graph, triangles=False)["l1"] == pytest.approx(errors["l1"])
    assert gs.diff(upper, upper).drift == 0 and upper.degree(0) == pytest.approx(stored.at_level(1).degree(0))
