"""The rules of an index of molecules, and the columns that its results carry."""

import gzip
import logging

import pandas as pd
import pytest
from rdkit import Chem

import gsum_spark as gs
from tests.labelled import labelled, sdf, tve

XYLENES = {"one": "CC1=C(C)C=CC=C1", "other": "CC1=CC=CC=C1C"}


@pytest.fixture
def told(caplog):
    caplog.set_level(logging.INFO)
    return caplog


def distances(index, queries, **reading):
    return index.search(queries, gs.Exact(tau=40), **reading).set_index("graph")["ged"].to_dict()


@pytest.mark.parametrize("newer", [False, True])
def test_two_drawings_of_a_ring_are_equal_with_the_flag_and_told_of_without(tmp_path, told, newer):
    (path := tmp_path / "xylenes.sdf").write_text(sdf(XYLENES, newer))
    (query := tmp_path / "query.sdf").write_text(sdf({"query": XYLENES["one"]}, newer))
    drawn = gs.build_index(path)
    assert "alternating single and double bonds: 2." in told.text and "--aromatic" in told.text
    assert distances(drawn, query) == distances(drawn, XYLENES["one"]) == {"one": 0, "other": 2}
    assert "so 1 molecule of the input got rings of single and double bonds" in told.text
    with pytest.raises(gs.InputError, match="was not built with --aromatic"):
        distances(drawn, query, aromatic=True)

    told.clear()
    gs.build_index(path, aromatic=True).save(tmp_path / "index")
    (index := gs.load_index(tmp_path / "index")).append(query)
    assert distances(index, query) == distances(index, "Cc1ccccc1C") == {"one": 0, "other": 0, "query": 0}
    assert "alternating" not in told.text
    ring = labelled("CCCCCC", [(at, (at + 1) % 6, "12"[at % 2]) for at in range(6)])
    distances(index, ring)
    assert "ring of alternating labels 1 and 2: 1." in told.text


def test_hydrogens_follow_the_index(tmp_path, told):
    (path := tmp_path / "listed.sdf").write_text(sdf({"ethanol": "CCO", "hydrogen": "[H][H]"}, hydrogens=True))
    assert distances(gs.build_index(path), "OCC")["ethanol"] == 0
    assert distances(bare := gs.build_index(path, hydrogens=False), "OCC") == {"ethanol": 0, "hydrogen": 4}
    assert bare.search(path, gs.Exact(tau=0))["graph"].tolist() == ["ethanol", "hydrogen"]
    assert gs.build_index(["CCO"]).search(path, gs.Exact(tau=0))["graph"].tolist() == ["CCO"]
    assert "hydrogens" not in told.text
    (tmp_path / "bare.sdf").write_text(sdf({"ethanol": "CCO"}))
    assert distances(gs.build_index(tmp_path / "bare.sdf"), path)["ethanol"] > 0
    assert "Say --no-hydrogens" in told.text
    distances(gs.build_index(path), tmp_path / "bare.sdf")
    assert "The index lists hydrogens" in told.text
    with pytest.raises(gs.InputError, match="to SMILES only"):
        gs.build_index(path, hydrogens=True)

    told.clear()
    gs.build_index(tmp_path / "bare.sdf", id="#").save(tmp_path / "index")
    (index := gs.load_index(tmp_path / "index")).append(path)
    assert "Say --no-hydrogens" in told.text and distances(index, "CCO")["bare:1"] == 0


def test_isotopes_and_stereo_marks_leave_no_hydrogens_behind(tmp_path):
    odd = ["[2H]OC", "[H]/N=C/C", "[H+].[Cl-]"]
    (path := tmp_path / "odd.sdf").write_text(sdf({text: text for text in odd}))
    found = gs.build_index(odd).search(path, gs.Exact(tau=0))
    assert found["query"].tolist() == found["graph"].tolist() == sorted(odd)


def test_real_molecules_are_the_same_from_sdf_and_from_smiles(shared):
    with gzip.open(path := shared / "data/databases/first_200.props.sdf.gz") as file:
        smiles = list(map(Chem.MolToSmiles, Chem.ForwardSDMolSupplier(file)))
    found = gs.build_index(path, aromatic=True).search(dict(enumerate(smiles, 1)), gs.Exact(tau=0))
    assert {(at, f"first_200.props:{at}") for at in range(1, 201)} <= set(
        zip(found["query"], found["graph"], strict=True)
    )


