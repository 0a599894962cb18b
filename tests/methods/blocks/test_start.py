"""Blocks that start from communities, as those of a large graph do."""

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.graph.communities import agglomerated
from gsum_spark.methods.blocks import search
from tests.graphs import block_matrix, sharded

_CYCLE = np.roll(np.eye(4), 1, axis=1)
_ACROSS = np.roll(np.eye(4), 2, axis=1)


@pytest.fixture(autouse=True)
def every_graph_is_large(monkeypatch):
    monkeypatch.setattr(search, "LARGE_GRAPH", 0)


@pytest.mark.parametrize(
    ("pattern", "reading", "options"),
    [
        (np.eye(4), {}, {}),
        (_ACROSS, {}, {}),
        (_CYCLE, {"directed": True}, {}),
        (np.eye(4), {"weight": "weight"}, {}),
        (np.eye(4), {"edge_type": "weight"}, {}),
        (np.eye(4), {}, {"k": 4}),
        (np.eye(4), {"shard_edges": 2000}, {"sample_edges": 4000}),
    ],
)
def test_planted_blocks_are_found_even_if_they_are_no_communities(pattern, reading, options):
    directed = reading.get("directed", False)
    matrix, truth = block_matrix([100] * 4, 0.02 + 0.3 * pattern, 0, directed=directed)
    src, dst = np.nonzero(matrix if directed else np.triu(matrix))
    rows = pa.table({"src": src, "dst": dst, "weight": np.random.default_rng(0).integers(1, 3, len(src))})
    summary = gs.summarize(gs.read_graph(rows, **{"directed": False, **reading}), gs.Blocks(**options))
    labels = summary.nodes.to_arrow()["supernode"].to_pylist()
    assert len(set(zip(labels, truth, strict=True))) == len(set(labels)) == 4


def test_agglomeration_keeps_components_apart_and_leaves_out_other_nodes():
    cliques = np.arange(64) // 6
    members = cliques < 10
    matrix = (cliques[:, None] == cliques) & members & ~np.eye(64, dtype=bool)
    graph = sharded(matrix.astype(float), False, 1)
    labels = agglomerated(graph, members, graph.edges, lambda: 0, resolution=4, count=3)
    assert np.array_equal(labels[:, None] == labels, cliques[:, None] == cliques)
    assert np.array_equal(labels < 0, ~members)
