import errno
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gsum_spark import InputError
from gsum_spark.engine.session import engine_for, spark_engine
from gsum_spark.engine.table import ComputedTable
from gsum_spark.io.table_file import TableFile
from gsum_spark.storage.filesystem import LocalStorage
from gsum_spark.storage.output import folder_output

LOCAL = engine_for(None)


def write(path, tag, overwrite=False, work_dir=None, inputs=()):
    output = folder_output(LOCAL, path, overwrite, work_dir, inputs)
    with output.staged() as folder:
        Path(folder).mkdir()
        Path(folder, "manifest.json").write_text(f'{{"format_version": 1, "kind": "{tag}", "tables": {{}}}}')
        if tag == "failing":
            raise OSError("disk full")


def listing(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_an_existing_output_needs_overwrite(tmp_path):
    write(tmp_path / "out", "old")
    with pytest.raises(InputError, match="add --overwrite"):
        write(tmp_path / "out", "new")
    assert "old" in (tmp_path / "out/manifest.json").read_text()


def test_overwriting_keeps_what_the_user_put_there(tmp_path):
    write(tmp_path / "out", "old")
    (tmp_path / "out/notes.txt").write_text("mine")
    write(tmp_path / "out", "new", overwrite=True, work_dir=tmp_path / "scratch")
    found = listing(tmp_path)
    assert found.keys() == {"out", "out/manifest.json", "out/notes.txt", "scratch"}
    assert "new" in found["out/manifest.json"] and found["out/notes.txt"] == "mine"


def test_a_failed_write_leaves_things_as_they_were(tmp_path):
    write(tmp_path / "out", "old")
    before = listing(tmp_path)
    with pytest.raises(OSError, match="disk full"):
        write(tmp_path / "out", "failing", overwrite=True)
    assert listing(tmp_path) == before


def test_a_folder_of_the_users_is_never_replaced(tmp_path):
    (tmp_path / "manifest.json").write_text('{"name": "an app"}')
    with pytest.raises(InputError, match="gsum did not write it"):
        write(tmp_path, "new", overwrite=True)


def test_the_input_is_never_replaced(tmp_path):
    write(tmp_path / "out", "old")
    (tmp_path / "link").symlink_to(tmp_path / "out")
    for source in ("link/edges.tsv", "o[u]t/*.json"):
        with pytest.raises(InputError, match="holds the input"):
            write(tmp_path / "out", "new", overwrite=True, inputs=[f"{tmp_path}/{source}"])


def test_a_folder_that_cannot_be_renamed_keeps_the_old_result(tmp_path, monkeypatch):
    write(out := tmp_path / "out", "old")
    before, rename = listing(tmp_path), os.rename

    def refusing(path, target):
        if Path(path) == out:
            raise PermissionError(errno.EPERM, "not yours")
        rename(path, target)

    monkeypatch.setattr(os, "rename", refusing)
    monkeypatch.setattr(Path, "rename", refusing)
    monkeypatch.setattr(LocalStorage, "exchange", lambda *_: False)
    with pytest.raises(PermissionError):
        write(out, "new", overwrite=True)
    assert listing(tmp_path) == before


def test_the_working_directory_is_filled_where_it_is(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path / "out")
    write(".", "old")
    write(".", "new", overwrite=True)
    assert "new" in Path("manifest.json").read_text() and listing(tmp_path).keys() == {"out", "out/manifest.json"}


def test_overwriting_keeps_permissions(tmp_path):
    write(tmp_path / "out", "old")
    (tmp_path / "out").chmod(0o700)
    write(tmp_path / "out", "new", overwrite=True)
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o700


def test_a_newer_format_and_a_stored_table_are_left_alone(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 2, "kind": "summary", "tables": {}}')
    with pytest.raises(InputError, match="format_version 2"):
        write(tmp_path, "new", overwrite=True)
    (tmp_path / "_checksums.json").touch()
    with pytest.raises(InputError, match="inside a stored table"):
        write(tmp_path / "out", "new")


@pytest.mark.parametrize("theirs", ["part-0.snappy.parquet", "_delta_log"])
def test_only_gsums_own_parquet_folder_is_replaced(tmp_path, theirs):
    def table(name):
        return TableFile(LOCAL, str(tmp_path / name), overwrite=True, work_dir=None)

    for value in (1, 2):
        table("ours.parquet").write(ComputedTable.of(pa.table({"value": [value]})))
    assert pq.read_table(tmp_path / "ours.parquet").to_pydict() == {"value": [2]}
    (tmp_path / "theirs.parquet").mkdir()
    (tmp_path / "theirs.parquet" / theirs).touch()
    with pytest.raises(InputError, match="gsum did not write it"):
        table("theirs.parquet")


def test_an_output_below_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        write(tmp_path / "file/out", "new")


def test_hadoop_storage(spark, tmp_path):
    storage = spark_engine(spark).hadoop_storage()
    root = storage.resolve(str(tmp_path))
    storage.make_folder(f"{root}/a")
    storage.write(f"{root}/a/data", [b"12", b"345"])
    storage.write(f"{root}/a/_SUCCESS", [b"x"])
    storage.move(f"{root}/a", f"{root}/b")
    written = pytest.approx((tmp_path / "b/data").stat().st_mtime, abs=1)
    assert storage.find(f"{root}/*") == [(f"{root}/b/data", 5, written)]
    (tmp_path / "b").chmod(0o750), (tmp_path / "draft").mkdir()
    storage.copy_permissions(f"{root}/b", f"{root}/draft")
    assert (tmp_path / "draft").stat().st_mode & 0o777 == 0o750
    storage.delete(f"{root}/draft")
    assert storage.read(f"{root}/b/data", 4) == b"1234"
    with pytest.raises(OSError, match="absent"):
        storage.read(f"{root}/absent", 1)
    storage.delete(f"{root}/b")
    assert storage.children(root) == []
