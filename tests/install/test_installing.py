"""The package as users install it: in a new environment, far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.graphs import communities, rows_of, write_rows

ROOT = Path(__file__).parents[2]


def run(folder, *command):
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYSPARK", "SPARK"))
    }
    done = subprocess.run(list(map(str, command)), cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    run(folder := tmp_path_factory.mktemp("environment"), os.path.realpath(sys.executable), "-m", "venv", ".")
    yield folder
    shutil.rmtree(folder)


def files_of(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize(("source", "flags"), [("wheel", ["--master", "local[2]"]), ("git", [])])
def test_the_main_job_runs_from_a_read_only_install(environment, tmp_path, source, flags):
    pip = [environment / "bin/pip", "--quiet", "--disable-pip-version-check"]
    run(tmp_path, *pip, "uninstall", "--yes", "gsum-spark")
    run(tmp_path, *pip, "install", next(ROOT.glob("dist/*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}")
    write_rows(tmp_path / "edges.tsv", rows_of(communities([20, 30])[0]))
    run(tmp_path, "chmod", "-R", "a-w", environment)
    try:
        before = files_of(environment)  # root may write all the same
        result = json.loads(
            run(tmp_path, environment / "bin/gsum", "summarize", "edges.tsv", "--out", "out", "--json", *flags)
        )
        assert files_of(environment) == before
    finally:
        run(tmp_path, "chmod", "-R", "u+w", environment)
    assert (result["supernodes"], result["report"], bool(result["versions"]["spark"])) == (
        2,
        "out/report.html",
        bool(flags),
    )
