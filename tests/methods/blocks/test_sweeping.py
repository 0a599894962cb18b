"""Sweeps in lanes, and the search's leaps."""

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.methods.blocks import search, sweeping
from gsum_spark.methods.blocks.kernels.counts import DEGREE_CORRECTED, expand
from gsum_spark.methods.blocks.partition import Fitter
from tests.graphs import communities, graph_of, labels_of, nmi, planted, sharded, tables_of


@pytest.fixture
def lanes(monkeypatch):
    """Even a small graph is swept in lanes, and they are listed here."""
    made, lane = [], sweeping._Lane
    monkeypatch.setattr(sweeping, "_MIN_FOR_LANES", 0)
    monkeypatch.setattr(sweeping, "_Lane", lambda *given: made.append(lane(*given)) or made[-1])
    return made


@pytest.mark.parametrize("directed", [False, True])
def test_a_lane_that_has_caught_up_has_the_true_counts(lanes, directed):
    fitter = Fitter(sharded(communities([40, 50, 60], directed=directed)[0], directed), DEGREE_CORRECTED, 0)
    start = fitter.count(np.arange(150) % 6)
    swept = fitter.sweep(start, [1.0, 0.5])
    assert len(lanes) == 2 and (swept.labels != start.labels).mean() > 0.3
    caught_up = next(lane for lane in lanes if np.array_equal(lane.blocks, swept.labels))
    for name in ("links", "ends", "sizes", "alike"):
        assert np.array_equal(getattr(caught_up.counts, name), getattr(expand(swept.model), name))


def test_lanes_find_the_same_on_any_cores(lanes, monkeypatch):
    graph, found = graph_of(planted(np.arange(600) % 20, 4000, 0, mixing=0.5).tolist()), []
    for threads in (1, 4):
        monkeypatch.setattr("gsum_spark.engine.threads.thread_count", lambda threads=threads: threads)
        found.append(tables_of(gs.summarize(graph)))
    assert lanes and found[0] == found[1]


def test_a_leap_to_clear_blocks_saves_sweeps_and_loses_nothing(monkeypatch):
    truth = np.arange(4000) % 10
    graph, found = graph_of(planted(truth, 80_000, 0).tolist(), shard_edges=20_000), []
    for least_edges in (10**9, 0):
        monkeypatch.setattr(search, "_MIN_EDGES_TO_LOOK_AHEAD", least_edges)
        found.append(gs.summarize(graph, gs.Blocks(sample_edges=30_000)))
    stepped, leapt = (summary.manifest["metrics"] for summary in found)
    assert nmi(labels_of(found[1]), truth) == pytest.approx(1)
    assert leapt["bits"] <= stepped["bits"] and leapt["sweeps"] < 0.7 * stepped["sweeps"]


def test_blocks_that_the_sample_misses_form_in_the_whole_graph():
    truth = np.repeat(np.arange(30), np.geomspace(100, 2000, 30).astype(int))
    graph = graph_of(planted(truth, 10 * len(truth), 0, mixing=0.5).tolist(), shard_edges=50_000)
    assert nmi(labels_of(gs.summarize(graph, gs.Blocks(sample_edges=len(truth)))), truth) > 0.95
