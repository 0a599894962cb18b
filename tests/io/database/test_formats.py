import gzip
import logging
import random

import networkx as nx
import pandas as pd
import pytest

from gsum_spark import InputError
from gsum_spark.engine import file_batches
from gsum_spark.io import compression
from gsum_spark.io.database import assemble, records, tudataset
from tests.files import zipped
from tests.labelled import labelled, molecule, plain, random_graphs, read, renumbered, tve

GRAPHS = {f"g{number}": graph for number, graph in enumerate(random_graphs(30, 7))}
PLAIN = {name: plain(graph) for name, graph in GRAPHS.items()}
WATER = labelled("HOH", [(0, 1, "1"), (1, 2, "1")])


def gxl(graph, doctype='<!DOCTYPE gxl SYSTEM "absent.dtd">'):
    attribute = '<attr name="{}"><string>{}  </string></attr><attr name="x"><float>1</float></attr>'
    nodes = (
        f'<node id="{node}">{attribute.format("symbol", label)}</node>' for node, label in graph.nodes(data="label")
    )
    edges = (
        f'<edge from="{src}" to="{dst}">{attribute.format("valence", label)}</edge>'
        for src, dst, label in graph.edges(data="label")
    )
    return "\n".join(['<?xml version="1.0"?>', f'{doctype}<gxl><graph id="same">', *nodes, *edges, "</graph></gxl>"])


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        content = text if isinstance(text, bytes) else text.encode()
        (folder / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return folder / name if len(files) == 1 else folder


@pytest.fixture
def small_pieces(monkeypatch, session):
    """Cuts files in the middle of records."""
    monkeypatch.setattr(compression, "BATCH_BYTES", 120)
    monkeypatch.setattr(file_batches, "BATCH_BYTES", 120)
    monkeypatch.setattr(records, "_TASK_LINES", 150)
    monkeypatch.setattr(assemble, "BATCH_ROWS", 100)
    if session:
        session.conf.set("spark.sql.files.maxPartitionBytes", 1000)
    else:
        monkeypatch.setattr(tudataset, "BATCH_ROWS", 40)
    yield
    if session:
        session.conf.unset("spark.sql.files.maxPartitionBytes")


def test_tve_is_read_and_faulted_alike_wherever_it_is_cut(tmp_path, session, small_pieces):
    names = list(GRAPHS)
    first, second = (tve({name: GRAPHS[name] for name in part}) for part in (names[:25], names[25:]))
    write(tmp_path, {"a b.txt": f"# a comment\n{first}\nt # -1\n", "b.txt.gz": second.replace("\n", "\r\n")})
    assert read(tmp_path, session) == PLAIN
    write(tmp_path, {"a b.txt": f"{first}t # bad\nv 0 C\ne 0 9 1\n"})
    with pytest.raises(InputError, match=rf"a b.txt: line {len(first.splitlines()) + 3} has an edge at the node '9'"):
        read(tmp_path, session)


def test_sdf_of_both_versions_is_named_by_title_or_position(tmp_path, session, small_pieces):
    graphs = list(GRAPHS.values())[:9]
    text = "".join(molecule(f"no {at}" if at % 3 else "", graph, at % 2) for at, graph in enumerate(graphs))
    expected = {f"no {at}" if at % 3 else f"m:{at + 1}": plain(renumbered(one, 1)) for at, one in enumerate(graphs)}
    assert read(write(tmp_path, {"m.sdf": text + "\n"}), session) == expected


def test_sdf_with_repeated_titles_or_a_named_field(tmp_path, caplog):
    text = "".join(molecule("same", WATER, fields=f">  <CAS> (1)\n{cas}\n\n") for cas in ("7-1", "é")).encode("latin-1")
    path = write(tmp_path, {"m.sdf.gz": text})
    with caplog.at_level(logging.INFO, "gsum_spark"):
        assert list(read(path)) == ["m:1", "m:2"]
    assert "Titles repeat" in caplog.text
    assert list(read(path, id="CAS")) == ["7-1", "é"]
    with pytest.raises(InputError, match="line 1 begins a molecule without the field <Name>"):
        read(path, id="Name")


def test_tudataset(tmp_path, session, small_pieces):
    files, expected, first = dict.fromkeys(("A", "graph_indicator", "node_labels", "edge_labels"), ""), {}, 1
    for number, graph in enumerate(filter(len, GRAPHS.values()), 1):
        graph, first = renumbered(graph, first), first + len(graph)
        expected[str(number)] = plain(graph)
        files["graph_indicator"] += f"{number}\n" * len(graph)
        files["node_labels"] += "".join(f"{label}\n" for _, label in graph.nodes(data="label"))
        for src, dst, label in graph.to_directed().edges(data="label"):
            files["A"], files["edge_labels"] = f"{files['A']}{src}, {dst}\n", f"{files['edge_labels']}{label}\n"
    write(
        tmp_path, {f"X_{part}.txt": text + "\n" * (part == "A") for part, text in files.items()} | {"README.txt": "hi"}
    )
    assert read(tmp_path, session) == expected


def test_a_folder_of_gxl(tmp_path, session):
    files = {f"{name}.gxl{'.gz' * (name == 'g3')}": gxl(graph) for name, graph in GRAPHS.items()}
    assert read(write(tmp_path, files | {"README.txt": "hi", "train.cxl": "<a/>"}), session) == PLAIN


def test_another_attribute_as_the_label(tmp_path):
    path = write(tmp_path, {"w.gxl": gxl(WATER)})
    assert set(read(path, label="x")["w"][0].values()) == {"1"}
    with pytest.raises(InputError, match=r"no node attribute 'y' for --label\. It has 'symbol', 'x'"):
        read(path, label="y")


def table_rows():
    """An edge, a node alone, or a graph alone."""
    listed = [(name, *[None] * 5) for name, graph in GRAPHS.items() if not graph]
    for name, graph in GRAPHS.items():
        labels = dict(graph.nodes(data="label"))
        listed += [(name, src, dst, label, labels[src], labels[dst]) for src, dst, label in graph.edges(data="label")]
        listed += [(name, node, None, None, labels[node], None) for node in nx.isolates(graph)]
    random.Random(0).shuffle(listed)
    return pd.DataFrame(listed, columns=["graph", "src", "dst", "label", "src_label", "dst_label"])


def test_tables_in_any_order_of_rows_and_columns(tmp_path, session, small_pieces):
    table = table_rows()
    table[table.columns[::-1]].to_csv(tmp_path / "t.csv", index=False)
    given = session.createDataFrame(table) if session else tmp_path / "t.csv"
    assert read(given, session) == PLAIN


def test_a_table_of_nodes_beside_typed_edges(tmp_path):
    edges = table_rows()[["graph", "src", "dst", "label"]].astype(dict.fromkeys(("src", "dst", "label"), float))
    edges.set_axis(["mol", "a", "b", "order"], axis=1).to_parquet(tmp_path / "e.parquet")
    nodes = [(label, name, node) for name, graph in GRAPHS.items() for node, label in graph.nodes(data="label")]
    pd.DataFrame(nodes, columns=["atom", "mol", "id"]).to_csv(tmp_path / "n.tsv", sep="\t", index=False)
    assert read(tmp_path / "e.parquet", id="mol", edge_label="order", nodes=tmp_path / "n.tsv", label="atom") == PLAIN


def test_a_folder_of_edge_lists(tmp_path, session):
    files = {"a.v1.txt": "# one\n1 2\n2 3\n", "b.csv.gz": "source,target,label\nx,y,red\n", "none.txt": "# no edges\n"}
    assert read(write(tmp_path, files), session) == {
        "a.v1": (dict.fromkeys("123", ""), {frozenset("12"): "", frozenset("23"): ""}),
        "b": (dict.fromkeys("xy", ""), {frozenset("xy"): "red"}),
        "none": ({}, {}),
    }


def test_parquet_partitioned_by_graph(tmp_path, session):
    for name, src in (("graph=a%3Ab/part-0", 1), ("graph=a%3Ab/part-1", 2), ("graph=c/part-0", 3)):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pd.DataFrame({"src": [src], "dst": [9]}).to_parquet(tmp_path / f"{name}.parquet")
    assert {name: set(nodes) for name, (nodes, _) in read(tmp_path, session).items()} == {
        "a:b": set("129"),
        "c": set("39"),
    }


def test_files_of_one_record_each_are_named_by_the_file(tmp_path):
    assert list(read(write(tmp_path / "t", dict.fromkeys(("a.txt", "b.txt"), tve({0: WATER}) + "t # -1\n")))) == [
        "a",
        "b",
    ]
    mol = molecule("water", WATER).removesuffix("$$$$\n")
    assert list(read(write(tmp_path / "m", dict.fromkeys(("a.mol", "b.mol"), mol)))) == ["a", "b"]


def test_what_is_left_out_is_told(tmp_path, caplog):
    path = write(tmp_path, {"g.txt": "t 0 2\nv 0 C 1\nv 1 C 1\ne 0 1\ne 1 0\ne 0 1\ne 1 1\n"})
    with caplog.at_level(logging.INFO, "gsum_spark"):
        assert read(path) == {"0": (dict.fromkeys("01", "C"), {frozenset("01"): ""})}
    assert [message.rpartition(" ")[2] for message in caplog.messages] == ["2.", "1.", "1."]  # words, repeats, loops


MOLECULE = molecule("w", WATER)
TU = {"X_A.txt": "1, 2\n", "X_graph_indicator.txt": "1\n1\n2\n"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"g.txt": "t # 0\nv 0 C\nw 1\n"}, "g.txt: line 3 is none of"),
        ({"g.txt": "t # 0\nv 0 C\nv 0 C\n"}, "line 3 lists the node '0' a second time"),
        ({"g.txt": "t # 0\nv 0 C\ne 0"}, "line 3 lacks an end"),
        ({"g.txt": "t #\nv 0 C\n"}, "line 1 has no id"),
        ({"g.txt": "v 0 C\nv 1 C\ne 0 1 1\n"}, "line 1 comes before the first"),
        ({"g.txt": b"t # 0\nv 0 \xe9\n"}, "line 2 is not UTF-8"),
        ({"g.txt": "t # 0\ne 0 1 a\ne 1 0 b\n"}, "line 3 gives the edge of '1' and '0' a second label"),
        ({"g.txt": "t # 7\nv 0 C\nt # 7\n"}, "'7' is there twice: at .*line 1 and at .*line 3"),
        ({"w.gxl": gxl(WATER).replace('"1.0"?', '"1.0" encoding="ANSI"?')}, "line 1 names an encoding"),
        ({"g.lg": "# nothing\n"}, "no graphs in"),
        ({"m.sdf": MOLECULE + MOLECULE[:150]}, "line 12 begins a molecule without `M  END`"),
        ({"m.sdf": MOLECULE.replace("  3  2  0", "  3  1  0")}, "line 9 is an atom or a bond too many"),
        ({"m.sdf": MOLECULE.replace("  3  2  0", "  3  3  0")}, "line 4 counts more atoms and bonds"),
        ({"m.sdf": MOLECULE.replace("  3  2  0", "  2  3  0")}, "line 7 should be a bond"),
        ({"m.sdf": MOLECULE.replace("  2  3  1", "  2  4  1")}, "line 9 has an edge at the node '4'"),
        ({"m.sdf": MOLECULE.replace("$$$$\n", "") + MOLECULE}, r"line 20 ends a molecule that has no"),
        ({"m.sdf": MOLECULE.replace("w\n", "")}, "line 4 should count"),
        ({"m.sdf": molecule("w", WATER, True).replace("COUNTS 3", "COUNTS 4")}, "line 6 counts more or fewer atoms"),
        ({"w.gxl": gxl(WATER)[:-20]}, "w.gxl: line 7 is the last, but the XML goes on"),
        ({"w.gxl": gxl(WATER).replace('to="2"', 'to="5"')}, "line 7 has an edge at the node '5'"),
        ({"w.gxl": gxl(WATER, '<!DOCTYPE gxl [<!ENTITY a "b">]>')}, "line 2 uses an XML entity"),
        (TU | {"X_A.txt": "1, 2\n2, 3\n"}, "X_A.txt: line 2 links nodes of two graphs"),
        (TU | {"X_A.txt": "0, 1\n"}, "line 1 names a node outside 1 to 3"),
        (TU | {"X_A.txt": "1, 2\n\n2, 1\n"}, "line 2 should hold two node numbers"),
        (TU | {"X_node_labels.txt": "0\n0\n"}, "X_node_labels.txt ends at line 2"),
        ({"X_graph_indicator.txt": "1\n"}, "without its NAME_A"),
        ({"t.csv": "graph,src,dst\n1,2,3\n,2,3\n"}, "t.csv: line 3 names no graph"),
        ({"t.csv": "graph,src,dst,src_label\na,2,3,C\na,2,4,N\n"}, "graph 'a' gives the node '2' a second label"),
        ({"a.txt": "1 2\n", "b.csv": "src,dst\n1,2\n,3\n"}, "/b.csv: line 3 has no source"),
        ({"a.txt": "1 2\n", "a.csv": "1,2\n"}, "'a' is there twice"),
    ],
)
def test_a_damaged_record_names_its_file_and_line(tmp_path, files, message):
    with pytest.raises(InputError, match=message) as raised:
        read(write(tmp_path, files))
    assert str(tmp_path) in str(raised.value)


