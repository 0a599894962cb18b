"""Columns that --keep names come back exactly, from a summary, from stored shards and from a packed file."""

import json
from collections import Counter

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from tests.graphs import write_rows
from tests.multigraphs import same_rows, typed_rows


def restored_every_way(graph, folder, spark=None):
    """Yield the rows from a summary, its stored copy, and files that are packed from that and from stored shards."""
    (summary := gs.summarize(graph, gs.Lossless())).save(folder / "summary")
    graph.save(folder / "shards")
    (stored := gs.load_summary(folder / "summary", spark=spark)).pack(folder / "small.gsum")
    gs.read_graph(folder / "shards", spark=spark).pack(folder / "fast.gsum", fast=True)
    unpacked = (gs.unpack(folder / f"{name}.gsum", spark=spark)[0] for name in ("small", "fast"))
    return (table.to_arrow() for table in (summary.restore(), stored.restore(), *unpacked))


@pytest.mark.parametrize("name", [int, "n{}".format])
@pytest.mark.parametrize("kind", [{"directed": True}, {"directed": False}, {"bipartite": True}])
def test_every_type_comes_back(tmp_path, name, kind):
    rows = typed_rows(400, name)
    graph = gs.read_graph(rows, keep=rows.column_names[2:], shard_edges=150, **kind)
    assert all(same_rows(found, rows) for found in restored_every_way(graph, tmp_path))


@pytest.mark.connect
@pytest.mark.parametrize("name", [int, "n{}".format])
def test_every_type_comes_back_on_spark(tmp_path, spark, name):
    pq.write_table(rows := typed_rows(400, name), tmp_path / "rows.parquet")
    options = {"keep": rows.column_names[2:], "shard_edges": 150, "directed": name is int}
    gs.summarize(graph := gs.read_graph(tmp_path / "rows.parquet", spark=spark, **options), gs.Lossless(bands=1)).save(
        tmp_path / "summary", report=False
    )
    gs.load_summary(tmp_path / "summary", spark=spark).pack(tmp_path / "spark.gsum")
    gs.read_graph(rows, **options).pack(tmp_path / "local.gsum")
    assert (tmp_path / "spark.gsum").read_bytes() == (tmp_path / "local.gsum").read_bytes()
    edges, _ = gs.unpack(tmp_path / "spark.gsum", spark=spark)
    edges.write(str(tmp_path / "back"), graph._inner.engine)
    assert same_rows(pq.read_table(tmp_path / "back"), rows)


@pytest.mark.parametrize("mirrored", [False, True])
def test_weights_stay_with_their_rows(tmp_path, mirrored):
    rows = [(1, 2, 5, "a"), (1, 2, 2**40, "b"), (1, 2, 5, "a"), (3, 3, 4, "c"), (3, 1, 1, "d")]
    rows += [(dst, src, weight, note.upper()) for src, dst, weight, note in rows if src != dst] * mirrored
    path = write_rows(tmp_path / "edges.tsv", rows, ["from", "to", "times", "weight"])
    graph = gs.read_graph(path, directed=False, weight="times", keep="weight")
    for found in restored_every_way(graph, tmp_path):
        assert found.column_names == ["src", "dst", "weight", "given_weight"]
        assert Counter(tuple(row.values()) for row in found.to_pylist()) == Counter(rows)
    assert gs.load_packed(tmp_path / "fast.gsum").adjacency(2, 1) == 10 + 2**40


def test_text_files_come_back_as_they_were_spelled(tmp_path, capsys):
    lines = [
        "src,dst,time,amount,note",
        '1,2,1700000000,12.50," a, ""b"""',
        "1,2,-5,007,=1+1",
        "2,1,,1e3,",
        '3,1,0,-0,"x\ny"',
    ]
    (tmp_path / "edges.csv").write_text("\n".join(lines) + "\n")
    given = str(tmp_path / "edges.csv")
    assert not main(["pack", given, "--keep", "time", "amount", "5", "--out", str(packed := tmp_path / "a.gsum")])
    assert not main(["restore", str(packed), "--out", str(tmp_path / "back.csv")])
    assert sorted((tmp_path / "back.csv").read_text().split("\n")) == sorted("\n".join([*lines, ""]).split("\n"))
    assert gs.unpack(packed)[0].to_arrow().schema.types[2:] == [pa.int64(), pa.string(), pa.string()]
    assert "Kept: 4 rows with columns 'time', 'amount', 'note'." in (told := capsys.readouterr().out)
    assert "Not kept" not in told


