"""Communities of a bipartite graph hold nodes of both sides, and their summary still expects no edge within a side."""

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from tests.graphs import graph_of, same_partition
from tests.methods.communities.checks import find, matrix_of, modularity

LEFT, RIGHT = np.arange(120) % 4, np.arange(60) % 4  # both sides have the ids 0 to 59
EDGES = np.argwhere(np.random.default_rng(0).random((120, 60)) < np.where(LEFT[:, None] == RIGHT, 0.6, 0.02))
WEIGHTS = np.random.default_rng(1).integers(1, 4, len(EDGES))
ROWS = np.column_stack([EDGES, WEIGHTS]).tolist()
READING = {"bipartite": True, "weight": "weight"}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("way", [{}, {"shard_edges": 200, "sample_edges": 100}], ids=["on the driver", "in sweeps"])
def test_the_modularity_is_barbers(way, directed):
    summary = find(ROWS, reading=READING | {"directed": directed}, **way)
    labels = summary.nodes.to_pandas().sort_values(["side", "id"]).supernode.to_numpy()
    matrix = matrix_of(np.add(EDGES, (0, 120)), WEIGHTS, directed=True)
    assert same_partition(labels, [*LEFT, *RIGHT])
    assert summary.manifest["metrics"]["modularity"] == pytest.approx(modularity(matrix, labels))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("level", [0, 1])
def test_queries_and_restoring_keep_the_sides_apart(tmp_path, level, directed):
    reading = READING | {"directed": directed}
    find(ROWS, reading=reading, top_k=2).save(tmp_path / "out")
    summary = gs.load_summary(tmp_path / "out").at_level(level)
    left, right = ([f"{side}:{node}" for node in range(count)] for side, count in (("left", 120), ("right", 60)))
    assert summary.edges_between(left, left) == summary.edges_between(right, right) == 0
    assert summary.edges_between(left, right) == pytest.approx(WEIGHTS.sum())
    assert gs.evaluate(summary, graph_of(ROWS, **reading))["degree_error"] < 1e-6
    restored = summary.restore().to_pandas()
    assert restored.dst.max() < 60 and len(restored) == pytest.approx(len(EDGES), rel=0.1)
    assert directed or summary.triangles() == 0


def test_tables_and_printout_tell_the_sides(tmp_path, capsys):
    (summary := find(ROWS, reading=READING)).save(tmp_path / "out")
    supernodes, pairs = summary.supernodes.to_pandas(), summary.superedges.to_pandas()
    assert "side" not in supernodes and supernodes.left_size.tolist() == [30] * 4
    assert list(supernodes.leader_sides[0]) == ["right"] * 5
    labels = summary.nodes.to_pandas().sort_values(["side", "id"]).supernode.to_numpy()
    ends = labels[np.add(EDGES, (0, 120))]
    assert pairs.left_edges.tolist() == [(ends == pair).all(axis=1).sum() for pair in pairs[["src", "dst"]].to_numpy()]
    assert main(["show", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "Bipartite modularity" in printed and f"right:{supernodes.leaders[0][0]}," in printed


def test_new_nodes_of_both_sides_are_placed():
    summary = find([row for row in ROWS if row[0] < 112 and row[1] < 56], reading=READING)
    rows = gs.classify(summary, graph_of(ROWS, **READING)).to_pandas().sort_values(["side", "id"])
    assert rows.new.sum() == 12 and same_partition(rows.supernode.tolist(), [*LEFT, *RIGHT])
