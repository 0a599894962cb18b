import shutil
from pathlib import Path

import pytest

from tests.graphs import communities, rows_of, write_rows

TESTS = Path(__file__).parents[1]


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """Makes the current folder one with stored folders of each kind, and with small inputs in folders of their own."""
    monkeypatch.chdir(shutil.copytree(TESTS / "format_1", tmp_path / "here"))
    shutil.copytree(TESTS / "search/format_1", "index")
    for name in ("edges", "graphs", "nodes"):
        Path(name).mkdir()
    write_rows(Path("edges/a.tsv"), rows_of(communities([10, 12])[0]), ["src", "dst"])
    Path("graphs/a.txt").write_text("t # new\nv 0 C\nv 1 O\ne 0 1 1\n")
    Path("nodes/a.tsv").write_text("id\n0\n1\n")
