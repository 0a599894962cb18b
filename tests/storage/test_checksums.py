import json
import shutil
from pathlib import Path

import pytest

import gsum_spark as gs
from gsum_spark.engine.local import LocalEngine
from gsum_spark.storage import checksums
from tests.graphs import communities, graph_of, rows_of

KEPT = Path(__file__).parents[1] / "format_1"
LOADERS = {"blocks": gs.load_summary, "lossless": gs.load_summary, "spectral": gs.load_index, "shards": gs.read_graph}


def flip(path):
    content = bytearray(path.read_bytes())
    content[20] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("name", LOADERS)
@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        flip,
        lambda part: part.write_bytes(part.read_bytes()[:-1]),
        lambda part: shutil.copy(part, part.with_name("part-00099.parquet")),
        lambda part: shutil.rmtree(part.parent),
        lambda part: part.with_name(checksums.CHECKSUMS).unlink(),
        lambda part: part.with_name(checksums.CHECKSUMS).write_text("[]"),
    ],
    ids=["missing", "flipped", "cut", "one more", "no table", "no checksums", "bad checksums"],
)
def test_damage_to_any_part_is_noticed_on_loading(tmp_path, name, damage):
    for number, part in enumerate((KEPT / name).rglob("*.parquet")):
        copy = shutil.copytree(KEPT / name, tmp_path / str(number))
        damage(copy / part.relative_to(KEPT / name))
        with pytest.raises(gs.InputError, match=f"is damaged: {part.parent.name}/"):
            LOADERS[name](copy)


def test_a_table_of_another_run_is_noticed(tmp_path):
    graph = graph_of(rows_of(communities([20, 30])[0]))
    gs.summarize(graph, gs.Blocks(k=2)).save(tmp_path / "one", report=False)
    gs.summarize(graph, gs.Blocks(k=3)).save(tmp_path / "other", report=False)
    loaded = gs.load_summary(tmp_path / "one")
    shutil.copytree(tmp_path / "other/nodes", tmp_path / "one/nodes", dirs_exist_ok=True)
    with pytest.raises(gs.InputError, match="from another run"):
        gs.load_summary(tmp_path / "one")
    with pytest.raises(gs.InputError, match="replaced after it was loaded"):
        loaded.nodes.to_arrow()


def test_a_large_table_is_checked_as_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(checksums, "_MAX_LOCAL_BYTES", 0)
    flip(shutil.copytree(KEPT / "blocks", tmp_path / "copy") / "nodes/part-00000.parquet")
    summary = gs.load_summary(tmp_path / "copy")
    with pytest.raises(gs.InputError, match="is damaged"):
        summary.nodes.to_arrow()


@pytest.mark.parametrize("name", LOADERS)
def test_a_newer_format_is_refused_by_name(tmp_path, name):
    manifest = {"format_version": 2} | ({"kind": "sharded graph", "tables": {}} if name == "shards" else {})
    (shutil.copytree(KEPT / name, tmp_path / "copy") / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(gs.InputError, match="format_version 2"):
        LOADERS[name](tmp_path / "copy")


def test_parts_that_stay_on_an_executors_own_disk_are_missed(tmp_path, monkeypatch):
    write = LocalEngine.write_parquet
    monkeypatch.setattr(
        LocalEngine, "write_parquet", lambda *given: write(*given) or Path(given[-1], "part-00000.parquet").unlink()
    )
    with pytest.raises(gs.GsumError, match="all executors share"):
        gs.summarize(graph_of(rows_of(communities([20, 30])[0]), shard_edges=100)).save(tmp_path / "out")
    assert not list(tmp_path.iterdir())
