"""The second promise: what a release stored still opens, whole, and serves as it did.

Expected values come from the rows in `inputs.py`. `test_format_1.py` covers plain undirected summaries and shards.
"""

import json
import shutil
from collections import Counter
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import gsum_spark as gs
from tests.released.inputs import (
    ARCS,
    EDGES,
    MOLECULES,
    MORE_MOLECULES,
    PURCHASES,
    REPEATS,
    A,
    B,
    C,
    E,
    F,
    rows_of,
    rows_of_graph,
    succeed,
)

THIRDS = {node: node // 8 for node in range(25)}


@pytest.fixture(autouse=True)
def stored(release, inputs):
    """Copies what the release stored beside the inputs, so that no test writes to the record."""
    shutil.copytree(release / "stored", ".", dirs_exist_ok=True)


def stable_ids(path):
    return dict(rows_of(gs.load_summary(path).nodes, "id", "stable_id"))


def test_every_summary_gives_its_tables_and_manifest_as_they_were_stored():
    folders = [table.parent for table in Path().rglob("superedges")]
    assert len(folders) >= 12
    for folder in folders:
        summary, manifest = gs.load_summary(folder), json.loads((folder / "manifest.json").read_text())
        assert summary.manifest.items() >= manifest.items()
        for name, count in manifest["tables"].items():
            plain = pq.read_table(folder / name)
            assert len(getattr(summary, name)) == count
            assert getattr(summary, name).to_arrow().select(plain.column_names).to_pylist() == plain.to_pylist()
        summary.report("report.html", overwrite=True)
        assert f"{manifest['nodes']} nodes" in Path("report.html").read_text()


def test_everything_is_shown(release):
    paths = [*(file.parent for file in release.rglob("manifest.json")), *release.rglob("*.gsum")]
    shown = [json.loads(succeed(f"show {path.relative_to(release / 'stored')} --json")) for path in paths]
    assert {own["kind"] for own in shown} >= {"summary", "sharded graph", "search index", "packed graph"}


@pytest.mark.parametrize("method", ["blocks", "ksummary", "regularity", "lossless"])
def test_directed_weighted_summaries(method):
    summary = gs.load_summary(f"weighted_{method}")
    for first in (0, 8, 16):
        sources, targets = range(first, first + 8), range((first + 8) % 24, (first + 8) % 24 + 8)
        weight = sum(amount for src, _, amount in ARCS if src in sources)
        assert summary.edges_between(sources, targets) == pytest.approx(weight)
        assert summary.edges_between(targets, sources) == 0
    assert summary.degree(0, "out", weighted=False) == pytest.approx(8)
    # Unless it is given a threshold, regularity leaves out the lightest pairs of classes.
    restored = summary.restore(threshold=0.5) if method == "regularity" else summary.restore()
    assert rows_of(restored, "src", "dst") == sorted(row[:2] for row in ARCS)
    # The graph is read by the options in the manifest.
    assert json.loads(succeed(f"evaluate weighted_{method} arcs.tsv --no-triangles --json"))["weighted"]


def test_lossless_summaries_give_back_weights_repeats_loops_and_labels():
    weighted = gs.load_summary("weighted_lossless").restore().to_arrow().to_pylist()
    assert sorted(tuple(row.values()) for row in weighted) == sorted(ARCS)
    summary = gs.load_summary("multigraph_lossless")
    summary.pack("packed.gsum")
    for edges, nodes in [(summary.restore(), summary.nodes), gs.unpack("packed.gsum")]:
        assert rows_of(edges, "src", "dst") == sorted(REPEATS)
        assert {node: int(label) for node, label in rows_of(nodes, "id", "label")} == THIRDS


@pytest.mark.parametrize("method", ["blocks", "ksummary", "lossless"])
def test_bipartite_summaries(method):
    summary = gs.load_summary(f"bipartite_{method}")
    assert Counter(side for side, _ in rows_of(summary.nodes, "side", "id")) == {"left": 16, "right": 12}
    assert (summary.degree("left:0"), summary.degree("right:0")) == pytest.approx((6, 8))
    assert rows_of(summary.restore(), "src", "dst") == sorted(PURCHASES)


def test_a_bipartite_packed_file_and_shards():
    edges, nodes = gs.unpack("bipartite.gsum")
    assert rows_of(edges, "src", "dst") == sorted(PURCHASES) and len(nodes) == 28
    graph = gs.read_graph("bipartite_shards")
    assert graph.bipartite and rows_of_graph(graph) == sorted(PURCHASES)


def test_directed_weighted_labelled_shards():
    graph = gs.read_graph("weighted_shards")
    assert graph.directed and graph.weighted
    summary = gs.summarize(graph, gs.Lossless())
    assert sorted(tuple(row.values()) for row in summary.restore().to_arrow().to_pylist()) == sorted(ARCS)
    assert {node: int(label) for node, label in rows_of(summary.nodes, "id", "label")} == THIRDS


def test_blocks_with_unknown_pairs_place_a_new_node():
    summary = gs.load_summary("unknown_blocks")
    assert sum(summary.superedges.to_pandas().unknown) == 2
    Path("new.tsv").write_text("src\tdst\n" + "".join(f"{node}\tnew\n" for node in B))
    placed = dict(rows_of(gs.classify(summary, gs.read_graph("new.tsv", directed=False)), "id", "stable_id"))
    assert placed == dict.fromkeys([*B, "new"], stable_ids("unknown_blocks")[B[0]])


def test_skipped_rows():
    for folder in ("skipped_blocks", "skipped_shards"):
        assert json.loads(succeed(f"show {folder} --json"))["skipped_rows"] == 1
    assert rows_of_graph(gs.read_graph("skipped_shards")) == sorted(EDGES)


def test_a_nightly_series_goes_on_with_its_stable_ids():
    first, second = stable_ids("series/2030-01-01"), stable_ids("series/2030-01-02")
    assert json.loads(succeed("nightly --config nightly.toml --date 2030-01-02 --json"))["already_finished"]
    result = json.loads(succeed("nightly --config nightly.toml --date 2030-01-03 --json"))
    assert result["previous"]["path"].endswith("2030-01-02")
    assert result["diff"]["nodes"] == {"kept": len(A + B + C + E), "moved": 0, "added": len(F), "removed": 0}
    third = stable_ids("series/2030-01-03")
    assert third.items() >= second.items()
    # The new block gets an id that no night has used, not even the block that vanished on the second.
    (new,) = {third[node] for node in F}
    assert new not in {*first.values(), *second.values()}


def test_an_earlier_night_that_runs_late_takes_no_stable_id_of_the_stored_nights():
    shutil.copy("nights/2030-01-03.tsv", "nights/2029-12-31.tsv")
    succeed("nightly --config nightly.toml --date 2029-12-31")
    taken = {*stable_ids("series/2030-01-01").values(), *stable_ids("series/2030-01-02").values()}
    assert taken.isdisjoint(stable_ids("series/2029-12-31").values())


def test_a_stored_summary_serves_as_previous():
    succeed("summarize nights/2030-01-03.tsv --undirected --previous series/2030-01-02 --no-report --out next")
    assert stable_ids("next").items() >= stable_ids("series/2030-01-02").items()


@pytest.mark.parametrize("flags", ["", "--nested"])
def test_a_stored_summary_has_one_level_and_gets_more_as_previous(flags):
    old = gs.load_summary("series/2030-01-02")
    assert rows_of(old.levels, "id", "stable_id") == rows_of(old.supernodes, "id", "stable_id")
    succeed(f"summarize nights/2030-01-02.tsv --undirected --previous series/2030-01-02 --top-k 2 --out next {flags}")
    assert stable_ids("next") == stable_ids("series/2030-01-02")
    assert gs.load_summary("next").manifest["levels"] == [len(old.supernodes), 2]


def test_two_nights_compare_as_they_did():
    then = json.loads(Path("series/2030-01-02/diff.json").read_text())
    now = json.loads(succeed("diff series/2030-01-01 series/2030-01-02 --json"))
    assert then["appeared"] and then["vanished"]
    for key in then.keys() - {"old", "new"}:  # these two hold paths
        assert now[key] == then[key]


def test_an_edit_index_with_an_appended_table_answers_and_grows():
    index = gs.load_index("edit_index")
    assert len(index) == len(MOLECULES + MORE_MOLECULES)
    answers = index.search("query.txt", gs.Exact(tau=2))
    assert dict(zip(answers.graph, answers.ged, strict=True)) == {"CCO": 0, "CCN": 1, "CCCO": 2, "COC": 2}
    likely = index.search("more_molecules.txt", gs.Gbda(tau=1))
    assert {(name, name) for name in MORE_MOLECULES} <= set(zip(likely["query"], likely.graph, strict=True))
    Path("again.txt").write_text(Path("query.txt").read_text().replace("CCO", "again"))
    index.append("again.txt")
    assert set(gs.load_index("edit_index").search("query.txt", gs.Exact(tau=0)).graph) == {"CCO", "again"}


def test_a_spectral_index_of_summaries_with_an_appended_table_answers_and_grows():
    answers = gs.load_index("spectral_index").search("networks/two.tsv", gs.Spectral(top=4))
    assert set(answers.graph) == {"2030-01-01", "2030-01-02", "four", "two"}
    assert answers.graph[0] == "two" and answers.distance[0] == pytest.approx(0, abs=1e-9) and answers.distance[1] > 1
    succeed("index changed.tsv --append --out spectral_index")
    assert gs.load_index("spectral_index").search("changed.tsv", gs.Spectral(top=1)).graph[0] == "changed"


@pytest.mark.parametrize(
    ("table", "opened"),
    [
        ("weighted_blocks/nodes", lambda: gs.load_summary("weighted_blocks").nodes.to_arrow()),
        ("weighted_shards/shards", lambda: rows_of_graph(gs.read_graph("weighted_shards"))),
        ("edit_index/graphs_*", lambda: gs.load_index("edit_index").search("query.txt", gs.Exact(tau=30))),
    ],
)
def test_stored_checksums_still_guard(table, opened):
    part = next(Path().glob(f"{table}/part-00000.parquet"))
    # The name of the writer is in the footer, where only gsum's own checksum can notice a change.
    part.write_bytes(part.read_bytes().replace(b"parquet-cpp", b"parquet-cxx"))
    with pytest.raises(gs.InputError, match="damaged"):
        opened()
