"""`gs.nightly`: the command's job, from Python."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark import cli
from gsum_spark.cli.config import command_keys
from gsum_spark.storage import checkpoints
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.workflows import config
from tests.graphs import planted, tables_of, write_rows

SHIPPED = Path(__file__).parents[2] / "conf" / "nightly.toml"
TRUTH = np.arange(300) % 3


@pytest.fixture(autouse=True)
def nights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for day, truth in [("01", TRUTH), ("02", TRUTH), ("03", np.maximum(TRUTH - 1, 0))]:
        Path(f"edges/2030-01-{day}").mkdir(parents=True)
        write_rows(Path(f"edges/2030-01-{day}/part-0.tsv"), planted(truth, 3000, 0).tolist())


def test_nights_are_compared_an_alert_carries_its_run_and_a_finished_date_is_left_alone():
    first, second = (gs.nightly(SHIPPED, date=day) for day in ("2030-01-01", datetime.date(2030, 1, 2)))
    assert (first.path, first.drift, second.date, second.drift) == ("summaries/2030-01-01", None, "2030-01-02", 0)
    with pytest.raises(gs.Alert, match=r"is above 0\.2") as alert:
        gs.nightly(SHIPPED, date=datetime.datetime(2030, 1, 3, 4, 5))
    run = alert.value.run
    assert (run.already_finished, len(run.summary.supernodes), len(run.diff["merges"])) == (False, 2, 1)
    again = gs.nightly(SHIPPED, date="2030-01-03")
    assert (again.already_finished, again.diff, again.summary.manifest) == (True, run.diff, run.summary.manifest)


def test_python_and_the_command_read_a_file_alike(capsys):
    text = 'graph = "edges/{date}"\nmax-k = 9\nsrc = 1\nquiet = true\n[summarize]\nseed = "4"\n[search]\ntau = 1'
    Path("job.toml").write_text(text)
    flags = ["--config", "job.toml", "--out", "a/{date}", "--date", "2030-01-01", "--k", "2", "--json"]
    assert cli.main(["nightly", *flags]) == 0
    run = gs.nightly("job.toml", date="2030-01-01", out=Path("b/{date}"), k=2)
    assert run.summary.manifest["options"] == json.loads(capsys.readouterr().out)["options"]
    assert tables_of(run.summary) == tables_of(gs.load_summary("a/2030-01-01"))


def test_the_library_knows_the_commands_keys():
    commands = command_keys(cli._app)
    assert commands["nightly"] == {*config.NIGHTLY_FLAGS, *config.SESSION_KEYS}
    assert set(commands) == {"nightly", "summarize", *config.OTHER_COMMANDS}


def test_a_run_that_failed_goes_on_from_its_checkpoints(monkeypatch, caplog):
    monkeypatch.setattr(checkpoints, "WORTH_KEEPING_SECONDS", 0)
    caplog.set_level("INFO", "gsum_spark")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(StoredSummary, "save", lambda *_: 1 / 0)
        gs.nightly(SHIPPED, date="2030-01-01")
    assert "Resuming" not in caplog.text
    assert len(gs.nightly(SHIPPED, date="2030-01-01").summary.supernodes) == 3 and "Resuming" in caplog.text


def test_the_graph_may_be_a_table(session):
    rows = pd.DataFrame(planted(TRUTH, 3000, 0), columns=["src", "dst"])
    graph = session.createDataFrame(rows) if session else rows
    runs = [gs.nightly(graph=graph, out="runs/{date}", date=day, report=False) for day in ("2030-01-01", "2030-01-02")]
    assert (len(runs[1].summary.supernodes), runs[1].drift) == (3, 0)
    assert runs[1].summary.manifest["versions"]["spark"] == (session and session.version)


@pytest.mark.parametrize(
    ("given", "keywords", "message"),
    [
        ({"graph": "g"}, {}, "needs 'out'"),
        ({"maxk": 3}, {}, "Did you mean 'max_k'"),
        ({"nighly": {"k": 3}}, {}, r"Did you mean \[nightly\]"),
        (SHIPPED, {"master": "local"}, "no option 'master'"),
        (SHIPPED, {"k": 2.5}, "k takes a whole number"),
        (SHIPPED, {"overwrite": "no"}, "true or false"),
        (SHIPPED, {"method": "leiden"}, "--method must be one of blocks"),
        (SHIPPED, {"budget": 0.1}, "belongs to --method ksummary"),
        (SHIPPED, {"date": "01/02/2030"}, "--date must be"),
        (SHIPPED, {"out": "{day}"}, "holds {day}"),
        (3, {}, "TOML file or a dict"),
    ],
)
def test_a_slip_is_explained(given, keywords, message):
    with pytest.raises(gs.InputError, match=message):
        gs.nightly(given, **keywords)
