"""The examples of the README and the manual run as they stand, and their links lead somewhere."""

import gzip
import logging
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.cli import main
from tests.graphs import planted
from tests.labelled import labelled, molecule

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
WATER = labelled("HOH", [(0, 1, "1"), (1, 2, "1")])


def examples(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[page].read_text())


def commands(page):
    parts = (part for example in examples(page, "sh") for part in re.split(r"\n|&&", example))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.strip().startswith("gsum ")]


def programs(page):
    return [example for example in examples(page, "python") if "airflow" not in example]


@pytest.fixture
def edges(tmp_path, monkeypatch):
    """A folder with every input that an example names."""
    monkeypatch.chdir(tmp_path)
    truth = np.arange(600) % 3
    edges = pd.DataFrame(np.unique(planted(truth, 6000, 0), axis=0), columns=["src", "dst"])
    tables = dict.fromkeys(
        ["edges.csv", "edges.tsv", "edges.parquet", "networks/a.csv", "edges/2030-01-31/a.csv"], edges
    )
    tables |= dict.fromkeys(["later.csv", "tonight.parquet", "networks/b.csv"], edges[20:])
    tables |= dict.fromkeys(["nodes.tsv", "departments.tsv"], pd.DataFrame({"id": range(600), "kind": truth}))
    tables["pairs.csv"], tables["new_edges.csv"] = edges[:5], edges[:5].assign(src=500)
    tables["routes.csv"] = pd.DataFrame({"line": "x", "a": "y", "from": edges["src"], "b": "z", "to": edges["dst"]})
    tables["networks.parquet"] = edges[:9].assign(graph=1, label="1", src_label="H", dst_label="H")
    for name, table in tables.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".parquet"):
            table.to_parquet(name, index=False)
        else:
            table.to_csv(name, sep="\t" if name.endswith(".tsv") else ",", index=False)
    molecules = molecule("water", WATER) + molecule("hydroxyl", labelled("OH", [(0, 1, "1")]))
    for name in ("molecules.sdf", "queries.sdf"):
        Path(name).write_text(molecules)
    Path("molecules.sdf.gz").write_bytes(gzip.compress(molecules.encode()))
    return edges


@pytest.mark.parametrize("page", list(filter(commands, PAGES)))
def test_commands(page, edges, capsys):
    earlier = {"scheduled-runs.md": ["summaries/2030-01-30"], "spectral.md": ["nightly/1", "nightly/2"]}.get(page, [])
    if not any(command[0] == "summarize" for command in commands(page)):
        for folder in ["summary", *earlier]:
            assert main(["summarize", "edges.csv", "--out", folder]) == 0
    Path("nightly.toml").write_text("".join(examples(page, "toml")[:1]))
    for command in commands(page):
        assert main(command) == 0, (command, capsys.readouterr().err)
        assert "--out" not in command or Path(command[command.index("--out") + 1]).exists()


@pytest.mark.parametrize("page", list(filter(programs, PAGES)))
def test_programs(page, edges, spark, monkeypatch, caplog):
    caplog.set_level(logging.WARNING, "gsum_spark")  # restores the level that an example sets
    monkeypatch.setattr(logging, "basicConfig", lambda: None)
    if "summary.save" not in "".join(programs(page)):
        gs.summarize(gs.read_graph(edges)).save("summary")
    names = {"gs": gs, "logging": logging, "spark": spark, "frame": edges, "pairs": edges[:5], "networkx_graph": WATER}
    for program in programs(page):
        exec(program, names)
    assert len(names["summary"].supernodes) == 3


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings], name
