"""The first promise: all that a release offered is still there. Additions pass; removals and changes fail.

A failure here is mended in gsum, never in the recorded files. `record.py` tells how a new release is recorded.
"""

import pyarrow as pa
import pytest

import gsum_spark as gs
from tests.released import interface
from tests.released.record import HERE, RELEASES

pytestmark = pytest.mark.usefixtures("inputs")


def recorded(release, part):
    facts = set(interface.from_text((release / f"{part}.txt").read_text()))
    assert facts
    return facts


def lost_facts(before, present):
    """An argument that was required may become optional, since every call that gave it still works."""

    def required(word):
        return set(word.removeprefix("requires(").removesuffix(")").split(",")) - {""}

    now = {fact[:2]: required(fact[2]) for fact in present if fact[2].startswith("requires(")}
    relaxed = (fact for fact in before if fact[2].startswith("requires(") and fact[:2] in now)
    return sorted(before - present - {fact for fact in relaxed if now[fact[:2]] <= required(fact[2])})


def assert_kept(part, present):
    """The present is described once, for all releases."""
    present = set(present)
    assert RELEASES
    for release in RELEASES:
        if lost := lost_facts(recorded(release, part), present):
            pytest.fail(f"Removed or changed since {release.name}:\n{interface.to_text(lost)}", pytrace=False)


def test_public_names_and_their_arguments():
    assert_kept("python", interface.python_facts())


def test_commands_flags_and_config_keys():
    assert_kept("commands", interface.command_facts())


def test_jobs():
    assert_kept("jobs", interface.job_facts(HERE.parents[1]))


def test_exit_statuses_json_keys_and_columns():
    assert_kept("results", interface.result_facts())


def test_reading_keywords_that_no_signature_shows(release):
    """These methods take `**reading`: the keywords of `read_graph`, or those of `build_index` that concern reading."""

    def keywords(function, *others):
        words = [word for subject, _, word in recorded(release, "python") if subject == function]
        return dict.fromkeys({word.removesuffix("=None") for word in words if word.endswith("=None")} - {*others})

    graph_keywords = keywords("gs.read_graph")
    database_keywords = keywords("gs.build_index", "spark", "summarizer", "shard_edges")
    assert "directed" in graph_keywords and "edge_label" in database_keywords
    assert gs.Graph.from_edges(pa.table({"src": [1], "dst": [2]}), **graph_keywords).edge_count == 1
    gs.build_index("molecules.txt").save("index")
    index = gs.load_index("index")
    index.append("more_molecules.txt", **database_keywords)
    assert len(index) == 6
    assert list(index.search("query.txt", gs.Exact(tau=0), **database_keywords).graph) == ["CCO"]


@pytest.mark.parametrize(
    ("changed", "kept"),
    [
        (lambda graph, k=1, more=None, *, seed=0, most=None: None, True),
        (lambda graph, k=1: None, False),
        (lambda graph, k=2, *, seed=0: None, False),
        (lambda edges, k=1, *, seed=0: None, False),
        (lambda graph, *, k=1, seed=0: None, False),
        (lambda graph, /, k=1, *, seed=0: None, False),
        (lambda graph, more=None, k=1, *, seed=0: None, False),
        (lambda graph, k=1, *, needed, seed=0: None, False),
    ],
)
def test_only_an_optional_argument_counts_as_an_addition(changed, kept, monkeypatch):
    monkeypatch.setattr(gs, "__all__", ["example"])
    monkeypatch.setattr(gs, "example", lambda graph, k=1, *, seed=0: None, raising=False)
    before = set(interface.from_text(interface.to_text(interface.python_facts())))
    monkeypatch.setattr(gs, "example", changed)
    assert (not lost_facts(before, set(interface.python_facts()))) == kept
