"""Summaries at several resolutions from one run."""

import json
from collections import Counter

import numpy as np
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from tests.graphs import block_matrix, rows_of, write_rows

ROWS = rows_of(block_matrix([15] * 6, 0.01 + np.diag([1, 0.9, 0.8, 0.7, 0.55, 0.4]), 0)[0])


@pytest.fixture
def edges(tmp_path):
    return write_rows(tmp_path / "edges.tsv", [(*row, at) for at, row in enumerate(ROWS)], ["src", "dst", "at"])


def pairs(summary):
    return Counter((row["src"], row["dst"]) for row in summary.restore().to_arrow().to_pylist())


@pytest.mark.parametrize("cost", ["bits", "edges"])
def test_each_resolution_is_a_whole_summary_as_good_as_its_own_run(tmp_path, edges, cost):
    graph = gs.read_graph(edges, keep="at")
    gs.summarize(graph, gs.Lossless(cost, resolutions=[25, 1, 5, 2, 5])).save(tmp_path / "first")
    gs.load_summary(tmp_path / "first").save(tmp_path / "out")
    curve = gs.load_summary(tmp_path / "out").manifest["metrics"]["resolutions"]
    assert [own["bands"] for own in curve] == [1, 2, 5, 25]
    measure = "bits_after" if cost == "bits" else "relative_size"
    assert [own[measure] for own in curve] == sorted((own[measure] for own in curve), reverse=True)
    for point in curve:
        stored = gs.load_summary(folder := tmp_path / f"out/resolutions/{point['bands']}")
        assert pairs(stored) == Counter(map(tuple, ROWS)) and (folder / "report.html").exists()
        assert (stored.manifest["options"]["bands"], len(stored.supernodes)) == (point["bands"], point["supernodes"])
        alone = gs.summarize(graph, gs.Lossless(cost, point["bands"])).manifest["metrics"]
        assert stored.manifest["metrics"][measure] == point[measure] <= 1.04 * alone[measure]


@pytest.mark.spark
def test_spark_gives_the_same_resolutions(tmp_path, edges, spark):
    graphs = (gs.read_graph(edges, shard_edges=200, spark=session) for session in (None, spark))
    local, on_spark = (gs.summarize(graph, gs.Lossless(resolutions=[1, 4])) for graph in graphs)
    on_spark.save(tmp_path / "out", report=False)
    for bands in (1, 4):
        stored = gs.load_summary(tmp_path / "out").at_resolution(bands)
        assert stored.nodes.to_arrow() == local.at_resolution(bands).nodes.to_arrow()


def test_the_command_prints_the_curve_and_replaces_all_resolutions(tmp_path, edges, capsys):
    command = ["summarize", str(edges), "--method", "lossless", "--out", str(out := tmp_path / "out"), "--overwrite"]
    assert not main([*command, "--resolutions", "2", "9"])
    assert "Bands  Similarity  Supernodes" in capsys.readouterr().out
    assert "Size by resolution" in (out / "report.html").read_text()
    assert not main([*command, "--resolutions", "3", "--json"])
    assert json.loads(capsys.readouterr().out)["options"]["resolutions"] == [3]
    assert [folder.name for folder in (out / "resolutions").iterdir()] == ["3"]
    with pytest.raises(gs.InputError, match="no resolution of 2 bands, only 3 bands"):
        gs.load_summary(out).at_resolution(2)
    assert not main(command) and not (out / "resolutions").exists()


@pytest.mark.parametrize("options", [{"resolutions": own} for own in ([], [0], [None], 5, "25", [1.5], range(1, 40))])
def test_bad_resolutions_are_refused(options):
    with pytest.raises(gs.InputError, match="--resolutions"):
        gs.Lossless(**options)
