import shlex

import pytest

from gsum_spark.cli import main
from tests.graphs import communities, rows_of, write_rows


@pytest.fixture
def gsum(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds edges.tsv, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    write_rows(tmp_path / "edges.tsv", rows_of(communities([20, 30])[0]), ["src", "dst"])
    return lambda command: (main(shlex.split(command)), *capsys.readouterr())
