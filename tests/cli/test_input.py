import csv
import gzip
import json
from pathlib import Path

import networkx as nx
import pytest

import gsum_spark as gs
from gsum_spark.io.graph import inspection
from tests.files import WRITERS, sample_graph

FAULTY = 'src,dst,w\n1,2,1\n3,,1\n"x,3,1\n2,3,heavy\n\n3,1,2\n7\n'


def skipped(folder):
    with Path(folder, "skipped_rows.tsv").open() as file:
        return [(Path(row["file"]).name, int(row["line"]), row["text"]) for row in csv.DictReader(file, delimiter="\t")]


def test_inspect(gsum, monkeypatch):
    Path("in").write_bytes(gzip.compress("Trips\n\nkm;to;from\n5;Genève;Bern\n7;Bern;Sion\n".encode("cp1252")))
    status, out, _ = gsum("inspect in --weight km")
    assert status == 0
    for told in ("text, in gzip", "cp1252", "';'", "3 nodes and 2 weighted", "(weight)", "Genève", "1 title row"):
        assert told in out
    Path("late.csv").write_text(FAULTY)
    status, out, err = gsum("inspect late.csv")
    assert (status, "(source)" in out, "line 3 has no target" in err) == (2, True, True)
    monkeypatch.setattr(inspection, "_MAX_ROWS", 3)
    result = json.loads(gsum("inspect late.csv --json --rows 1")[1])
    assert (result["complete"], result["first_rows"]) == (False, [["1", "2", "1"]])
    assert gsum("inspect late.csv --full")[0] == 2


@pytest.mark.parametrize("name", WRITERS)
def test_inspect_knows_every_format(gsum, name):
    Path("in").write_bytes(WRITERS[name](sample_graph(False)))
    status, out, _ = gsum("inspect in")
    assert status == 0 and "25 undirected edges" in out and "(target)" in out


def test_skipped_rows_are_counted_and_kept(gsum):
    Path("in.csv").write_text(FAULTY)
    Path("nodes.csv").write_text("id,kind\n1,a\n,b\n")
    command = "summarize in.csv --weight w --nodes nodes.csv --label kind --method lossless --out out --overwrite"
    status, out, err = gsum(f"{command} --skip-bad-rows")
    assert status == 0 and "Skipped 5 bad rows" in out and "Skipped 4 bad rows of 6" in err
    bad = [("in.csv", 3, "3,,1"), ("in.csv", 4, '"x,3,1'), ("in.csv", 5, "2,3,heavy"), ("in.csv", 8, "7")]
    assert skipped("out") == [*bad, ("nodes.csv", 3, ",b")]
    assert gsum("evaluate out in.csv")[0] == 0
    gs.load_summary("out").save("copy")
    assert skipped("copy") == skipped("out")
    assert gsum("summarize edges.tsv --out out --overwrite")[0] == 0
    assert not Path("out/skipped_rows.tsv").exists()


def test_spark_keeps_the_same_rows(tmp_path, spark):
    (tmp_path / "in.csv").write_text(FAULTY)
    found = [gs.read_graph(tmp_path / "in.csv", spark=at, weight="w", skip_bad_rows=True) for at in (None, spark)]
    assert len(found[0].skipped_rows) == 4
    assert found[0].skipped_rows.to_arrow() == found[1].skipped_rows.to_arrow()


def test_formulas_are_guarded_for_people_and_never_in_a_restore(gsum):
    Path("in.csv").write_text("src,dst\n=1+1,a\n@x,a\n-5,a\n")
    assert "apostrophe" in gsum("similar in.csv --out pairs.csv")[2]
    assert set(Path("pairs.csv").read_text().replace("\n", ",").split(",")) >= {"'=1+1", "'@x", "-5"}
    gsum("summarize in.csv --method lossless --out out")
    assert "run as a formula" in gsum("restore out --out back.csv")[2]
    assert sorted(Path("back.csv").read_text().split()) == sorted(Path("in.csv").read_text().split())


def test_restored_text_reads_back(gsum):
    ids = ["\\N", " a ", "#1", "% b", 'q"', "two\nlines", "---", ";", "\xa0c", "from", "1"]
    gs.summarize(gs.read_graph(ring := nx.cycle_graph(ids, nx.DiGraph)), gs.Lossless()).save("out")
    for name in ("back.csv", "back.tsv"):
        gsum(f"restore out --out {name}")
        rows = gs.summarize(gs.read_graph(name), gs.Lossless()).restore().to_arrow().to_pylist()
        assert {(row["src"], row["dst"]) for row in rows} == set(ring.edges)


@pytest.mark.parametrize("purpose", ["edit", "spectral"])
def test_members_of_a_database_are_read_alike(gsum, purpose):
    Path("db").mkdir()
    for name in ("graphml", "gexf", "xlsx"):
        Path(f"db/{name}.{name}").write_bytes(WRITERS[name](sample_graph(False)))
    Path("db/text.csv.gz").write_bytes(
        gzip.compress("Some title\n\nfrom;to\nGenève;Bern\nBern;Sion\n".encode("cp1252"))
    )
    Path("db/bad.txt").write_text("1,2\n2,3\n,4\n")
    status, out, err = gsum(f"index db --out index --for {purpose} --skip-bad-rows --json")
    assert status == 0 and "Windows-1252" in err
    assert [json.loads(out)[key] for key in ("graphs", "nodes", "edges")] == [5, 42, 79]
    assert skipped("index") == [("bad.txt", 3, ",4")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('```toml\nout = "out"\n```\n', "line 1 is a Markdown fence"),
        ('k = 2\nout\xa0= "out"\n', "line 2 holds a no-break space"),
        ('k = 2\nout = "out"\0', "line 2 holds a NUL byte"),
    ],
)
def test_a_config_file_with_stray_text_names_the_cause(gsum, text, cause):
    Path("run.toml").write_text(text, "utf-8")
    status, _, err = gsum("summarize edges.tsv --config run.toml")
    assert status == 2 and cause in err
