"""The search's rules for large graphs."""

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.methods.blocks import search
from tests.graphs import graph_of, labels_of, nmi, planted, planted_levels


def test_a_jump_to_clear_blocks_saves_sweeps_and_loses_nothing(monkeypatch):
    truth = np.arange(4000) % 10
    graph, found = graph_of(planted(truth, 80_000, 0).tolist(), shard_edges=20_000), []
    for least_edges in (10**9, 0):
        monkeypatch.setattr(search, "_MIN_EDGES_TO_LOOK_AHEAD", least_edges)
        found.append(gs.summarize(graph, gs.Blocks(sample_edges=30_000)))
    stepped, jumped = (summary.manifest["metrics"] for summary in found)
    assert nmi(labels_of(found[1]), truth) == pytest.approx(1)
    assert jumped["bits"] <= stepped["bits"] and jumped["sweeps"] < 0.7 * stepped["sweeps"]


def test_blocks_that_the_sample_misses_form_in_the_whole_graph():
    truth = np.repeat(np.arange(30), np.geomspace(100, 2000, 30).astype(int))
    graph = graph_of(planted(truth, 10 * len(truth), 0, mixing=0.5).tolist(), shard_edges=50_000)
    assert nmi(labels_of(gs.summarize(graph, gs.Blocks(sample_edges=len(truth)))), truth) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_a_round_of_merges_does_not_step_over_the_best_k(seed):
    truth = np.arange(2400) // 50
    summary = gs.summarize(graph_of(planted_levels([truth, truth // 6], 36_000, seed)))
    assert summary.manifest["supernodes"] == 48
