"""Which columns are taken for the ends, where no flag and no usual name says."""

import random

import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.io.graph.layout import open_edges
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.progress import collected
from tests.files import read, told

KINDS = {
    "n": lambda draw, row: draw.randrange(500),
    "far": lambda draw, row: draw.randrange(10_000, 90_000),
    "sorted": lambda draw, row: row // 8,
    "row": lambda draw, row: row + 1,
    "rating": lambda draw, row: draw.randint(1, 5),
    "share": lambda draw, row: round(draw.random(), 3),
    "epoch": lambda draw, row: 1_600_000_000 + 97 * row,
    "date": lambda draw, row: f"2030-01-{draw.randint(1, 28):02}",
    "name": lambda draw, row: "".join(random.Random(draw.randrange(150)).choices("abcdefgh", k=6)),
    "title": lambda draw, row: "".join(random.Random(draw.randrange(150)).choices("stuvwxyz", k=8)),
    "verb": lambda draw, row: draw.choice(["cites", "knows", "extends"]),
    "code": lambda draw, row: f"Q{draw.randrange(10**6)}",
    "next": lambda draw, row: row + 2,
    "half": lambda draw, row: row // 2,
    "hub": lambda draw, row: 0,
    "count": lambda draw, row: draw.randint(1, 50),
    "key": lambda draw, row: f"{draw.getrandbits(64):x}",
}


def table(tmp_path, header, kinds, rows):
    draw = random.Random(0)
    lines = [",".join(str(KINDS[kind](draw, row)) for kind in kinds.split()) for row in range(rows)]
    (tmp_path / "table.csv").write_text("\n".join([header] * bool(header) + lines))
    return tmp_path / "table.csv"


@pytest.mark.parametrize("rows", [60, 1500])
@pytest.mark.parametrize(
    ("header", "kinds", "ends"),
    [
        ("head,relation,tail", "name verb name", [0, 2]),
        ("", "name verb name", [0, 2]),
        ("", "code verb code", [0, 2]),
        ("id,user_id,friend_id", "row n n", [1, 2]),
        ("", "row far far", [1, 2]),
        ("creationDate,Person1.id,Person2.id", "date n n", [1, 2]),
        ("", "date name name", [1, 2]),
        ("", "epoch n n", [1, 2]),
        ("label,page_a,page_b", "rating n n", [1, 2]),
        ("txn,payer,payee,amount", "key name name share", [1, 2]),
        ("step,type,amount,nameOrig,nameDest", "sorted verb share code code", [3, 4]),
        ("", "n n rating", [0, 1]),
        ("", "n n n", [0, 1]),
        ("", "sorted n epoch", [0, 1]),
        ("", "name name verb", [0, 1]),
        ("user,item,rating,timestamp", "n far rating epoch", [0, 1]),
        ("", "sorted far rating epoch", [0, 1]),
        ("", "name title rating", [0, 1]),
        ("actor,film,year", "name title far", [0, 1]),
        ("", "name title", [0, 1]),
        ("", "row next count", [0, 1]),
        ("", "row half rating", [0, 1]),
        ("", "row hub count", [0, 1]),
        ("", "name title count count", [0, 1]),
        ("tail,relation,head", "name verb name", [2, 0]),
        ("query,rank,neighbor,distance", "sorted rating n share", [0, 2]),
    ],
)
def test_a_clear_winner_is_taken_and_told(tmp_path, header, kinds, ends, rows):
    layout = open_edges(str(table(tmp_path, header, kinds, rows)), ReadOptions(), engine_for(None))
    assert layout.columns == ends
    assert any("for the ends" in remark for remark in layout.source.remarks) == (ends != [0, 1])


def test_usual_names_give_way_where_they_hold_no_nodes(tmp_path):
    path = table(tmp_path, "employee,manager,from,to", "n n date date", 100)
    assert open_edges(str(path), ReadOptions(), engine_for(None)).columns == [0, 1]
    rows = "".join(f"{n},{n * 7 % 50},{('web', 'ios')[n % 2]},{('feed', 'mail')[n % 3 > 0]}\n" for n in range(50))
    with pytest.raises(gs.InputError, match="--src user_id --dst friend_id"):
        read(tmp_path, f"user_id,friend_id,source,target\n{rows}")


def test_row_numbers_that_may_be_nodes_are_refused(tmp_path):
    with pytest.raises(gs.InputError, match="from column 2 to 3, or else from 1 to 2"):
        gs.read_graph(table(tmp_path, "", "row n n", 500))


def test_two_kinds_that_share_numbers_get_a_hint(tmp_path):
    assert "user_id 1 and movie_id 1 are taken as one node" in told(tmp_path, "user_id,movie_id\n1,2\n2,1\n")[1]
    assert "--bipartite" not in told(tmp_path, "user_id,friend_id\n1,2\n2,1\n")[1]


@pytest.mark.parametrize(("header", "kinds"), [("", "name title name"), ("", "name title name title")])
def test_a_table_that_reads_two_ways_is_refused_with_the_flags(tmp_path, header, kinds):
    with pytest.raises(gs.InputError, match=r"likely run from column \d to \d.*--src 1 --dst 3"):
        gs.read_graph(path := table(tmp_path, header, kinds, 200))
    assert gs.read_graph(path, src=1, dst=2).edge_count > 150


def test_one_flag_leaves_the_other_end_to_the_evidence(tmp_path):
    path = str(table(tmp_path, "a,b,c", "name verb name", 100))
    assert open_edges(path, ReadOptions(src="a", header=True), engine_for(None)).columns == [0, 2]


def test_frames_of_other_shapes_are_refused():
    with pytest.raises(gs.InputError, match="looks like a matrix"):
        gs.read_graph(pd.DataFrame({"a": [0, 1, 0, 1], "b": [1, 0, 0, 0], "c": [0, 0, 0, 1], "d": [1, 0, 1, 0]}))
    with pytest.raises(gs.InputError, match="rows of sources and of targets"):
        gs.read_graph(pd.DataFrame([range(10), range(1, 11)]))


@pytest.fixture
def path_summary(tmp_path):
    return gs.summarize(read(tmp_path, "0 1\n1 20\n20 30\n30 40\n"), gs.Lossless())


def test_a_query_finds_the_ends_as_reading_does(path_summary, session):
    frame = pd.DataFrame({"label": [1, 0, 1], "page_a": [20, 20, 40], "page_b": [30, 40, 30]})
    with collected() as notices:
        answered = path_summary.query("adjacency", session.createDataFrame(frame) if session else frame)
    assert list((answered.toPandas() if session else answered)["value"]) == [1, 0, 1]
    assert "'page_a' and 'page_b'" in notices[0]


def test_a_query_of_unclear_ends_names_its_keyword(path_summary):
    frame = pd.DataFrame([["a", "p", "b"], ["b", "q", "c"], ["c", "r", "a"]], columns=["k", "m", "n"])
    with pytest.raises(gs.InputError, match=r"columns=\['k', 'n'\]"):
        path_summary.query("adjacency", frame)