def test_an_option_that_would_do_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match="--edge-label means nothing for"):
        read(write(tmp_path, {"g.txt": tve(GRAPHS)}), edge_label="a")


@pytest.mark.parametrize(
    ("name", "sizes"),
    [("MUTAG", (188, 3371, 3721)), ("iam-aids", (250, 3880, 3991)), ("first_200.props.sdf.gz", (200, 3123, 3231))],
)
def test_public_databases_have_their_published_sizes(shared, name, sizes):
    graphs = read(shared / "data/databases" / name).values()
    assert (len(graphs), *(sum(len(graph[part]) for graph in graphs) for part in (0, 1))) == sizes


def test_a_folder_may_hold_the_table_of_nodes_but_it_must_be_named(tmp_path):
    files = {"e.csv": "graph,src,dst\n#1,1,2\n3,1,2\n", "n.csv": "graph,id,label\n#1,1,C\n#1,2,C\n3,1,N\n3,2,O\n"}
    write(tmp_path, files | {"readme.txt": "Some graphs, of mine\n"})
    assert {name: nodes for name, (nodes, _) in read(tmp_path, nodes=tmp_path / "n.csv").items()} == {
        "#1": {"1": "C", "2": "C"},
        "3": {"1": "N", "2": "O"},
    }
    with pytest.raises(InputError, match=r"n\.csv: line 1 is another header"):
        read(tmp_path)
    write(tmp_path, {"e.csv": "graph,src,dst\n3,1,9\n"})
    with pytest.raises(InputError, match="graph '3' has an edge at the node '9', which --nodes does not list"):
        read(tmp_path, nodes=tmp_path / "n.csv")


