"""A damaged manifest is refused: by its checksum, or by the format's rules if it has none."""

import json
import random
import re
import shutil
from pathlib import Path

import pyarrow as pa
import pytest

import gsum_spark as gs
from gsum_spark.storage import manifest_rules
from gsum_spark.storage.filesystem import LocalStorage
from gsum_spark.storage.manifest import read_manifest
from tests.files import unchecked
from tests.released.inputs import gsum, succeed

pytestmark = pytest.mark.usefixtures("workspace")

MAKERS = {
    "blocks": ["summarize edges --no-report --out new"],
    "lossless": ["summarize edges --method lossless --no-report --out new"],
    "ksummary": ["summarize edges --method ksummary --k 2 --no-report --out new"],
    "regularity": ["summarize edges --method regularity --no-report --out new"],
    "shards": ["shard edges --out new"],
    "index": ["index graphs --out new"],
    "appended": ["index blocks --for spectral --out new", "index ksummary --append --out new"],
}
USES = {
    "blocks": ["show blocks", "query blocks degree n00", "classify blocks shards --out out.csv --overwrite"],
    "lossless": ["show lossless", "restore lossless --out out.csv --overwrite"],
    "ksummary": ["show ksummary", "report ksummary"],
    "regularity": ["show regularity", "restore regularity --out out.csv --overwrite"],
    "shards": ["show shards", "similar shards --out out.csv --overwrite"],
    "index": ["show index", "search index graphs --method gbda --tau 2 --out out.csv --overwrite"],
    "spectral": ["show spectral", "search spectral blocks --method spectral --out out.csv --overwrite"],
}


def make(name):
    for command in MAKERS[name]:
        succeed(command)
    return Path("new/manifest.json")


