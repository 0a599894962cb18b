import json
from pathlib import Path

import pandas as pd
import pytest

from tests.labelled import labelled, tve


@pytest.fixture
def indexed(gsum):
    assert gsum("generate database --nodes 12 --graphs 8 --queries 2 --out db.tsv")[0] == 0
    status, printed, _ = gsum("index db.tsv --out index")
    assert (status, printed.split(",")[0]) == (0, "An index of 8 graphs of 12 nodes")
    return gsum


def test_generate_index_search_append_and_show(indexed):
    status, printed, _ = indexed("search index db.queries.tsv --tau 2 --out found.csv --json")
    truth, found = pd.read_csv("db.truth.tsv", sep="\t").query("ged <= 2"), pd.read_csv("found.csv")
    assert (status, json.loads(printed)["answers"], json.loads(printed)["undecided"]) == (0, len(truth), 0)
    assert set(found[list(truth)].itertuples(index=False)) == set(truth.itertuples(index=False))
    assert "likely within 2 edits" in indexed("search index db.queries.tsv --method gbda --tau 2 --out p.parquet")[1]
    assert list(pd.read_parquet("p.parquet")) == ["query", "graph", "gbd", "probability"]

    assert indexed("index db.queries.tsv --out index --append")[1].startswith("Added 2 graphs.")
    assert indexed("index db.queries.tsv --out index --append")[0] == 2
    assert json.loads(indexed("show index --json")[1])["graphs"] == 10
    assert indexed("index db.tsv --out index --overwrite")[0] == 0
    assert sorted(path.name for path in Path("index").iterdir()) == ["graphs", "manifest.json"]

    Path("odd.txt").write_text(tve({"q": labelled("XY", [(0, 1, "0")])}))
    status, printed, told = indexed("search index odd.txt --top 1 --max-steps 0 --out odd.tsv")
    assert (status, "hardly occur" in printed, "The queries have 'X', 'Y'" in told) == (0, True, True)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("search index edges.tsv --out a.tsv", "within --tau edits, or the --top nearest"),
        ("search index edges.tsv --out a.tsv --method gbda", "needs --tau"),
        ("search index edges.tsv --out a.tsv --method gbda --tau 31", "at most 30"),
        ("search index edges.tsv --out a.tsv --method gbda --tau 3 --gamma 2", "from 0 to 1"),
        ("search index edges.tsv --out a.tsv --tau 3 --gamma 0.5", "--gamma belongs to --method gbda"),
        ("search edges.tsv edges.tsv --out a.tsv --tau 3", "is no search index"),
        ("index edges.tsv --out index --append", "index does not exist"),
        ("index edges.tsv --out index --append --overwrite", "Choose one"),
        ("index edges.tsv --out index --format table", "has no column 'graph'"),
        ("generate database --nodes 9 --distance 5 --out a.tsv", "--distance must be at most 4"),
    ],
)
def test_slips(gsum, command, message):
    status, _, told = gsum(command)
    assert (status, message in told) == (2, True)
