"""Ids of other types than integers and text, ids in two spellings, and what a run says of its rows."""

from decimal import Decimal
from uuid import UUID

import pandas as pd
import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.graph.spellings import normal_form
from gsum_spark.io import compression
from gsum_spark.support.progress import collected
from tests.files import folder, parquet, read, told
from tests.graphs import edges_of, ids_of

UUIDS = [UUID(int=2**100 + number) for number in range(3)]
TYPED = {
    "decimal": (pa.array(map(Decimal, ["0", "-30", "10"]), pa.decimal128(38, 10)), [0, -30, 10]),
    "long decimal": (pa.array(map(Decimal, [0, 10**30, 1]), pa.decimal128(38, 0)), ["0", str(10**30), "1"]),
    "uuid": (pa.array([own.bytes for own in UUIDS], pa.binary(16)), list(map(str, UUIDS))),
    "binary": (pa.array([b"\xff\x00", b"\x00\x01", "é".encode()]), ["0xff00", "0x0001", "é"]),
}


@pytest.mark.parametrize("kind", TYPED)
def test_typed_ids_name_nodes_labels_and_queries_alike(tmp_path, session, kind):
    values, (a, b, c) = TYPED[kind]
    files = {"e.parquet": parquet(src=values[:2], dst=values[1:]), "n.parquet": parquet(id=values, own=values)}
    path = folder(tmp_path, files)
    graph = gs.read_graph(path / "e.parquet", spark=session, directed=True, nodes=path / "n.parquet", label="own")
    assert edges_of(graph) == {(a, b): 1, (b, c): 1}
    assert len(graph._inner.labellings["own"].names) == 3
    summary = gs.summarize(graph, gs.Lossless())
    assert summary.query("degree", pa.table({"id": values}))["value"].to_pylist() == [1, 2, 1]
    assert summary.degree(UUIDS[1] if kind == "uuid" else values[1].as_py()) == 2


def test_a_uuid_of_python_is_its_usual_text():
    graph = gs.read_graph(
        pd.DataFrame({"src": UUIDS[:2], "dst": UUIDS[1:]}), nodes=pd.DataFrame({"id": UUIDS, "own": UUIDS}), label="own"
    )
    assert ids_of(graph) == graph._inner.labellings["own"].column().to_pylist() == list(map(str, UUIDS))


def test_a_decimal_with_a_fraction_is_no_id():
    with pytest.raises(gs.InputError, match=r"row 2 has the source '1\.50', which is no integer"):
        gs.read_graph(pa.table({"src": [Decimal("1.00"), Decimal("1.50")], "dst": [2, 3]}))


def test_the_normal_form_of_ids():
    joined = {"10.0": "10", "-3.": "-3", "2e+05": "200000", "1.5E6": "1500000", "Zu\u0308rich": "Zürich"}
    joined |= {"3.000000000000000000e+01": "30", "12345678901234567890.0": "12345678901234567890"}
    kept = ["007", "007.0", "1.50", "1.10", "1e-3", "1e+30", "+358", "1.0.0", "12e4", "x1.0", "ｘ", "東京"]  # noqa: RUF001
    assert normal_form(pa.array([*joined, *kept])).to_pylist() == [*joined.values(), *kept]


@pytest.mark.parametrize(("one", "other"), [(10, "10.0"), (200000, "2e+05"), ("é", "e\u0301")])
def test_two_spellings_stay_apart_with_a_warning_or_are_joined(tmp_path, session, one, other):
    content = f"src,dst\n{one},7\n8,{other}\n"
    graph, notices = told(tmp_path, content, spark=session)
    assert graph.node_count == 4 and "Warning: The ids" in notices and "--normalize-ids joins them" in notices
    graph, notices = told(tmp_path, content, spark=session, normalize_ids=True)
    assert set(map(str, ids_of(graph))) == {str(one), "7", "8"} and "Warning" not in notices


def test_floats_that_collide_with_nothing_get_no_warning(tmp_path):
    assert "Warning" not in told(tmp_path, "1.0,2.0\n2.0,3.0\n")[1]
    assert "Warning" not in told(tmp_path, "1,1.0\n2,2.0\n", bipartite=True)[1]
    assert "'1' and '1.0'" in told(tmp_path, "1,5\n1.0,6\n", bipartite=True)[1]


