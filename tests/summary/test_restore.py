import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.summary import restore
from tests.graphs import write_rows
from tests.matrices import LOSSY, expected_matrix, random_matrix, read_matrix


def matrix_of(table, nodes, directed):
    rows, matrix = table.to_arrow().to_pydict(), np.zeros((nodes, nodes))
    pairs = list(zip(rows["src"], rows["dst"], strict=True))
    assert len(set(pairs)) == len(table) and all(u != v if directed else u < v for u, v in pairs)
    matrix[rows["src"], rows["dst"]] = rows.get("weight", 1)
    return matrix if directed else matrix + matrix.T


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(restore, "BATCH_ROWS", 50)


@pytest.mark.parametrize("method", LOSSY)
@pytest.mark.parametrize("directed", [False, True])
def test_a_threshold_gives_just_the_pairs_that_reach_it(tmp_path, method, directed):
    summary = gs.summarize(read_matrix(tmp_path, np.pad(random_matrix(1, directed), (0, 1)), directed), LOSSY[method])
    expected = expected_matrix(summary)
    for threshold in (0.01, 0.25, 0.5, 1):
        found = matrix_of(summary.restore(threshold=threshold), 19, directed)
        assert np.array_equal(found, expected >= threshold - 1e-9)


@pytest.mark.parametrize("method", ["ksummary", "degree-corrected"])
@pytest.mark.parametrize("directed", [False, True])
def test_pairs_are_drawn_with_their_densities_and_weights(tmp_path, method, directed):
    summary = gs.summarize(read_matrix(tmp_path, random_matrix(2, directed, True), directed, True), LOSSY[method])
    draws = np.array([matrix_of(summary.restore(seed=seed), 18, directed) for seed in range(150)])
    chances, weights = np.minimum(expected_matrix(summary, weighted=False), 1), expected_matrix(summary)
    errors = (draws > 0).mean(axis=0) - chances
    assert (np.abs(errors) <= 4.5 * np.sqrt(chances * (1 - chances) / 150) + 1e-6).all() and abs(errors.mean()) < 0.01
    assert (draws[0] * chances)[draws[0] > 0] == pytest.approx(weights[draws[0] > 0])


def test_spark_draws_the_same_graph(tmp_path, spark):
    gs.summarize(read_matrix(tmp_path, random_matrix(0), name="é {}".format), gs.Blocks(k=2)).save(tmp_path / "out")
    here, there = (gs.load_summary(tmp_path / "out", spark=session).restore(seed=3) for session in (None, spark))
    assert len(here) > 30 and there.to_arrow().to_pylist() == here.to_arrow().to_pylist()


def test_work_follows_the_edges_not_the_pairs(tmp_path, monkeypatch):
    monkeypatch.undo()
    edges = write_rows(tmp_path / "edges.tsv", np.arange(400_000).reshape(-1, 2).tolist())
    summary = gs.summarize(gs.read_graph(edges), gs.KSummary(k=1))
    assert len(summary.restore()) == pytest.approx(200_000, rel=0.01)
    with pytest.raises(gs.InputError, match="79,999,800,000 edges, and the limit is 100,000,000"):
        summary.restore(threshold=1e-9)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (gs.KSummary(k=2), {"threshold": 0}, "above 0 and at most 1"),
        (gs.KSummary(k=2), {"max_edges": 5}, "Raise --max-edges"),
        (gs.Lossless(), {"threshold": 0.5}, "for lossy summaries"),
    ],
)
def test_bad_options_are_refused(tmp_path, method, options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.summarize(read_matrix(tmp_path, random_matrix(0)), method).restore(**options)
