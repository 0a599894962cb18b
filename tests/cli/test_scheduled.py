import json
import os
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from tests.graphs import planted, stable_ids_of, write_rows

SHIPPED = Path(__file__).parents[2] / "conf" / "nightly.toml"
TRUTH = np.arange(300) % 3


def night(day, truth=TRUTH, seed=0):
    Path("edges", day).mkdir(parents=True)
    write_rows(Path("edges", day, "part-0.tsv"), planted(truth, 3000, seed).tolist())


def manifest_of(folder):
    return gs.load_summary(folder).manifest


def files_in(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*")}


def test_nights_by_the_shipped_file(gsum):
    night("2030-01-01"), night("2030-01-02"), night("2030-01-04", np.maximum(TRUTH - 1, 0), 1)
    status, out, err = gsum(f"nightly --config {SHIPPED} --date 2030-01-01")
    assert status == 0 and "this is the first" in err and "Report: summaries/2030-01-01/report.html" in out
    status, out, _ = gsum(f"nightly --config {SHIPPED} --date 2030-01-02")
    assert status == 0 and "No drift." in out and "3 blocks kept" in out
    assert gsum(f"nightly --config {SHIPPED} --date 2030-01-03")[0] == 2  # its edges never came

    status, out, err = gsum(f"nightly --config {SHIPPED} --date 2030-01-04 --json")
    result = json.loads(out)
    assert status == 3 and "is above 0.2" in err and len(result["diff"]["merges"]) == 1
    assert result["diff"] == json.loads(Path("summaries/2030-01-04/diff.json").read_text())
    assert (result["date"], result["diff"]["old"]["date"]) == ("2030-01-04", "2030-01-02")
    assert Path("summaries/2030-01-04/diff.html").exists()

    shutil.rmtree("edges")
    before = files_in("summaries")
    status, out, _ = gsum(f"nightly --config {SHIPPED} --date 2030-01-04 --json")
    assert (status, json.loads(out)["already_finished"], files_in("summaries")) == (0, True, before)


def test_the_previous_run_is_the_newest_finished_before_this_one(gsum):
    Path("job.toml").write_text('graph = "edges/{date}"\nout = "runs/{date:%Y/%m/%d}/friends"\nreport = false')
    more = np.append(TRUTH, [3] * 60)
    for day, truth in [("2030-01-01", TRUTH), ("2030-01-09", more), ("2030-01-05", more), ("2030-01-10", more)]:
        night(day, truth)
        if day == "2030-01-05":  # neither a run that was cut off, nor another job's
            shutil.copytree("runs/2030/01/01/friends", "runs/2030/01/04/friends", ignore=lambda *_: ["manifest.json"])
            assert gsum("summarize edges.tsv --out runs/2030/01/04/other --no-report")[0] == 0
        assert gsum(f"nightly --config job.toml --date {day}")[0] == 0
    folders = [f"runs/2030/01/{day}/friends" for day in ("09", "05", "10")]
    assert [manifest_of(folder)["previous"]["path"][-10:-8] for folder in folders] == ["01", "01", "09"]
    assert [stable_ids_of(gs.load_summary(folder))[300] for folder in folders] == [3, 4, 3]
    assert manifest_of(folders[2])["next_stable_id"] == 5

    for day in ("01", "05"):  # later runs know their blocks by these ids
        before = stable_ids_of(gs.load_summary(folder := f"runs/2030/01/{day}/friends"))
        assert gsum(f"nightly --config job.toml --date 2030-01-{day} --overwrite")[0] == 0
        assert stable_ids_of(gs.load_summary(folder)) == before
    night("2029-12-31")
    assert gsum("nightly --config job.toml --date 2029-12-31")[0] == 0
    assert set(gs.load_summary("runs/2029/12/31/friends").nodes.to_pandas().stable_id) == {5, 6, 7}
    assert "3 blocks went on under another stable id" in gsum(f"diff runs/2029/12/31/friends {folders[0]}")[1]


def test_runs_without_dates_go_by_age_and_keep_their_direction(gsum):
    for age, name in enumerate("ba"):
        assert gsum(f"summarize edges.tsv --out runs/{name} --directed --model poisson --no-report")[0] == 0
        os.utime(f"runs/{name}/manifest.json", (0, 1000 + age))
    assert gsum("shard edges.tsv --out shards --directed")[0] == 0
    for command in ("edges.tsv --out new --previous runs", "shards --out new --previous new --overwrite"):
        result = json.loads(gsum(f"summarize {command} --json")[1])
        assert (result["directed"], result["options"]["model"]) == (True, "poisson")
        assert result["previous"]["path"].endswith(("runs/a", "new"))


def test_other_methods_run_nightly_too(gsum):
    for method, compared in [("ksummary --k 2", True), ("lossless", False)]:
        for day in ("2030-01-01", "2030-01-02"):
            status, out, _ = gsum(f"nightly edges.tsv --out {method[0]}/{{date}} --date {day} --method {method}")
        assert (status, "No drift." in out) == (0, compared)


def test_diff_classify_report_and_export(gsum):
    night("a"), night("b", np.append(np.where(np.arange(300) % 6 == 0, 3, TRUTH), [1] * 30), 1)
    gsum("summarize edges/a --out a --no-report"), gsum("summarize edges/b --out b --previous a")
    status, out, _ = gsum("diff a b --fail-above 0.05 --out diff.html --nodes-out moved.tsv")
    assert status == 3 and "split into" in out and "grew from 100 to 130 nodes" in out
    assert len(pd.read_csv("moved.tsv", sep="\t")) == 50 and Path("diff.html").exists()
    assert [gsum(f"diff {pair}")[0] for pair in ("a b", "a a --fail-above 0", "a b --fail-above 0.9")] == [0, 0, 0]

    status, out, _ = gsum("classify a edges/b --out placed.csv")
    placed = pd.read_csv("placed.csv")
    assert "Placed 30 new nodes" in out and set(placed.stable_id[placed.new]) == {placed.stable_id[1]}

    written = Path("b/report.html").read_bytes()
    assert gsum("report b")[1] == "Report: b/report.html\n" and Path("b/report.html").read_bytes() == written
    assert not Path("a/report.html").exists() and gsum("report a --out a.html")[0] == 0
    assert gsum("export b --out b.gexf")[1].startswith("Wrote 4 supernodes")
    assert gsum("summarize edges/a --out b --overwrite --no-report")[0] == 0 and not Path("b/report.html").exists()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("diff one one --fail-above 5", "0.05"),
        ("diff one missing", "missing does not exist"),
        ("report one --out one/manifest.json --overwrite", ".html"),
        ("summarize edges.tsv --out two --previous typo", "typo does not exist"),
        ("summarize edges.tsv --out two --previous one --directed", "--undirected"),
        ("summarize edges.tsv --out two --previous one --method lossless", "belongs to --method blocks"),
        ("nightly edges.tsv --out one --date 2030-01-02", "holds the run of 2030-01-01"),
        ("nightly edges.tsv --out {Date}", "holds {Date}"),
        ("nightly edges.tsv --out two --fail-above 0.1", "runs to compare"),
        ("nightly edges.tsv --out two --date 2030-02-30", "--date"),
        ("nightly --config missing.toml", "missing.toml cannot be read"),
    ],
)
def test_slips_get_one_message(gsum, command, message):
    gsum("summarize edges.tsv --out one --date 2030-01-01 --no-report")
    status, out, err = gsum(f"{command} --quiet")
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err and not Path("two").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_holds_any_option_and_flags_overrule_it(gsum, encoding):
    lines = [
        "quiet = true",
        "json = true",
        "[summarize]",
        'graph = "edges.tsv"',
        'out = "é{date-1:%Y%m%d}"',
        "max-k = 1",
    ]
    lines += [
        "seed = 3",
        "directed = true",
        "src = 1",
        'dst = "dst"',
        "[show]",
        "top = 0",
        "[conf]",
        "spark.ui.enabled = false",
    ]
    Path("job.toml").write_text("\r\n".join(lines), encoding)
    status, out, err = gsum("summarize --config job.toml --seed 4 --undirected --date 2030-03-01")
    result = json.loads(out)
    assert (status, err, result["path"], result["directed"]) == (0, "", "é20300228", False)
    assert (result["options"]["seed"], result["options"]["max_k"], result["date"]) == (4, 1, "2030-03-01")
    assert json.loads(gsum("show é20300228 --config job.toml")[1])["largest"] == []
    started = date.today().isoformat()
    assert (
        started
        <= json.loads(gsum("summarize --config job.toml --k 2 --out {date}")[1])["path"]
        <= date.today().isoformat()
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("maxk = 3", "Did you mean 'max_k'?"),
        ('output = "x"', "Did you mean 'out'?"),
        ("undirected = true", "directed = false"),
        ("no_header = true", "header = false"),
        ("tau = 3", "under [search]"),
        ("[search]\ntaux = 3", "Did you mean 'tau'?"),
        ("[sumarize]\nk = 3", "Did you mean [summarize]?"),
        ("k = true", "k takes text or a number"),
        ("k = [1, 2]", "k takes text or a number"),
        ('k = "many"', "job.toml"),
        ('overwrite = "no"', "true or false"),
        ('nodes = "{today}.csv"', "holds {today}"),
        ("max_k = 3\nmax-k = 4", "twice"),
        ("seed: 3", "line 3"),
    ],
)
def test_a_faulty_config_names_the_cure(gsum, line, message):
    Path("job.toml").write_text(f'graph = "edges.tsv"\nout = "out"\n{line}\n')
    status, _, err = gsum("summarize --config job.toml")
    assert (status, err.count("\n")) == (2, 1) and message in err


