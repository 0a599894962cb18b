import json
import re
from collections import Counter

import pytest

import gsum_spark as gs
from gsum_spark.support.progress import collected
from tests.files import scanned
from tests.graphs import edges_of

CAUSES = {
    "blank-endpoint.csv": "line 3 has no target",
    "one-field.txt": "line 3 has one field",
    "header-only.csv": "no edges",
    "cut-short.txt.gz": "ends early",
    "short-of-its-count.mtx": "declares 3 entries, but holds 2",
    "bad-weight.csv": "line 3 has the negative weight",
}


def test_awkward_files(shared, session):
    def rows(path, options):
        if session:
            return scanned(path, session, **options)
        graph = gs.read_graph(path, **options)
        assert graph.directed, path
        return edges_of(graph)

    for name, expected in json.loads((shared / "inputs/expected.json").read_text()).items():
        flags, path = expected.get("args", []), shared / "inputs" / name
        options = {flag.lstrip("-"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        if "refused" in expected:
            with pytest.raises(gs.InputError, match=CAUSES.get(name)):
                gs.read_graph(path, spark=session, **options)
        else:
            assert sorted([str(src), str(dst)] for src, dst in rows(path, options)) == sorted(expected["edges"]), name


EXPORTS_TOLD = {
    "names-with-blanks.edgelist": "hold blanks, so the ends cannot be told apart",
    "ring.csv": "Its column 'row' would fit: say --node-id row",
    "floats-in-one-column.csv": "'10' and '10.0' are taken as two nodes.*--normalize-ids",
    "r-exponents.csv": r"'200000' and '2e\+05' are taken as two nodes.*--normalize-ids",
    "two-spellings.csv": "two Unicode forms of 'Zürich'.*--normalize-ids",
    "all-descending.txt": "every row descends.*undirected graph looks that is listed once",
    "no-mirrors.csv": "no row has a mirror.*undirected graph looks that is listed once",
    "mostly-loops.csv": "4 of 6 rows are loops",
}


def test_what_other_tools_export(shared, session):
    for name, expected in json.loads((shared / "inputs/exports/expected.json").read_text()).items():
        flags, path = expected.get("args", []), shared / "inputs/exports" / name
        options = {flag.lstrip("-"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        options |= {"nodes": path.parent / options["nodes"]} if "nodes" in options else {}
        if "refused" in expected:
            with pytest.raises(gs.InputError, match=EXPORTS_TOLD[name]):
                gs.read_graph(path, spark=session, **options)
        elif "notice" in expected:
            with collected() as notices:
                gs.read_graph(path, spark=session)._inner.tell_loops()
            assert re.search(EXPORTS_TOLD[name], "\n".join(notices)), name
        elif "weights" in expected:
            edges = dict(zip(map(tuple, expected["edges"]), expected["weights"], strict=True))
            assert edges_of(gs.read_graph(path, spark=session, **options)) == edges
        else:
            assert scanned(path, session) == Counter(map(tuple, expected["edges"])), name


@pytest.mark.parametrize(
    ("name", "directed", "nodes", "rows"),
    [
        ("formats/chesapeake.mtx", False, 39, 170),
        ("formats/Ragusa16.mtx", True, 24, 81),
        ("formats/out.foodweb-baydry", True, 128, 2137),
        ("formats/air-routes-small.graphml", True, 47, 1390),
        ("formats/polbooks.gml", False, 105, 441),
        ("formats/USAir97.net", False, 332, 2126),
        ("formats/jazz.graph", False, 198, 2 * 2742),
        ("formats/asoiaf-book1-edges.csv", False, 187, 684),
        ("formats/neo4j", True, 6, 9),
        ("graphs/polblogs.gml.gz", True, 1490, 19_089),
        ("graphs/web-NotreDame.net.gz", True, 325_729, 1_497_135),
        ("graphs/citeseer", True, 3327, 4732),
        ("graphs/tgsum/senate", False, 108, 5140),
    ],
)
def test_published_counts(shared, name, directed, nodes, rows):
    graph = gs.read_graph(shared / "data" / name)
    assert (graph.directed, graph.node_count, graph._inner.rows) == (directed, nodes, rows)