def flipped(file, bits):
    """Change each of these bits of a file in turn."""
    whole = file.read_bytes()
    for bit in bits:
        content = bytearray(whole)
        content[bit // 8] ^= 1 << bit % 8
        file.write_bytes(content)
        yield bit
    file.write_bytes(whole)


def edit(folder, old, new):
    text = (file := Path(folder, "manifest.json")).read_text()
    assert re.search(old, text)
    file.write_text(re.sub(old, new, text, count=1))


@pytest.mark.parametrize("name", MAKERS)
def test_every_flip_is_refused_or_changes_nothing(name):
    content = (file := make(name)).read_bytes()
    whole = read_manifest(LocalStorage(), "new", kind := json.loads(content)["kind"])
    keys = [match.span() for match in re.finditer(rb'"(manifest_checksum|checksums|kind)": [^\n]*', content)]
    bits = [bit for start, end in keys for bit in range(8 * start, 8 * end)]
    for _ in flipped(file, bits + random.Random(0).sample(range(8 * len(content)), 300)):
        try:
            assert read_manifest(LocalStorage(), "new", kind) == whole
        except gs.InputError as error:
            assert "manifest.json" in str(error)
    assert len(keys) == 3


@pytest.mark.parametrize("name", MAKERS)
def test_what_is_written_today_obeys_the_rules_for_a_manifest_without_a_checksum(name):
    manifest = json.loads(make(name).read_text())
    assert not [*manifest_rules.shape_faults(manifest), *manifest_rules.agreement_faults(manifest)]
    assert not list(manifest_rules.table_faults(LocalStorage(), str(Path("new").resolve()), manifest))


@pytest.mark.parametrize("name", USES)
def test_no_flip_in_a_manifest_without_a_checksum_gives_a_traceback(name):
    file = Path(name, "manifest.json")
    words = [match.span() for match in re.finditer(rb"[\w.-]+", file.read_bytes())]
    bits = [8 * at + low for start, end in words for at in range(start, end) for low in range(4)]  # most stay JSON
    statuses = {gsum(use).status for _ in flipped(file, random.Random(0).sample(bits, 25)) for use in USES[name]}
    assert statuses == {0, 2}


@pytest.mark.parametrize(
    ("folder", "old", "new", "message"),
    [
        ("index", r'"nodes": \[\s*3', '"nodes": [2', "does not describe part 0 of graphs/"),
        ("index", r'"edges": \[\s*2', '"edges": [3', "does not describe part 0 of graphs/"),
        ("index", '"part": 0', '"part": 1', "does not describe part 1 of graphs/"),
        ("index", '"part"', '"pard"', r"lacks 'part' in shards\[0\]"),
        ("index", '"C": 12', '"C": 13', "value for labels that does not fit"),
        ("index", '"gamma": 0.5', '"gamma": 2.5', r"impossible value for priors.models\[0\].gamma"),
        ("blocks", '"superedges": 6', '"superedges": 7', "lists 7 rows for superedges/, which has 6"),
        ("blocks", '"rows": 87', '"rows": "87"', "impossible value for rows"),
        ("blocks", '"blocks"', '"blocky"', "value for method"),
        ("shards", "^{", "[", "is unreadable"),
    ],
)
def test_the_rules_name_what_is_wrong(folder, old, new, message):
    edit(folder, old, new)
    with pytest.raises(gs.InputError, match=f"{folder} is damaged: manifest.json .*{message}.*Restore that file"):
        {"index": gs.load_index, "blocks": gs.load_summary, "shards": gs.read_graph}[folder](folder)


def test_the_sides_of_shards_without_a_checksum_are_counted():
    shutil.copytree(Path(__file__).parents[1] / "released/0.1.0/stored/bipartite_shards", "sides")
    edit("sides", '"left_nodes": 16', '"left_nodes": 17')
    with pytest.raises(gs.InputError, match="lists 17 left nodes, and ids/ has 16"):
        gs.read_graph("sides")


def test_a_manifest_without_a_checksum_may_have_unknown_keys():
    edit("blocks", "^{", '{"owner": "me",')
    assert gs.load_summary("blocks").manifest["owner"] == "me"


def test_a_manifest_may_be_formatted_anew():
    nodes = pa.table({"id": [0, 1], "z": ["p", "q"], "a": ["r", "s"]})
    gs.read_graph(pa.table({"src": [0], "dst": [1]}), nodes=nodes, label=["z", "a"]).save("new")
    file = Path("new/manifest.json")
    file.write_text(json.dumps(json.loads(file.read_text()), sort_keys=True, indent="\t"))
    assert gs.summarize(gs.read_graph("new")).nodes.to_arrow()["label"].to_pylist() == ["p", "q"]


def test_an_edit_is_refused_unless_checksums_are_turned_off():
    make("shards")
    edit("new", r'"rows": \d+', '"rows": 1')
    run = gsum("show new")
    assert run.status == 2 and "manifest.json fails its checksum" in run.errors and '"checksums" to false' in run.errors
    assert json.loads(succeed(f"show {unchecked(Path('new'))} --json"))["rows"] == 1


def test_an_append_gives_an_older_index_a_checksum():
    succeed("index blocks --append --out spectral")
    edit("spectral", r',\s*"manifest_checksum": "\w+"', "")
    assert "fails its checksum" in gsum("show spectral").errors


def test_an_index_opens_after_a_gsum_without_manifest_checksums_appended_to_it():
    manifest = json.loads((file := make("appended")).read_text())
    file.write_text(json.dumps(manifest | {"manifest_checksum": "00000000"}))
    record = next(Path("new").glob("graphs_*/_checksums.json"))
    record.write_text(json.dumps({key: json.loads(record.read_text())[key] for key in ("run", "files")}))
    assert len(gs.load_index("new")) == 2


@pytest.mark.parametrize(("old", "new"), [("^{", "["), ('"blocks"', '"blocky"'), ('"summary"', '"summery"')])
def test_a_damaged_run_is_not_passed_over(old, new):
    for date in ("2030-01-01", "2030-01-02"):
        shutil.copytree("blocks", f"runs/{date}")
    edit("runs/2030-01-02", old, new)
    for command in ("summarize shards --previous runs --out runs/2030-01-03", "index runs --for spectral --out out"):
        assert (run := gsum(command)).status == 2 and "2030-01-02 is damaged" in run.errors
    Path("runs/2030-01-02").rename("runs/2029-12-31")
    assert gsum("summarize shards --previous runs --no-report --out runs/2030-01-03").status == 0


def test_a_result_that_fails_its_checksum_can_be_replaced():
    make("shards")
    edit("new", r'"rows": \d+', '"rows": 1')
    succeed("shard edges --out new --overwrite")
    assert gs.read_graph("new").node_count == 22
