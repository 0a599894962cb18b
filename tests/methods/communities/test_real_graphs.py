"""Modularity on public graphs, against ten iterations of igraph 1.0's Leiden."""

import pytest

import gsum_spark as gs
from tests.graphs import scored

LEIDEN = {"facebook_combined.txt.gz": 0.8358, "email-Enron.txt.gz": 0.6267}


@pytest.mark.parametrize("name", LEIDEN)
@pytest.mark.parametrize("share", [1, 0.1])
@pytest.mark.slow
def test_modularity_by_an_outside_scorer(shared, tmp_path, name, share):
    edges = shared / "data/graphs" / name
    graph = gs.read_graph(edges, shard_edges=19_000)
    summary = gs.summarize(graph, gs.Communities(sample_edges=int(share * graph.edge_count)))
    summary.save(tmp_path / "out")
    found = scored(shared, tmp_path / "out", edges)
    assert found["modularity"] >= 0.998 * LEIDEN[name] and found["disconnected"] == 0
    assert summary.manifest["metrics"]["modularity"] == pytest.approx(found["modularity"])
