"""The folders in tests/format_1/ are never written again: every release must open them, whole."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import gsum_spark as gs
from tests.released.inputs import graph_of, rows_of_graph, stable_ids_of

KEPT = Path(__file__).parents[1] / "format_1"
# What they were made from: three cliques of eight with a link between each two, and labels "a", "b" and "c".
ROWS = [
    (f"n{src:02}", f"n{dst:02}")
    for dst in range(24)
    for src in range(dst)
    if src // 8 == dst // 8 or src % 8 == dst % 8 == 0
]


@pytest.mark.parametrize("method", ["blocks", "ksummary", "regularity"])
def test_lossy_summaries(method, tmp_path):
    summary = gs.load_summary(KEPT / method)
    nodes = summary.nodes.to_pandas()
    assert list(nodes.id) == [f"n{node:02}" for node in range(24)] and list(nodes.label) == sorted("abc" * 8)
    assert nodes.groupby("label").supernode.nunique().tolist() == [1, 1, 1]
    assert sorted(summary.superedges.to_pandas().edges) == [1, 1, 1, 28, 28, 28]
    assert sum(summary.degree(node) for node in nodes.id) == pytest.approx(2 * len(ROWS))
    assert gs.diff(summary, gs.summarize(graph_of(ROWS))).drift == 0 and len(summary.restore(threshold=0.5)) == 84
    summary.report(tmp_path / "report.html")
    assert "24 nodes and 87 undirected edges" in (tmp_path / "report.html").read_text()


def test_blocks_go_on():
    summary, graph = gs.load_summary(KEPT / "blocks"), graph_of([*ROWS, ("new", "n09"), ("new", "n10")])
    expected = stable_ids_of(summary) | {"new": stable_ids_of(summary)["n09"]}
    assert stable_ids_of(gs.summarize(graph, gs.Blocks(previous=summary))) == expected
    assert gs.classify(summary, graph).to_pandas().set_index("id").stable_id.to_dict() == expected


def test_a_lossless_summary_and_shards():
    restored = gs.load_summary(KEPT / "lossless").restore().to_arrow().to_pylist()
    assert sorted((row["src"], row["dst"]) for row in restored) == sorted(ROWS)
    assert rows_of_graph(gs.read_graph(KEPT / "shards")) == sorted(ROWS)


def test_a_spectral_index_answers_and_grows(tmp_path):
    index = gs.load_index(shutil.copytree(KEPT / "spectral", tmp_path / "index"))
    index.append({"pair": graph_of([(1, 2)])})
    answers = index.search(graph_of(ROWS), gs.Spectral(top=3))
    assert answers.graph[0] == "cliques" and set(answers.graph) == {"cliques", "ring", "pair"}
    assert np.isclose(answers.distance[0], 0) and answers.distance[1] > 0.01