def test_the_column_of_times_can_be_kept_too(tmp_path):
    path = write_rows(tmp_path / "log.tsv", [(1, 2, "2030-01-01"), (2, 3, "2030-01-05")], ["src", "dst", "day"])
    rows = gs.summarize(gs.read_graph(path, time="day", since="2030-01-02"), gs.Lossless(keep="day")).restore()
    assert rows.to_arrow().to_pylist() == [{"src": 2, "dst": 3, "day": "2030-01-05"}]


@pytest.mark.parametrize("flags", [[], ["--time", "time"], ["--keep", "kind"]])
def test_every_command_says_which_columns_are_not_kept(tmp_path, capsys, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "log.tsv", [(1, 2, "a", 1700000000), (2, 3, "b", 1700000001)], ["src", "dst", "kind", "time"])
    left_out = ["time"] if "--keep" in flags else ["kind", "time"]
    for command in (
        ["summarize", "log.tsv", "--method", "lossless", *flags, "--out", "summary"],
        ["pack", "summary", "--out", "a.gsum"],
        ["pack", "log.tsv", *flags, "--out", "b.gsum"],
        *(["restore", name, "--out", f"{name}.tsv"] for name in ("summary", "a.gsum", "b.gsum")),
    ):
        assert not main(command) and not main([*command, "--overwrite", "--json"])
        told, _, result = capsys.readouterr().out.partition("{")
        assert f"Not kept: the input's column{'s' * (len(left_out) - 1)} {str(left_out)[1:-1]}." in told
        assert json.loads(f"{{{result}")["left_out_columns"] == left_out


@pytest.mark.parametrize("column", ["side", "src", "amount"])
def test_the_checksum_covers_the_kept_table(tmp_path, column):
    rows = typed_rows(50)
    gs.summarize(gs.read_graph(rows), gs.Lossless(keep=["side", "amount"])).save(tmp_path / "out")
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    (tmp_path / "out/manifest.json").write_text(json.dumps(manifest | {"checksums": False}))
    stored = pq.read_table(part := tmp_path / "out/kept/part-00000.parquet")
    shifted = pa.chunked_array([*stored[column][1:].chunks, *stored[column][:1].chunks])
    pq.write_table(stored.set_column(stored.column_names.index(column), column, shifted), part)
    with pytest.raises(gs.InputError, match="does not give back the graph"):
        gs.load_summary(tmp_path / "out").restore()


def test_the_file_does_not_depend_on_the_order_of_rows(tmp_path):
    for name, rows in (("one", typed_rows(200)), ("other", typed_rows(200)[::-1])):
        gs.read_graph(rows, directed=False).pack(tmp_path / name, keep=rows.column_names[2:])
    assert (tmp_path / "one").read_bytes() == (tmp_path / "other").read_bytes()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1 2 hi\n2 3 hi\n3 4 hi\n4 5 hi there\n5 6 hi\n", {"keep": 3}, "line 4 has 4 fields"),
        ("1 2 hi\n2 3 hi\n3 4 hi\n4 5 hi #1\n5 6 hi\n", {"keep": 3}, "line 4 has 4 fields"),
        ("a\tb\tc\n1\t2\thi\n2\t3\thi\tthere\n3\t4\thi\n", {"keep": "c"}, "line 3 has 4 fields"),
        ("src,dst,w\n1,2,3\n", {"keep": "w", "weight": "w"}, "holds the weights, which need no --keep"),
        ("source,target,w\n1,2,3\n", {"keep": "target"}, "holds the targets"),
        ("source,target,w\n1,2,3\n", {"keep": ["source", "target", "w"]}, "holds the sources"),
        ("1 2 7\n2 3 8\n", {"keep": 1}, "holds the sources"),
        ("Source,Target,Type,w\n1,2,Directed,3\n2,3,Undirected,4\n", {"keep": "w"}, "their values twice"),
        ("src,dst,w\n1,2,3\n", {"keep": "x"}, "--keep"),
    ],
)
def test_what_would_be_cut_short_or_is_not_there_is_refused(tmp_path, text, options, message):
    (tmp_path / "edges").write_text(text)
    with pytest.raises(gs.InputError, match=message):
        gs.read_graph(tmp_path / "edges", **options)


