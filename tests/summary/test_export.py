import csv

import networkx as nx
import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.graphs import communities, graph_of, rows_of

NAMES = ["=1+1", '<a href="x">&amp;', "two\nlines", "bell\x07", "naïve 😀"]


def summary_of(method, directed):
    matrix, truth = communities([10, 12, 14], inside=0.95, between=0.05, directed=directed)
    ids = [f"{NAMES[node % 5]}{node}" for node in range(36)]
    nodes = pa.table({"id": ids, "kind": [[*NAMES[1:3], None][block] for block in truth]})
    rows = [(ids[src], ids[dst]) for src, dst in rows_of(matrix, directed)]
    return gs.summarize(graph_of(rows, directed=directed, nodes=nodes, label="kind"), method)


@pytest.mark.parametrize(("extension", "read"), [("graphml", nx.read_graphml), ("gexf", nx.read_gexf)])
@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("method", [gs.Blocks(), gs.Lossless(), gs.Regularity()], ids=lambda own: type(own).__name__)
def test_networkx_reads_the_supergraph(tmp_path, method, directed, extension, read):
    summary = summary_of(method, directed)
    summary.export(path := tmp_path / f"out.{extension}")
    graph, superedges = read(path), summary.superedges.to_arrow().to_pylist()
    assert (graph.is_directed(), len(graph), len(graph.edges)) == (directed, len(summary.supernodes), len(superedges))
    for row in summary.supernodes.to_arrow().to_pylist():
        node = graph.nodes[str(row["id"])]
        assert node["size"] == row["size"] and (row["label"] is None or node["label"] == row["label"])
        assert node.get("leaders", "") == "; ".join(row.get("leaders", [])).replace("\x07", "\ufffd")
    for row in superedges:
        edge = graph.edges[str(row.pop("src")), str(row.pop("dst"))]
        assert {key: edge[key] for key in row} == row


def test_any_table_is_written_for_a_spreadsheet(tmp_path):
    summary = summary_of(gs.Blocks(), False)
    for name, table, column in [("my nodes", None, "margin"), ("a", None, "density"), ("b", "supernodes", "leaders")]:
        summary.export(path := tmp_path / f"{name}.csv", table=table)
        rows = list(csv.DictReader(path.open(newline="")))
        assert column in rows[0] and not any(cell.startswith("=") for row in rows for cell in row.values())
    assert "'=1+10," in (tmp_path / "my nodes.csv").read_text()
    for path, table, message in [
        ("a.csv", None, "exists"),
        ("c.png", None, ".gexf"),
        ("c.gexf", "nodes", "--table"),
        ("c.csv", "corrections", "no table"),
    ]:
        with pytest.raises(gs.InputError, match=message):
            summary.export(tmp_path / path, table=table)