MOLECULES = pd.DataFrame(
    {
        "id": ["a", "b"],
        "smiles": ["CCO", "CCN"],
        "mass": [46.07, None],
        "Rank": [2**60, 2],
        "code": ["007", "=1"],
        "toxic": [False, True],
    }
)
KEEP = ["mass", "rank", "code", "toxic", "smiles"]


@pytest.mark.parametrize("method", [gs.Exact(tau=1), gs.Exact(top=2, best_effort=True), gs.Gbda(tau=1), gs.Spectral()])
def test_kept_columns_come_back_with_their_types(method):
    index = gs.build_index(MOLECULES, keep=KEEP, purpose="spectral" if isinstance(method, gs.Spectral) else "edit")
    found = index.search(MOLECULES[:1], method, keep="code")
    expected = MOLECULES[["mass", "Rank", "code", "toxic", "smiles"]].rename(columns={"Rank": "graph_Rank"})
    pd.testing.assert_frame_equal(found.iloc[:, -6:], expected.assign(query_code="007"))


def test_appended_graphs_keep_the_same_columns(tmp_path, told):
    gs.build_index(MOLECULES, keep=["mass", "code"]).save(tmp_path / "index")
    index = gs.load_index(tmp_path / "index")
    (tmp_path / "more.csv").write_text("code,id,smiles,mass\nx,c,CCS,about 62\n")
    (tmp_path / "more.txt").write_text(tve({"d": labelled("CCF", [(0, 1, "1"), (1, 2, "1")])}))
    with pytest.raises(gs.InputError, match="The index keeps 'mass', 'code'"):
        index.append(tmp_path / "more.csv", keep="code")
    with pytest.raises(gs.InputError, match="has no column 'mass' for --keep"):
        index.append(pd.DataFrame({"smiles": ["C"]}))
    for mass in (None, 5):
        index.append(pd.DataFrame({"smiles": [f"[{mass or 4}He]"], "mass": [mass], "code": [None]}))
    assert index.search("[He]", gs.Exact(tau=0))["mass"].fillna(-1).tolist() == [-1, 5.0]
    index.append(tmp_path / "more.csv")
    assert "'mass' is text from now on" in told.text
    index.append(tmp_path / "more.txt")
    found = index.search("CCO", gs.Exact(tau=1))[["graph", "mass", "code"]].to_numpy().tolist()
    assert found == [["a", "46.07", "007"], ["b", None, "=1"], ["c", "about 62", "x"], ["d", None, None]]
    assert "Its kept values are missing" in told.text


@pytest.mark.parametrize("building", [{}, {"purpose": "spectral", "summarizer": "none", "shard_edges": 1}])
def test_a_table_of_edges_keeps_one_value_a_graph(building):
    edges = pd.DataFrame(
        {"graph": list("aaab"), "src": [1, 2, 3, 1], "dst": [2, 3, 4, 2], "team": [None, "x", "x", "y"]}
    )
    method = gs.Spectral() if building else gs.Exact(tau=9)
    assert gs.build_index(edges, keep="team", **building).search(edges[:3], method)["team"].tolist() == ["x", "y"]
    with pytest.raises(gs.InputError, match="graph 'a' has both 'x' and 'z'"):
        gs.build_index(edges.fillna("z"), keep="team", **building)


@pytest.mark.connect
def test_spark_parses_keeps_and_skips_alike(spark, tmp_path, monkeypatch):
    monkeypatch.setattr("gsum_spark.io.database.smiles._TASK_ROWS", 4)
    rows = [f"{'C' * size}{end},{size}" for size in range(1, 5) for end in ("O", "c1ccccc1", "(")]
    (path := tmp_path / "molecules.csv").write_text("\n".join(["smiles,size", *rows]))
    reading, found = {"keep": "size", "id": "#", "skip_bad_rows": True, "shard_edges": 20}, []
    for name, session in (("here", None), ("there", spark)):
        (index := gs.build_index(path, spark=session, **reading)).save(tmp_path / name)
        found.append(index.search("CCO", gs.Exact(tau=2), page=tmp_path / f"{name}.html"))
    pd.testing.assert_frame_equal(found[0], found[1].toPandas())
    assert len(index.manifest["shards"]) > 1 and found[0]["graph"][0] == "molecules:5"
    assert (tmp_path / "here/skipped_rows.tsv").read_text() == (tmp_path / "there/skipped_rows.tsv").read_text()
    with pytest.raises(gs.InputError, match="A row of the DataFrame has the SMILES 'C1'"):
        gs.build_index(spark.createDataFrame([("CC",), ("C1",)], "smiles string"))