def test_lists_and_types_that_differ_between_files_are_refused(tmp_path):
    with pytest.raises(gs.InputError, match="as to_json does"):
        gs.read_graph(pa.table({"src": [1], "dst": [2], "tags": [["a"]]}), keep="tags")
    for name, value in (("a", 1), ("b", 1.5)):
        pq.write_table(pa.table({"src": [1], "dst": [2], "amount": [value]}), tmp_path / f"{name}.parquet")
    with pytest.raises(gs.InputError, match="has the type double in some rows, and int64 in others"):
        gs.read_graph(tmp_path, keep="amount")


@pytest.mark.parametrize("separator", [",", "\t"])
@pytest.mark.parametrize("first", [True, False])
def test_text_keeps_its_spaces_and_may_look_like_a_comment(tmp_path, separator, first):
    fields = ["ok", " p ", " ", "\xa0q", '""', "", "# of x", "% off", "## head", '" r,"', "\\N", "z"]
    values = ["ok", " p ", " ", "\xa0q", "", None, "# of x", "% off", "## head", " r,", None, "z"]
    rows = [("note", "src", "dst"), *((field, str(at), str(at + 1)) for at, field in enumerate(fields))]
    lines = (separator.join(row if first else (*row[1:], row[0])) + "\n" for row in rows)
    (path := tmp_path / "edges.txt").write_text("".join(lines))
    for turn in ("one", "two"):  # what restore writes is read back as it was
        gs.read_graph(path, directed=True, keep="note").pack(packed := tmp_path / f"{turn}.gsum")
        assert gs.unpack(packed)[0].to_arrow().sort_by("src")["note"].to_pylist() == values
        path = tmp_path / f"{turn}.csv"
        assert main(["restore", str(packed), "--out", str(path)]) == 0


def test_without_keep_such_a_row_gets_a_notice(tmp_path, caplog):
    (tmp_path / "edges.csv").write_text("note,src,dst\nok,1,2\n# of x,2,3\n# a remark\nz,4,1\n")
    caplog.set_level("INFO", "gsum_spark")
    assert gs.read_graph(tmp_path / "edges.csv").edge_count == 2
    assert "Took 1 row for comments" in caplog.text


def test_an_input_that_has_changed_is_not_read_again_for_its_columns(tmp_path):
    (path := tmp_path / "edges.csv").write_text("src,dst,v\n1,2,a\n2,3,b\n")
    graph = gs.read_graph(path)
    path.write_text("src,dst,v\n1,2,a\n1,3,b\n")
    with pytest.raises(gs.InputError, match="gives another graph"):
        graph.pack(tmp_path / "out.gsum", keep="v")


def test_restored_text_tells_all_bytes_apart_and_has_no_placeholder(tmp_path, capsys):
    raw, late = [b"\xff\x00", b"0xff00", b"", None], pa.array([0, 1, 2, 2**62], pa.timestamp("us"))
    rows = pa.table({"src": [1, 2, 3, 4], "dst": [5] * 4, "raw": raw, "late": late})
    for name, status in (("raw", 0), ("late", 2)):
        gs.read_graph(rows, src="src", dst="dst", keep=name).pack(tmp_path / f"{name}.gsum")
        assert main(["restore", f"{tmp_path}/{name}.gsum", "--out", f"{tmp_path}/{name}.csv"]) == status
    assert (tmp_path / "raw.csv").read_text().split()[1:] == ["1,5,0xff00", "2,5,0x307866663030", "3,5,0x", "4,5,"]
    assert "too far off" in capsys.readouterr().err
