"""The package as users install it: in a new environment, far from the checkout, on the oldest and the newest Python."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.graphs import communities, rows_of, write_rows

ROOT = Path(__file__).parents[2]


def run(folder, *command, status=0):
    variables = {
        name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "PYSPARK", "SPARK"))
    }
    variables["PYTHONPYCACHEPREFIX"] = str(folder / "bytecode")  # This keeps it out of the environment.
    done = subprocess.run(list(map(str, command)), cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def files_of(folder):
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


@pytest.fixture(scope="module", params=[("oldest", "wheel"), ("newest", "git")], ids="-".join)
def folder(request, tmp_path_factory):
    """A folder that holds a graph, and an environment in which gsum is installed and which is then made read-only."""
    (age, source), folder = request.param, tmp_path_factory.mktemp("install")
    python = run(folder, ROOT / "tests/install/find_python", age).stdout.strip()
    run(folder, python, "-m", "venv", "environment")
    package = next(ROOT.glob("dist/*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    # Compiling the bytecode of all dependencies would take longer than installing them.
    run(folder, "environment/bin/pip", "--quiet", "--disable-pip-version-check", "install", "--no-compile", package)
    write_rows(folder / "edges.tsv", rows_of(communities([20, 30])[0]))
    run(folder, "chmod", "-R", "a-w", "environment")
    yield folder
    run(folder, "chmod", "-R", "u+w", "environment")
    shutil.rmtree(folder)


def gsum(folder, *arguments, status=0):
    return run(folder, folder / "environment/bin/gsum", *arguments, status=status)


@pytest.mark.parametrize(("out", "flags"), [("in-process", []), ("on-spark", ["--master", "local[2]"])])
def test_the_main_job_runs_from_a_read_only_install(folder, out, flags):
    (folder / "job.toml").write_text(f'graph = "edges.tsv"\n[summarize]\nout = "{out}"\n')
    before = files_of(folder / "environment")  # root may write all the same
    done = gsum(folder, "summarize", "--config", "job.toml", "--json", *flags)
    assert files_of(folder / "environment") == before
    assert "could not be cached" not in done.stderr
    result = json.loads(done.stdout)
    assert (result["supernodes"], result["report"]) == (2, f"{out}/report.html")
    assert bool(result["versions"]["spark"]) == bool(flags)


def test_help_lists_commands_and_flags(folder):
    assert "summarize" in gsum(folder, "--help").stdout
    assert {"--out", "--method", "--master", "--directed"} <= set(gsum(folder, "summarize", "--help").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        ("summarise", "summarise"),
        ("summarize edges.tsv", "--out"),
        ("summarize edges.tsv --out unused --colour", "--colour"),
        ("summarize edges.tsv --out unused --seed many", "many"),
        ("summarize edges.tsv --out unused --method guess", "guess"),
        ("summarize --config edges.tsv", "edges.tsv is not TOML"),
    ],
)
def test_a_wrong_command_gets_one_line_and_status_2(folder, arguments, culprit):
    done = gsum(folder, *arguments.split(), status=2)
    [line] = done.stderr.splitlines()
    assert line.startswith("gsum: ") and culprit in line
    assert not done.stdout
