"""Counts of shapes under weights of very different sizes, against brute force, which only adds."""

from itertools import product

import numpy as np
import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.graphs import tidy
from tests.matrices import LOSSY, SHAPES, copies, random_matrix, read_matrix

_METHODS = {name: LOSSY[name] for name in ("ksummary", "degree-corrected")} | {
    "singletons": gs.KSummary(k=11),
    "communities": gs.Communities(),
    "regularity": gs.Regularity(max_k=4),
    "lossless": gs.Lossless(),
}


def close(value):
    return pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.parametrize("weight", [10**6, 10**9, 10**15])
def test_a_heavy_edge_hides_no_light_ones(tmp_path, weight):
    matrix = np.zeros((4, 4), np.int64)
    matrix[0, 1:] = weight, 1, 1
    summary = gs.summarize(read_matrix(tmp_path, matrix + matrix.T, weighted=True), gs.Lossless())
    counts = {shape: summary.subgraphs(shape) for shape in SHAPES}
    assert counts == dict.fromkeys(SHAPES, 0) | {"wedges": 2 * weight + 1, "stars": weight}


@pytest.mark.parametrize("method", _METHODS)
@pytest.mark.parametrize(("directed", "heavy"), [(False, 1), (False, 4), (True, 1), (True, 4)])
def test_weights_of_very_different_sizes_do_not_cancel(tmp_path, method, directed, heavy):
    matrix, random = random_matrix(heavy, directed, sizes=(4, 4, 4)) * 1, np.random.default_rng(heavy)
    heaviest = random.permutation(np.argwhere(matrix if directed else np.triu(matrix)))[:heavy]
    matrix[tuple(heaviest.T)] = 10 ** np.array([15, 9, 12, 6][:heavy])
    summary = gs.summarize(read_matrix(tmp_path, tidy(matrix, directed), directed, True), _METHODS[method])
    ids = list(range(len(matrix)))
    pairs = pa.table(dict(zip(("src", "dst"), zip(*product(ids, ids), strict=True), strict=True)))
    entries = summary.query("adjacency", pairs)["value"].to_numpy().reshape(len(ids), -1)
    assert entries.sum() == close(tidy(matrix, directed).sum())
    entries = entries + entries.T if directed else entries
    for shape in SHAPES:
        assert summary.subgraphs(shape) == close(copies(entries, shape).sum()), shape
    at_nodes = summary.query("triangles", pa.table({"id": ids}))["value"].to_numpy()
    assert at_nodes == close(3 * copies(entries, "triangles"))


@pytest.mark.parametrize("speed", [1e-9, 1e9])
@pytest.mark.parametrize("model", ["bernoulli", "degree-corrected"])
def test_a_mutual_pair_counts_once(tmp_path, monkeypatch, model, speed):
    monkeypatch.setattr("gsum_spark.summary.queries.patterns._DENSE_SPEED", speed)
    graph = read_matrix(tmp_path, 1 - np.eye(8), True)
    summary = gs.summarize(graph, gs.Blocks(k=4, model=model))
    assert summary.manifest["supernodes"] == 4
    assert [summary.triangles(), summary.triangles(0), summary.subgraphs("4-cliques")] == close([56, 21, 70])
