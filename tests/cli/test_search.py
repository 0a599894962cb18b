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
        ("search index edges.tsv --tau 3 --best-effort", "Say how many with --top"),
        ("search index edges.tsv --top 3 --effort 2", "--effort belongs to --best-effort"),
        ("search index edges.tsv --top 3 --out a.html", "say --page a.html"),
        ("index edges.tsv --out index --keep 1", "--keep means nothing for edges.tsv"),
        ("index edges.tsv --out index --for spectral --directed", "--directed means nothing for spectral"),
        ("index edges.tsv --out index --append", "index does not exist"),
        ("index edges.tsv --out index --append --overwrite", "Choose one"),
        ("index edges.tsv --out index --format table", "has no column 'graph'"),
        ("index edges.tsv --out index --summarizer none", "Only an index --for spectral"),
        ("index edges.tsv --out index --for spectral --summarizer regularity --k 3", "--k belongs to --summarizer"),
        ("index edges.tsv --out index --for spectral --edge-label 2", "means nothing for spectral search"),
        ("summarize edges.tsv --out a --method regularity --threshold 2", "from 0 to 1"),
        ("generate noisy --inter-noise 2 --out a.tsv", "is a probability"),
        ("generate database --nodes 9 --distance 5 --out a.tsv", "--distance must be at most 4"),
    ],
)
def test_slips(gsum, command, message):
    status, _, told = gsum(command)
    assert (status, message in told) == (2, True)


def test_noisy_clusters_through_regularity_and_spectral_search(gsum):
    for clusters in (2, 4):
        gsum(f"generate noisy --nodes 120 --clusters {clusters} --inter-noise 0.1 --out made/{clusters}.tsv")
        status, printed, _ = gsum(f"summarize made/{clusters}.tsv --method regularity --out runs/{clusters}")
        assert (status, f"in {clusters} classes" in printed, "The partition is 0.1-regular" in printed) == (
            0,
            True,
            True,
        )
    assert "the blow-up of its reduced graph" in gsum("restore runs/4 --out back.tsv")[1]
    assert sorted(Path("back.tsv").read_text().splitlines()) == sorted(
        Path("made/4.clean.tsv").read_text().splitlines()
    )
    assert "Queries are summarized by regularity" in gsum("index runs --for spectral --out index")[1]
    assert gsum("index edges.tsv --append --out index")[0] == 0
    assert gsum("search index back.tsv --method spectral --top 2 --out near.csv")[0] == 0
    assert pd.read_csv("near.csv", dtype=str)[["query", "graph", "rank"]].iloc[0].tolist() == ["back", "4", "1"]
    assert "serves --method spectral" in gsum("search index back.tsv --tau 1 --out other.csv")[2]


def test_a_chemists_way_from_a_table_to_a_page(gsum):
    Path("drugs.csv").write_text(
        "name,smiles,note\nphenol,Oc1ccccc1,=1+1\nanisole,COC1=CC=CC=C1,\nbroken,C(,\nagain,c1ccccc1O,\n"
    )
    status, _, told = gsum("index drugs.csv --out index")
    assert (status, "drugs.csv: line 4 has the SMILES 'C('" in told) == (2, True)
    assert "Skipped 1 bad row" in gsum("index drugs.csv --out index --skip-bad-rows --keep note")[1]

    status, printed, _ = gsum("search index 'C1=CC=CC=C1[OH:1]' --top 2 --best-effort --page near.html")
    assert [line.split()[1:] for line in printed.splitlines()[2:5]] == [
        ["graph", "ged", "lower", "upper", "rank", "proved", "note"],
        ["again", "0", "0", "0", "1", "true"],
        ["phenol", "0", "0", "0", "2", "true", "=1+1"],
    ]
    assert (status, "Proved: 2 of 2 ranks." in printed, Path("near.html").exists()) == (0, True, True)
    assert "already exists" in gsum("search index CCO --top 1 --page near.html")[2]
    assert "--best-effort gives just 1 row" in gsum("search index CCC1CC1CCN --top 1 --max-steps 0")[1]
    assert "No file has that name either" in gsum("search index 'CC(' --top 1")[2]

    assert gsum("search index ./index/ --tau 0 --out twice.csv")[1].startswith("1 pair among 3 graphs: within 0 edits.")
    assert Path("twice.csv").read_text().splitlines()[1] == "again,phenol,0,0,0,'=1+1,"
