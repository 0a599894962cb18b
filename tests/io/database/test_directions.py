import logging

import networkx as nx
import pytest

import gsum_spark as gs
from tests.labelled import labelled, read

GXL = '<gxl><graph edgemode="{}"><node id="1"/><node id="2"/><edge from="2" to="1"/></graph></gxl>'
GRAPHML = '<graphml><graph edgedefault="{}"><node id="1"/><node id="2"/><edge source="2" target="1"/></graph></graphml>'
ONE_WAY, BOTH_WAYS = {("2", "1")}, {("1", "2"), ("2", "1")}


@pytest.mark.parametrize(
    ("files", "arcs"),
    [
        ({"g.txt": "t # g\nv 1\nv 2\ne 2 1\n"}, ONE_WAY),
        ({"g.txt": "t # g\nv 1\nv 2\ne 2 1 a\ne 1 2 b\n"}, BOTH_WAYS),
        ({"g.csv": "graph,src,dst\ng,2,1\ng,2,1\n"}, ONE_WAY),
        ({"g.csv": "graph,source,target,type\ng,2,1,Undirected\ng,2,3,Directed\n"}, BOTH_WAYS | {("2", "3")}),
        ({"g.tsv": "2 1\n"}, ONE_WAY),
        ({"g.gxl": GXL.format("directed")}, ONE_WAY),
        ({"g.gxl": GXL.format("undirected")}, BOTH_WAYS),
        ({"g.graphml": GRAPHML.format("directed")}, ONE_WAY),
        ({"g.graphml": GRAPHML.format("undirected")}, BOTH_WAYS),
        ({"g.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 1\n2 1\n"}, BOTH_WAYS),
        ({"G_A.txt": "2, 1\n", "G_graph_indicator.txt": "1\n1\n"}, ONE_WAY),
    ],
)
def test_each_format_gives_its_arcs(tmp_path, files, arcs):
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    [(_, edges)] = read(tmp_path, directed=True).values()
    assert set(edges) == arcs


def test_a_table_says_which_way_its_edges_lead(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    (tmp_path / "calls.csv").write_text("graph,callee,caller\ng,1,2\n")
    read(tmp_path / "calls.csv", directed=True)
    assert "Edges lead from column 'callee' to column 'caller'" in caplog.text


def test_networkx_says_what_became_of_its_directions(caplog):
    caplog.set_level(logging.INFO)
    assert set(read(nx.Graph([(2, 1)]), directed=True)["0"][1]) == BOTH_WAYS
    assert "count in both directions: 1." in caplog.text
    read(nx.DiGraph([(2, 1)]))
    assert "built with --directed keeps directions" in caplog.text
    with pytest.raises(gs.InputError, match="unless you say --directed"):
        read(labelled("AB", [(0, 1, "x"), (1, 0, "y")], directed=True))
