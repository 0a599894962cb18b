import json

import pyarrow.csv as csv
import pytest

import gsum_spark as gs
from gsum_spark.cli import engines as workplace
from tests.graphs import labels_of, same_partition, write_rows


def test_generate_shard_summarize_show(gsum, tmp_path):
    assert gsum("generate planted --nodes 300 --blocks 3 --out g.csv")[0] == 0
    assert "300 nodes and 3,000 undirected edges, from 3,000 rows" in gsum("shard g.csv --out s --shard-edges 999")[1]
    assert "in 4 shards" in gsum("show s")[1]
    status, printed, _ = gsum("summarize s --out out")
    assert status == 0 and "in 3 blocks" in printed and "The blocks save" in printed
    assert printed.startswith(gsum("show out")[1])
    truth = csv.read_csv(tmp_path / "g.truth.csv").sort_by("id")["block"].to_pylist()
    assert same_partition(labels_of(gs.load_summary("out")), truth)


def test_json_is_all_that_goes_to_standard_output(gsum):
    _, printed, told = gsum("summarize edges.tsv --out out --json --k 2 --seed 4")
    result = json.loads(printed)
    assert (result["path"], result["options"]["seed"], "Taken as undirected" in told) == ("out", 4, True)
    assert result.pop("report") == "out/report.html" and json.loads(gsum("show out --json")[1]) == result
    assert gsum("summarize edges.tsv --out out --overwrite --quiet")[2] == ""


def test_the_printout_tells_whom_blocks_link_to(gsum, tmp_path):
    fans = [(f"fan{fan}", f"star{star}") for fan in range(30) for star in range(5)]
    write_rows(tmp_path / "fans.tsv", [*fans, ("star3", "star4")])
    rows = gsum("summarize fans.tsv --out out --directed --k 2")[1].splitlines()
    assert rows[5].split() == ["0", "30", "0", "0%", "fan0,", "fan1,", "fan10", "1", "(100%)"]
    assert rows[6].split() == ["1", "5", "0.05", "1%", "star3,", "star4,", "star0", "0", "(99%)"]
    assert rows[6].index("0 (99%)") == rows[4].index("Linked from")


def test_summarize_pack_restore(gsum, tmp_path):
    rows = '"Lund, Bo",x\n"Lund, Bo",x\n"say ""hi""",x\nx,=1+1\n'
    (tmp_path / "odd.csv").write_text(rows)
    (tmp_path / "kinds.csv").write_text("id,kind\nx,hub\nalone,hermit\n")
    printed = gsum("summarize odd.csv --nodes kinds.csv --label kind --method lossless --out out")[1]
    assert "kept exactly" in printed and printed.startswith(gsum("show out")[1])
    assert json.loads(gsum("pack out --out odd.gsum --json")[1])["bytes"] == (tmp_path / "odd.gsum").stat().st_size
    assert gsum("show odd.gsum")[1] == "5 nodes and 3 directed edges, packed in 1 part.\n"
    for source in ("out", "odd.gsum"):
        assert "4 rows" in gsum(f"restore {source} --out back.csv --nodes-out nodes.tsv --overwrite")[1]
        assert sorted((tmp_path / "back.csv").read_text().splitlines()) == sorted(["src,dst", *rows.splitlines()])
        listed = (tmp_path / "nodes.tsv").read_text().splitlines()
        assert listed == ["id\tlabel", "=1+1\t", "Lund, Bo\t", "alone\thermit", '"say ""hi"""\t', "x\thub"]


def test_similar_and_score_labels(gsum, tmp_path):
    assert gsum("generate preferential --nodes 50 --links 1 --out tree.tsv")[0] == 0
    assert gsum("similar tree.tsv --jaccard 1 --out pairs.csv")[0] == 0
    assert set(csv.read_csv(tmp_path / "pairs.csv")["jaccard"].to_pylist()) == {1}
    write_rows(tmp_path / "nodes.tsv", [(node, node % 2, node % 3) for node in range(50)], ["id", "a", "b"])
    result = json.loads(gsum("score-labels edges.tsv --nodes nodes.tsv --label a b --shuffles 3 --json")[1])
    assert {score["label"]: score["kinds"] for score in result["labels"]} == {"a": 2, "b": 3}


