import json

import pyarrow.parquet as pq
import pytest

import gsum_spark as gs
from tests.files import unchecked
from tests.graphs import communities, edges_of, rows_of, tables_of, write_rows


@pytest.fixture
def summary(tmp_path):
    edges = write_rows(tmp_path / "edges.tsv", rows_of(communities([20, 30])[0]))
    made = gs.summarize(gs.read_graph(edges, shard_edges=100))
    made.save(tmp_path / "out")
    return made


def test_a_summary_loads_as_it_was_saved(tmp_path, summary, session):
    gs.load_summary(tmp_path / "out", spark=session).save(tmp_path / "copy")
    copy = gs.load_summary(f"file://{tmp_path}/copy")
    assert (copy.manifest, tables_of(copy)) == (summary.manifest, tables_of(summary))


def test_the_folder_needs_no_gsum(tmp_path, summary):
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    expected = {"format_version": 1, "method": "blocks", "nodes": 50, "supernodes": 2, "superedges_dropped": 0}
    assert manifest.items() >= (expected | dict.fromkeys(["directed", "mirrored", "weighted"], False)).items()
    assert {"read", "fit"} <= manifest["seconds"].keys() and manifest["versions"]["gsum"] == gs.__version__
    names = [*tables_of(summary), "levels"]
    assert manifest["tables"] == {name: len(pq.read_table(tmp_path / "out" / name)) for name in names}


def test_stored_tables_go_to_spark(tmp_path, summary, spark):
    assert gs.load_summary(tmp_path / "out").nodes.to_spark(spark).where("supernode = 0").count() == 30


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest: manifest | {"format_version": 2}, "format_version 2"),
        (lambda manifest: manifest | {"kind": "atlas"}, "not a summary"),
        (lambda manifest: manifest | {"tables": {"nodes": 50}}, "lacks 'supernodes'"),
        (lambda manifest: manifest | {"tables": {"../nodes": 50}}, "manifest.json is unreadable"),
        (lambda manifest: [], "manifest.json is unreadable"),
    ],
)
def test_a_wrong_manifest_is_refused(tmp_path, summary, change, message):
    (tmp_path / "out/manifest.json").write_text(json.dumps(change(summary.manifest | {"checksums": False})))
    with pytest.raises(gs.InputError, match=message):
        gs.load_summary(tmp_path / "out")


def test_a_missing_part_is_noticed(tmp_path, summary):
    (unchecked(tmp_path / "out") / "nodes/part-00001.parquet").unlink()
    with pytest.raises(gs.InputError, match="its manifest lists 50"):
        gs.load_summary(tmp_path / "out").nodes.to_arrow()


def test_the_supergraph_goes_through_graphframes_and_back(summary, spark, graphframes):
    frame = summary.to_graphframe(spark)
    assert isinstance(frame, graphframes.GraphFrame)
    assert frame.find("(a)-[]->(b)").where("a.size > b.size").count() == 1
    graph, rows = gs.Graph.from_graphframe(frame, weight="edges"), summary.superedges.to_arrow().to_pylist()
    assert edges_of(graph) == {(row["src"], row["dst"]): row["edges"] for row in rows}