def test_targets_that_pandas_made_floats(tmp_path):
    pd.DataFrame({"graph": 1, "src": [1, 2, 4], "dst": [2, 3, None]}).to_csv(tmp_path / "t.csv")
    assert set(read(tmp_path / "t.csv")["1"][0]) == set("1234")


def test_a_guess_at_a_header_is_told_and_can_be_overruled(tmp_path, caplog):
    write(tmp_path, {"a_A.txt": "hub leaf\nhub 1\nhub 2\n", "b_A.txt": "#ai #ml\n"})
    with caplog.at_level(logging.INFO, "gsum_spark"):
        assert [len(edges) for _, edges in read(tmp_path).values()] == [2, 1]
    assert "Only some files seem to have a header" in caplog.text
    assert [len(edges) for _, edges in read(tmp_path, header=False).values()] == [3, 1]


def test_a_zipped_tudataset_is_its_graphs(tmp_path, session):
    parts = {"A": "1, 2\n3, 4\n4, 5\n", "graph_indicator": "1\n1\n2\n2\n2\n", "node_labels": "0\n1\n0\n1\n1\n"}
    files = {f"T/T_{name}.txt": text for name, text in parts.items()} | {"T/README.txt": "About T"}
    write(tmp_path, files | {"T.zip": zipped(files)})
    assert read(tmp_path / "T.zip", session) == read(tmp_path / "T") and len(read(tmp_path / "T")) == 2


def test_a_zip_of_several_graphs_is_not_read_as_one(tmp_path):
    with pytest.raises(InputError, match="2 files that may each be a graph"):
        read(write(tmp_path, {"all.zip": zipped({"a.txt": "1 2\n", "b.txt": "2 3\n"})}))


def test_atom_symbols_may_be_aligned_right(tmp_path):
    salt = labelled(["C", "Cl"], [(0, 1, "1")])
    text = molecule("m", salt).replace(" C   0", "   C 0").replace(" Cl  0", "  Cl 0")
    assert "   C 0" in text and read(write(tmp_path, {"m.sdf": text})) == {"m": plain(renumbered(salt, 1))}


def test_a_gxl_file_may_lack_the_attribute_that_labels_edges(tmp_path):
    bare = gxl(WATER).replace('"valence"', '"angle"')
    found = read(write(tmp_path, {"a.gxl": gxl(WATER), "b.gxl": bare}), edge_label="valence")
    assert found == {"a": plain(WATER), "b": plain(labelled("HOH", [(0, 1, ""), (1, 2, "")]))}
    with pytest.raises(InputError, match=r"has no edge attribute 'order' for --edge-label\. It has 'angle'"):
        read(tmp_path, edge_label="order")