def lasting_ids(old, new):
    """Apply the rule for stable ids to two tables of nodes. Return the id that each lasting new block must have."""
    shared = pd.crosstab(old.supernode.rename("old"), new.supernode.rename("new"))  # of the nodes that both have
    old_sizes, new_sizes = old.supernode.value_counts(), new.supernode.value_counts()
    old_ids = old.groupby("supernode").stable_id.first()
    return {
        block: old_ids[earlier]
        for block, earlier in shared.idxmax().items()
        if shared.loc[earlier].idxmax() == block
        and 5 * shared.loc[earlier, block] >= min(old_sizes[earlier], new_sizes[block])
    }


@pytest.mark.slow
def test_college_messages_month_by_month(gsum, shared):
    """At most a quarter of a month's links were there the month before, so few blocks last, and at times none.

    In July all earlier blocks merge into one, which is then split anew, and most other months are fitted afresh. Which
    blocks last then depends on the seed, and even on the rounding of a cost. So the blocks that keep their ids are
    compared with the rule for stable ids, and not with a fixed list.
    """
    messages = pd.read_csv(shared / "data/graphs/CollegeMsg.txt.gz", sep=" ", names=["src", "dst", "time"])
    months = messages.groupby(pd.to_datetime(messages.time, unit="s").dt.strftime("%Y-%m"))
    Path("job.toml").write_text('graph = "{date:%Y-%m}.csv"\nout = "runs/{date:%Y-%m}"\nprevious = "runs"')
    before, used, lasted, refitted = None, set(), 0, 0
    for month, rows in months:
        rows.to_csv(f"{month}.csv", index=False)
        status, out, _ = gsum(f"nightly --config job.toml --date {month}-01 --json")
        result, nodes = json.loads(out), gs.load_summary(f"runs/{month}").nodes.to_pandas().set_index("id")
        assert status == 0 and Path(result["report"]).exists() and set(nodes.index) == {*rows.src, *rows.dst}
        if before is not None:
            diff, lasting, both = result["diff"], lasting_ids(before, nodes), before.index.intersection(nodes.index)
            ids = nodes.groupby("supernode").stable_id.first()
            assert ids[ids.isin(used)].to_dict() == lasting  # so no other block has an id that was ever used
            assert {(pair["old"], pair["new"]) for pair in diff["matched"]} == {(own, own) for own in lasting.values()}
            assert diff["nodes"]["kept"] == (before.stable_id[both] == nodes.stable_id[both]).sum()
            assert diff["nodes"]["added"] == len(nodes) - len(both) and 0 < diff["drift"] <= 1
            lasted += bool(lasting)
            if len(both) < 0.75 * len(nodes):  # then a fresh fit is tried too, and wins if it is 0.5% shorter
                fresh = gs.summarize(gs.read_graph(f"{month}.csv")).manifest["metrics"]["bits"]
                assert fresh >= 0.995 * result["metrics"]["bits"]
                refitted += 1
        before, used = nodes, used | set(nodes.stable_id)
    assert (len(months), refitted) == (7, 4)
    assert lasted >= 5  # with seeds 0 to 9, some block lasts in five or all of the six later months
