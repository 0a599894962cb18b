import gzip
import logging
import sys

import pandas as pd
import pytest
from rdkit import Chem

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.io.database.smiles_sources import GivenSmiles
from tests.labelled import labelled, molecule, plain, read

ETHANOL = plain(labelled("CCO", [(0, 1, "1"), (1, 2, "1")]))
CYANIDE = plain(labelled("CN", [(0, 1, "3")]))


def written(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def kept(path, **options):
    with open_database(path, DatabaseOptions(**options), engine_for(None)) as database:
        rows = (row for table in database.tables.gather() for row in table.to_pylist())
        return list(database.kept), {row["graph"]: row["kept"] for row in rows}


@pytest.mark.parametrize(
    ("name", "content", "options", "names"),
    [
        ("m.smi", "CCO ethyl alcohol\nC#N\tprussic acid \n", {}, ["ethyl alcohol", "prussic acid"]),
        ("m.smi", "# a list\n\nCCO\r\nC#N\r\n", {}, ["CCO", "C#N"]),
        ("m.smi", "smiles zinc_id\nCCO Z1\nSMILES zinc_id\nC#N Z2\n", {}, ["Z1", "Z2"]),
        ("m.smi", "CCO\ta\t46\nC#N\tb\t27\n", {}, ["a", "b"]),
        ("m.smi", "CCO,a\nC#N,b\n", {}, ["a", "b"]),
        ("m.smi", "CCO 1,2-a\nC#N |$;$| b\n", {}, ["1,2-a", "b"]),
        ("m.smi", "CCO a\nC#N a\n", {}, ["m:1", "m:2"]),
        ("m.smi", "id smiles\na CCO\nb C#N\n", {}, ["a", "b"]),
        ("m.smi", "structure name\nCCO a\nC#N b\n", {"header": True}, ["a", "b"]),
        ("m.csv", "CO2 study, second run\n\nno,id,smiles\n1,a,CCO\n2,b,C#N\n", {}, ["a", "b"]),
        ("m.smi.gz", gzip.compress(b"CCO a\nC#N\n"), {}, ["a", "C#N"]),
        ("m.smi", "CCO \xe4\nC#N b\n".encode("cp1252"), {"encoding": "cp1252"}, ["ä", "b"]),
        ("m.txt", "CCO a\nC#N b\n", {"format": "smiles"}, ["a", "b"]),
        ("m.csv", "smiles\nCCO\nC#N\n", {}, ["CCO", "C#N"]),
        ("m.csv", 'name,acid,SMILES\n"a,b",0, CCO \nc,1,C#N\n', {}, ["a,b", "c"]),
        ("m.csv", "Name;CID;canonical_smiles\na;702;CCO\nb;768;C#N\n", {}, ["702", "768"]),
        ("m.csv", "CID,ConnectivitySMILES\n702,CCO\n768,C#N\n", {}, ["702", "768"]),
        ("m.csv", "name,smiles\na,CCO\n\na,C#N\n", {}, ["m:2", "m:4"]),
        ("m.csv", "no,structure\n1,CCO\n2,C#N\n", {"smiles": "structure", "id": "no"}, ["1", "2"]),
        ("m.tsv", "1\tCCO\n2\tC#N\n", {"smiles": 2, "id": 1}, ["1", "2"]),
        ("m.jsonl", '{"id": "a", "smiles": "CCO"}\n{"id": "b", "smiles": "C#N"}\n', {}, ["a", "b"]),
        ("m.parquet", pd.DataFrame({"smiles": ["CCO", "C#N"], "id": [7, 8]}).to_parquet(), {}, ["7", "8"]),
    ],
    ids=range(22),
)
def test_layouts(tmp_path, name, content, options, names):
    assert read(written(tmp_path, name, content), **options) == dict(zip(names, (ETHANOL, CYANIDE), strict=True))


def test_molecules_are_rdkits(shared):
    table = pd.read_csv(path := shared / "data/databases/smiles/BBBP.csv")
    graphs, parsed = read(path, id="num", skip_bad_rows=True), table["smiles"].map(Chem.MolFromSmiles)
    assert len(graphs) == parsed.notna().sum() == 2039
    for name, own in zip(table["num"][::7], parsed[::7], strict=True):
        if own is not None:
            orders = {1.0: "1", 2.0: "2", 3.0: "3", 1.5: "4"}
            bonds = [(b.GetBeginAtomIdx(), b.GetEndAtomIdx(), orders[b.GetBondTypeAsDouble()]) for b in own.GetBonds()]
            assert graphs[str(name)] == plain(labelled([atom.GetSymbol() for atom in own.GetAtoms()], bonds))


def test_no_kind_of_bond_is_lost():
    [(_, bonds)] = read(GivenSmiles("N->[Pt].C~C.[Re]$[Re]")).values()
    assert sorted(bonds.values()) == ["8", "9", "quadruple"]


@pytest.mark.parametrize(
    ("smiles", "problem"),
    [
        ("C1CC", "its syntax is wrong"),
        ("C(C)(C)(C)(C)C", "Explicit valence"),
        ("c1cccc1", "kekulize"),
        ("CC O", "it holds a blank"),
        ("CCO€", "not ASCII"),
        ("", "has no SMILES"),
    ],
)
def test_a_bad_smiles_is_refused_or_skipped_with_its_line(tmp_path, capfd, smiles, problem):
    path = written(tmp_path, "m.csv", f'id,smiles\n"two\nlines",CCO\n\nbad,{smiles}\nlast,C#N\n')
    with pytest.raises(gs.InputError, match=f"m.csv: line 5 .*{problem}.*--skip-bad-rows"):
        read(path)
    with open_database(path, options := DatabaseOptions(skip_bad_rows=True), engine_for(None)) as database:
        [row] = options.skipped.table().to_arrow().to_pylist()
    assert (database.graphs, row["line"], problem in row["problem"], smiles in row["text"]) == (2, 5, True, True)
    assert not capfd.readouterr().err


def test_named_ids_must_be_there_and_differ(tmp_path):
    with pytest.raises(gs.InputError, match=r"'a' is there twice: at .*m.csv: line 2 and at .*m.csv: line 3"):
        read(written(tmp_path, "m.csv", "n,smiles\na,C\na,N\n"), id="n")
    with pytest.raises(gs.InputError, match="line 3 names no graph"):
        read(written(tmp_path, "m.csv", "n,smiles\na,C\n,N\n"), id="n")


def test_a_table_of_edges_with_a_column_of_smiles_stays_one():
    assert list(read(pd.DataFrame({"graph": ["g"], "src": [1], "dst": [2], "smiles": ["CC"]}))) == ["g"]
    bonds = pd.DataFrame({"graph": list("aab"), "atom1": [1, 2, 1], "atom2": [2, 3, 2], "smiles": ["CCC", "CCC", "CC"]})
    assert {name: len(nodes) for name, (nodes, _) in read(bonds).items()} == {"a": 3, "b": 2}


def test_python_may_give_any_sequence_of_molecules():
    texts = pd.Series(["CCO", None, "C#N"])
    for given in (texts, texts.to_numpy(), [Chem.MolFromSmiles("CCO"), float("nan"), "C#N"]):
        found = GivenSmiles.of(given, engine_for(None))
        assert read(found, skip_bad_rows=True) == {
            "CCO": ETHANOL,
            "C#N": CYANIDE,
        }
    with pytest.raises(gs.InputError, match="Item 2 of the input has no SMILES"):
        read(found)


def test_text_is_a_smiles_unless_it_is_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    written(tmp_path, "CCN", "")
    taken = ["CCO", "F/C=C\\F", "[CH3:1][OH]", "*C", "smiles:CCN", "[Na+].[Cl-]", ["CCN"], {"a": "C"}]
    assert all(GivenSmiles.of(given, engine_for(None)) for given in taken)
    assert not any(GivenSmiles.of(given, engine_for(None)) for given in ("CCN", "C*", "q.sdf", "./CCO", "..", "7", []))


def test_without_rdkit_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    path = written(tmp_path, "m.sdf", molecule("m", labelled("C")))
    assert list(read(path, hydrogens=False)) == ["m"]
    for given, options in ((written(tmp_path, "m.smi", "C\n"), {}), (path, {"aromatic": True})):
        with pytest.raises(gs.InputError, match=r"gsum-spark\[chem\]"):
            read(given, **options)


def test_kept_columns_and_fields(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    path = written(tmp_path, "m.smi", "CCO\ta\t46\tx\nC#N\tb\n")
    assert kept(path, keep=[3, "SMILES"]) == (["column_3", "smiles"], {"a": ["46", "CCO"], "b": [None, "C#N"]})
    assert "Left out: column 4" in caplog.text
    fields = ">  <a.b> (1)\n 1.5\n\n> <note>\ntwo\nlin\xe9s\n\n", "> <aXb>\n2\n\n> <note>\nlast\n"
    records = "".join(molecule(name, labelled("C"), fields=own) for name, own in zip("mn", fields, strict=True))
    path = written(tmp_path, "m.sdf", records.encode("latin-1"))
    assert kept(path, keep=["a.b", "note"])[1] == {"m": ["1.5", "two\nlinés"], "n": [None, "last"]}
    with pytest.raises(gs.InputError, match="has a field <Note>"):
        kept(path, keep="Note")
