import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from gsum_spark.search import page
from tests.labelled import labelled

pytestmark = pytest.mark.slow
MARKUP = "</script><img src=x onerror=alert(1)>"


def marks(card):
    """The edits that are marked in the query's picture, and in the match's."""
    return [
        sorted(
            card.locator(f"figure.{side} .edit").evaluate_all(
                "all => all.map(one => `${one.classList[1]} ${one.tagName}`)"
            )
        )
        for side in ("query", "graph")
    ]


def places(card, side):
    circles = card.locator(f"figure.{side} g circle")
    return np.array(circles.evaluate_all("all => all.map(one => [one.cx.baseVal.value, one.cy.baseVal.value])"))


def test_molecules_are_drawn_alike_with_their_edits(visit, tmp_path):
    table = pd.DataFrame({"id": ["aniline", "benzene", MARKUP], "smiles": ["Nc1ccccc1", "c1ccccc1", "COc1ccccc1"]})
    index = gs.build_index(table.assign(**{MARKUP: ["base", "solvent", MARKUP]}), keep=MARKUP)
    index.search("Oc1ccccc1", gs.Exact(top=3, best_effort=True), page=(path := tmp_path / "page.html"))
    cards = (tab := visit(path)).locator(".match")
    assert cards.locator("h3").all_inner_texts() == ["aniline", MARKUP, "benzene"]
    assert [marks(cards.nth(at)) for at in range(3)] == [
        [["relabel circle"], ["relabel circle"]],
        [[], ["insert circle", "insert line"]],
        [["delete circle", "delete line"], []],
    ]
    assert "Proved rank 1 · 1 edit" in cards.first.inner_text()
    assert cards.first.locator("li").text_content() == "Relabel atom 0: O to N"
    mine, theirs = places(cards.first, "query"), places(cards.first, "graph")
    assert np.linalg.norm(mine[:, None] - theirs, axis=2).min(axis=1).max() < 1
    nearest = np.sort(np.linalg.norm(mine[:, None] - mine, axis=2))[:, 1]
    assert nearest == pytest.approx(30, abs=2)
    assert cards.first.locator("figure.query .aromatic").count() == 6
    tab.go(find="SOLVENT")
    assert cards.locator("h3").all_inner_texts() == ["benzene"]
    assert not tab.resized({"width": 360, "height": 700}).sticking_out()


def test_directed_pairs_of_gbda_and_graphs_that_cannot_be_drawn(visit, tmp_path):
    arc, long = (
        labelled("ABC", [(0, 1, MARKUP), (1, 2, "x")], directed=True),
        nx.path_graph(page.MAX_NODES + 1, nx.DiGraph),
    )
    turned = labelled("ABC", [(1, 0, MARKUP), (1, 2, "x")], directed=True)
    index = gs.build_index([arc, turned, long, long, nx.DiGraph(), nx.DiGraph()], directed=True)
    index.search(index, gs.Gbda(tau=2), page=(path := tmp_path / "page.html"))
    cards = visit(path).locator(".match")
    assert (cards.count(), marks(cards.first)) == (3, [["delete line"], ["insert line"]])
    assert cards.first.locator("polygon").count() == 4 and "Probability 1" in cards.first.inner_text()
    assert "too large to draw" in cards.nth(1).inner_text()


def test_many_answers_are_paged_and_the_rest_is_told_of(visit, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MAX_MATCHES", 13)
    index = gs.build_index({at: "C" * at for at in range(1, 16)})
    index.search({"a": "C", "b": "CC", "c": "N"}, gs.Exact(top=15), page=(path := tmp_path / "page.html"))
    tab = visit(path)
    assert "39 of the 45 answers" in tab.inner_text("main") and "Page 1 of 3" in tab.inner_text("#pages")
    tab.click("text=Next")
    assert (tab.inner_text("#queries h2"), tab.locator(".match").count()) == ("Query b", 13)
    index.search("N" * 40, gs.Exact(tau=1), page=path)
    assert "There are no answers." in visit(path).inner_text("main")