def test_normalized_ids_reach_labels_queries_and_later_tables(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,kind\n1.0,a\n2e+00,b\n3,b\n")
    graph = read(tmp_path, "1,2.0\n2,3.0\n", normalize_ids=True, nodes=tmp_path / "nodes.csv", label="kind")
    assert ids_of(graph) == [1, 2, 3] and graph._inner.labellings["kind"].column().to_pylist() == ["a", "b", "b"]
    gs.summarize(graph, gs.Lossless()).save(tmp_path / "out")
    assert gs.load_summary(tmp_path / "out").degree("2.0") == 2


def test_two_spellings_in_a_database(tmp_path):
    (tmp_path / "table.csv").write_text("graph,src,dst\na,1,2.0\na,2,3.0\n")
    with collected() as notices:
        apart = gs.build_index(tmp_path / "table.csv")
    assert "--normalize-ids joins them" in "\n".join(notices)
    assert (apart.manifest["nodes"], gs.build_index(tmp_path / "table.csv", normalize_ids=True).manifest["nodes"]) == (
        4,
        3,
    )


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_line_breaks_inside_quotes_are_kept(tmp_path, session, monkeypatch, ending):
    monkeypatch.setattr(compression, "BATCH_BYTES", 40)
    ids = ["a\rb", "a\nb", "a\r\nb", "a\n\rb", "a\r\r\nb"]
    graph = read(tmp_path, ending.join(["src,dst", *(f'"{own}",z' for own in ids)]), spark=session)
    assert ids_of(graph) == sorted([*ids, "z"])


RING = "".join(f"{node},{(node + 1) % 10}\n" for node in range(10))


def test_labels_of_other_ids_are_refused_with_the_column_that_fits(tmp_path, session):
    (nodes := tmp_path / "nodes.csv").write_text(
        "id,team,row\n" + "".join(f"{700 + n},t{n % 2},{n}\n" for n in range(10))
    )
    for sides in (None, True):
        with pytest.raises(gs.InputError, match=r"No id in column 'id'.*'row' would fit: say --node-id row"):
            read(tmp_path, RING, spark=session, nodes=nodes, label="team", bipartite=sides)
    assert read(tmp_path, RING, spark=session, nodes=nodes, label="team", node_id="row").node_count == 10


@pytest.mark.parametrize(
    ("ids", "header", "label", "warning"),
    [
        ([1, *range(20, 29)], "id,team", "team", "Only 1 of the 10 ids"),
        (range(20, 30), "id,team", None, "None of the 10 ids"),
        (range(20, 30), "id", None, None),
        (range(100), "id,team", "team", None),
        ([3, 4], "id,team", "team", None),
    ],
)
def test_a_table_of_nodes_that_matches_few_gets_a_warning(tmp_path, ids, header, label, warning):
    (tmp_path / "nodes.csv").write_text("\n".join([header, *(f"{node}{',a' * (',' in header)}" for node in ids)]))
    notices = told(tmp_path, RING, nodes=tmp_path / "nodes.csv", label=label)[1]
    assert f"Warning: {warning}" in notices if warning else "Warning" not in notices


@pytest.mark.parametrize(
    ("content", "seen"),
    [
        ("2 1\n3 1\n3 3\n", "though every row descends"),
        ("1 2\n3 1\n2 3\n", "though no row has a mirror"),
        ("1 2\n2 1\n3 1\n", "since only 2 of 3 arcs have a mirror"),
        ("1 2\n2 1\n2 1\n", "since mirrors differ in weight or count"),
    ],
)
def test_the_notice_on_direction_says_what_was_seen(tmp_path, content, seen):
    graph, notices = told(tmp_path, content, shard_edges=1)
    assert graph.directed and seen in notices and ("listed once" in notices) == ("though" in seen)


@pytest.mark.parametrize("directed", [False, True])
def test_loops_that_a_method_leaves_out_are_counted(tmp_path, session, directed):
    graph = read(tmp_path, "1 1 5\n1 1 1\n1 2 3\n2 3 1\n", weight=3, directed=directed, spark=session, shard_edges=1)
    graph.save(tmp_path / "shards")
    for own in (graph, gs.read_graph(tmp_path / "shards", spark=session)):
        with collected() as notices:
            summary = gs.summarize(own, gs.KSummary(k=2))
        assert "2 of 4 rows are loops, with a weight of 6 (60.0% of all)" in "\n".join(notices)
        assert summary.manifest["loop_rows"] == 2
    with collected() as notices:
        gs.summarize(graph, gs.Lossless())
    assert "loop" not in "\n".join(notices)


@pytest.mark.parametrize(
    ("name", "value"), [("at", 1_600_000_000), ("c", 1_600_000_000_123), ("c", 20300102), ("year", 2001)]
)
def test_times_are_not_suggested_as_weights(tmp_path, name, value):
    content = f"src,dst,{name}\n1,2,{value}\n2,3,{value + 5}\n"
    assert "--weight" not in told(tmp_path, content)[1]
    assert "seems to hold times" in told(tmp_path, content, weight=name)[1]
    notices = told(tmp_path, f"src,dst,{name},n\n1,2,{value},3\n2,3,{value + 5},1\n")[1]
    assert "--weight n reads weights" in notices