def test_ids_stay_text(gsum, tmp_path):
    write_rows(tmp_path / "odd.tsv", [("[bold]x", "\x1b[2J"), ("[bold]x", ":smile:\u202e")])
    printed = gsum("summarize odd.tsv --out out")[1]
    assert r"[bold]x, \x1b[2J, :smile:\u202e" in printed


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("summarize absent.tsv --out out", "absent.tsv does not exist"),
        ("summarize gap.csv --out out", "gap.csv: line 3 has no target"),
        ("summarize empty.csv --out out", "no edges"),
        ("summarize edges.tsv --out out --src payer", "Its columns are 'src', 'dst'"),
        ("summarize edges.tsv --out out --src payer --master local[1]", "Its columns are 'src', 'dst'"),
        ("summarize edges.tsv --out gap.csv", "already exists"),
        ("summarize edges.tsv --out . --overwrite", "gsum did not write it"),
        ("summarize edges.tsv --out out --k 51", "more than the graph's 50 nodes"),
        ("summarize edges.tsv --out out --k many", "--k"),
        ("summarize edges.tsv --out out --conf nonsense", "KEY=VALUE"),
        ("summarize edges.tsv --out out --unknown absent", "absent does not exist"),
        ("summarize edges.tsv", "--out"),
        ("summarise edges.tsv", "summarize"),
        ("shard gap.csv --out out", "line 3"),
        ("summarize edges.tsv --out out --method lossless --k 3", "--k belongs to --method blocks"),
        ("summarize edges.tsv --out out --cost edges", "--cost belongs to --method lossless"),
        ("summarize edges.tsv --out out --label 2", "--nodes"),
        ("summarize zero.csv --out out --method lossless --weight 3", "zero.csv: line 2 has the weight '0'"),
        ("restore edges.tsv --out back.tsv", "is no .gsum file"),
        ("restore absent.gsum --out back.tsv", "does not exist"),
        ("pack . --out x.gsum", "would become part of the input"),
        ("pack gap.csv --out x.gsum", "line 3 has no target"),
        ("similar edges.tsv --out pairs.tsv --jaccard 0", "--jaccard"),
        ("similar edges.tsv --out edges.tsv --overwrite", "holds the input"),
        ("score-labels edges.tsv", "no labels"),
        ("show .", "is no summary"),
        ("generate planted --out g.xlsx", "must end in"),
        ("generate planted --out edges.tsv", "already exists"),
        ("generate planted --out g.tsv --truth g.tsv", "must differ"),
        ("generate dense --out g.tsv --nodes 5", "--blocks must be at most 5"),
    ],
)
def test_a_fault_gets_one_line_and_writes_nothing(gsum, tmp_path, command, message):
    (tmp_path / "gap.csv").write_text("a,b\n1,2\n3,\n")
    (tmp_path / "empty.csv").touch()
    (tmp_path / "zero.csv").write_text("1,2,3\n2,3,0\n")
    before = sorted(tmp_path.iterdir())
    status, printed, told = gsum(f"{command} --quiet")
    assert (status, printed, told.count("\n")) == (2, "", 1)
    assert message in told
    assert sorted(tmp_path.iterdir()) == before


def test_a_large_input_needs_spark_and_so_java(gsum, tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert gsum("summarize edges.tsv --out small")[0] == 0
    monkeypatch.setattr(workplace, "MAX_ROWS_IN_PROCESS", 100)
    status, _, told = gsum("summarize edges.tsv --out large")
    assert status == 1 and "needs Java" in told
