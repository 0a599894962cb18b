import gzip
import json

import pytest

import gsum_spark as gs
from gsum_spark.execution import local
from tests.graphs import edges_of, ids_of

TRIANGLE = {(3, 1): 1, (1, 2): 1, (2, 3): 1}


def read(tmp_path, content, name="edges.txt", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return gs.read_graph(tmp_path / name, **options)


@pytest.mark.parametrize(
    "content",
    [
        "3 1\n1 2\n2 3",
        "3\t1\r\n1\t2\r\n2\t3\r\n",
        "3,1\r1,2\r2,3\r",
        "\ufeffsrc,dst\n3,1\n1,2\n2,3\n",
        "Target;Source\n1;3\n2;1\n3;2\n",
        "payer|payee|cents\n3|1|9\n1|2|9\n2|3|9\n",
        "# a licence\n% and more\n#FromNodeId\tToNodeId\n3\t1\n\n#why\n1\t2\n2\t3\n\n",
        "src,dst,2020\n3,1,9\n1,2,9\n2,3,9\n",
        "a,b,start,end\n3,1,8,9\n1,2,8,9\n2,3,8,9\n",
        "  3   1 \n1\t2\n 2 3\n",
        ',u,v\n0,"3","1"\n1, 1, 2\n2,2,3\n',
        gzip.compress(b"3 1\n1 2\n", mtime=0) + gzip.compress(b"2 3\n", mtime=0),
    ],
)
def test_spellings_of_one_graph(tmp_path, content):
    assert edges_of(read(tmp_path, content)) == TRIANGLE


@pytest.mark.parametrize(
    ("content", "ids"),
    [
        ("007 7\n7 8\n", ["007", "7", "8"]),
        ("+1 1\n-0 1\n", ["+1", "-0", "1"]),
        (f"{2**63 - 1} {-(2**63)}\n", [-(2**63), 2**63 - 1]),
        (f"{2**63} 1\n", ["1", str(2**63)]),
        ("NA,null\nNaN,NA\n", ["NA", "NaN", "null"]),
        ('"Lund, Bo","say ""hi"""\nÅsa,東京\n', ["Lund, Bo", 'say "hi"', "Åsa", "東京"]),
        ("Le Mans\tSan Remo\n#tag\tLe Mans\n", ["#tag", "Le Mans", "San Remo"]),
    ],
)
def test_ids_come_back_as_they_went_in(tmp_path, content, ids):
    assert ids_of(read(tmp_path, content)) == ids


def test_flags_overrule_the_guess(tmp_path):
    assert ids_of(read(tmp_path, "from,to\nto,fro\n", header=False)) == ["fro", "from", "to"]
    assert ids_of(read(tmp_path, "who,whom\na,b\n", header=True)) == ["a", "b"]
    assert ids_of(read(tmp_path, "a,1:b,2\n", separator=":")) == ["a,1", "b,2"]


def test_a_text_id_far_down_makes_all_ids_text(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "BATCH_BYTES", 4000)
    graph = read(tmp_path, "".join(f"{node} {node + 1}\r\n" for node in range(3000)) + "x 5\r\n")
    assert ids_of(graph) == sorted(["x", *map(str, range(3001))])
    assert graph.edge_count == 3001


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("src,dst\n1,2\n3,\n", {}, "edges.txt: line 3 has no target"),
        ("# note\n1 2\n2 3\n4\n", {}, "line 4 has no target"),
        ("1\t2\n\\N\t3\n", {}, "line 2 has no source"),
        ("a,b\nb,c\nLund, Bo,c\n", {}, "line 3 has 3 fields"),
        ('a,b\nb,c\nc,"d\ne"\n', {}, "line 3 opens a quote"),
        (b"a,b\nb,Z\xfcrich\n", {}, "line 2 is not UTF-8"),
        ("1 2 3\n2 3 -1\n", {"weight": 3}, "line 2 has the negative weight"),
        ("1 2 3\n2 3 nan\n", {"weight": 3}, "line 2 has the weight 'nan'"),
        ("src,dst,w\n1,2,7\n2,3,1,500\n", {"weight": "w"}, "line 3 has 4 fields"),
        ("", {}, "no edges"),
        ("src,dst\n", {}, "no edges"),
        ("# nothing\n", {}, "no edges"),
        ("1\n2\n", {}, "too few columns"),
        ("src,dst\n1,2\n", {"weight": "cost"}, "no column 'cost' for --weight. Its columns are 'src', 'dst'"),
        ("1,2\n", {"src": 1, "dst": 1}, "different columns"),
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-12], {}, "ends early"),
        ("%%MatrixMarket matrix coordinate pattern general\n2 2 1\n1 2\n", {}, "looks like Matrix Market"),
        (",x,y,z\nx,0,1,1\ny,1,0,0\nz,1,0,0\n", {}, "adjacency matrix"),
        ("1 2\n".encode("utf-16"), {}, "UTF-16"),
    ],
)
def test_faults_are_named(tmp_path, content, options, message):
    with pytest.raises(gs.InputError, match=message):
        read(tmp_path, content, **options)


def test_a_folder_and_a_glob(tmp_path, session):
    folder = tmp_path / "odd [name]"
    folder.mkdir()
    (folder / "a.csv").write_bytes(b"\xef\xbb\xbfsrc,dst\r\n3,1\r\n")
    (folder / "b.csv.gz").write_bytes(gzip.compress(b"src,dst\n1,2\n2,3\n", mtime=0))
    (folder / "empty.csv").touch()
    (folder / "_SUCCESS").write_text("9,9\n")
    assert edges_of(gs.read_graph(folder, spark=session)) == TRIANGLE
    assert edges_of(gs.read_graph(tmp_path / "odd*/b.*", spark=session)) == {(1, 2): 1, (2, 3): 1}


def test_a_bad_line_is_found_across_files_and_splits(tmp_path, spark):
    lines = [f"{node},{node + 1}\n" for node in range(4000)]
    (tmp_path / "good.csv").write_text("".join(lines))
    (tmp_path / "worse.csv").write_text("".join([*lines[:3500], "7,\n", *lines[3500:]]))
    spark.conf.set("spark.sql.files.maxPartitionBytes", "15000")
    try:
        with pytest.raises(gs.InputError, match=r"worse\.csv: line 3501 has no target"):
            gs.read_graph(tmp_path, spark=spark)
    finally:
        spark.conf.unset("spark.sql.files.maxPartitionBytes")


def test_a_gzip_cut_far_down(tmp_path, session):
    packed = gzip.compress("".join(f"{node} {node + 1}\n" for node in range(90_000)).encode())
    with pytest.raises(gs.InputError, match=r"edges\.gz ends early"):
        read(tmp_path, packed[:-5000], "edges.gz", spark=session)


def test_awkward_files_are_read_right_or_refused(shared):
    unsupported = {"excel-unicode", "semicolon-cp1252", "sep-line", "title-rows", "named-columns", "matrix", "lines"}
    for name, expected in json.loads((shared / "inputs/expected.json").read_text()).items():
        flags = expected.get("args", [])
        options = {flag.lstrip("-"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        if "refused" in expected or name.partition(".")[0] in unsupported:
            with pytest.raises(gs.InputError):
                gs.read_graph(shared / "inputs" / name, **options)
        else:
            edges = edges_of(gs.read_graph(shared / "inputs" / name, directed=True, **options))
            assert sorted([str(src), str(dst)] for src, dst in edges) == sorted(expected["edges"]), name
