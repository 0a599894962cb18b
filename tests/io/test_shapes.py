"""Files in other shapes than an edge a line, as other tools export them."""

import io
import json
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gsum_spark as gs
from tests.files import TRIANGLE, read, scanned, told
from tests.graphs import edges_of, ids_of

KARATE = nx.karate_club_graph()
ENDS = np.array(KARATE.edges).T
MATRIX = nx.to_pandas_adjacency(KARATE, dtype=int)
CITIES = nx.Graph([("New York", "Boston"), ("Boston", "San Juan"), ("San Juan", "New York")])
GRID = nx.grid_2d_graph(2, 3)
NODES = [
    {"type": "node", "id": str(node), "labels": ["T"], "properties": {"kind": "ab"[node % 2]}} for node in range(2500)
]
RELATIONSHIPS = [
    {
        "type": "relationship",
        "id": "0",
        "label": "R",
        "properties": {"w": 1},
        "start": {"id": str(u)},
        "end": {"id": str(v)},
    }
    for u, v in TRIANGLE
]
APOC_CSV = '"_id","_labels","kind","_start","_end","_type","w"\n' + "".join(
    [
        *(f'"{node}",":T","{"ab"[node % 2]}",,,,\n' for node in range(2500)),
        *(f',,,"{u}","{v}","R","1"\n' for u, v in TRIANGLE),
    ]
)


def by(write, graph, **options):
    write(stream := io.BytesIO(), graph, **options) if write is np.savetxt else write(
        graph, stream := io.BytesIO(), **options
    )
    return stream.getvalue()


def pairs(edges):
    return {frozenset(map(str, edge)) for edge in edges}


@pytest.mark.parametrize(
    ("graph", "content"),
    [
        *((KARATE, by(nx.write_adjlist, KARATE, delimiter=mark)) for mark in " \t,|"),
        *((graph, by(nx.write_multiline_adjlist, graph)) for graph in (KARATE, CITIES, GRID)),
        (KARATE, "\n".join(nx.generate_multiline_adjlist(KARATE))),
        *((CITIES, by(nx.write_adjlist, CITIES, delimiter=mark)) for mark in "\t,"),
        (GRID, by(nx.write_adjlist, GRID)),
        *((GRID, by(nx.write_edgelist, GRID, delimiter=mark, data=data)) for mark in " ," for data in (True, False)),
        (KARATE, MATRIX.to_csv(index=False)),
        (KARATE, MATRIX.to_csv(index=False, lineterminator=",\n")),
        (nx.relabel_nodes(KARATE, "n{}".format), MATRIX.rename(columns="n{}".format).to_csv(index=False)),
        (
            nx.relabel_nodes(KARATE, lambda node: 7 * node + 9),
            MATRIX.rename(columns=lambda node: 7 * node + 9).to_csv(index=False),
        ),
        (nx.complete_graph(3), "0,2,1\n2,0,3\n1,3,0\n"),
        (KARATE, by(np.savetxt, ENDS, fmt="%d")),
        *((KARATE, pd.DataFrame(ENDS).to_csv(index=index)) for index in (True, False)),
        (KARATE, pd.DataFrame(ENDS, index=["source", "target"]).to_csv()),
        (KARATE, json.dumps(ENDS.tolist())),
        (KARATE, json.dumps({"edge_index": ENDS.tolist()})),
    ],
    ids=lambda value: "" if isinstance(value, nx.Graph) else str(value[-12:]),
)
def test_a_shape_is_told_by_content(tmp_path, graph, content):
    assert pairs(edges_of(read(tmp_path, content))) == pairs(graph.edges)


@pytest.mark.parametrize(
    ("name", "content", "edges", "directed"),
    [
        ("a.sif", "c pp a\na pp b d\ne\n", {"ca": 1, "ab": 1, "ad": 1}, True),
        ("a.sif", "x y\tbinds to\tz\n", {("x y", "z"): 1}, False),
        ("a", "# a\nb 1.5\nc 2\n# b\nc 3\n", {"ab": 1.5, "ac": 2, "bc": 3}, False),
        ("a", "b Second one\na First\n#\nb a cites it\n", {"ba": 1}, True),
        ("a", by(nx.write_multiline_adjlist, nx.Graph([("a", "b", {"weight": 2.5})])), {"ab": 2.5}, False),
        ("a", "digraph{a->b->c;c->{a d}}", {"ab": 1, "bc": 1, "ca": 1, "cd": 1}, True),
        (
            "a",
            '/* c */ strict graph "g" {\n# 1\nrankdir=LR; edge [weight=2]; {a} -- b:p:n -- c; b -- a [weight=5] // z\n'
            'subgraph s { edge [weight=3] c -- d } "x\\"" + "y" -- d [label=<<b>x</b>>] }',
            {"ab": 5, "bc": 2, "cd": 3, ("d", 'x"y'): 2},
            False,
        ),
        (
            "a",
            '# c\n<a:x> <a:p> "b \\" ."@en .\n_:b1 <a:p> <a:\\u00e9>.\n<a:x> <a:p> _:b1 <a:g> . # c\n',
            {("_:b1", "a:é"): 1, ("a:x", "_:b1"): 1},
            True,
        ),
        (
            "a",
            "Trade of 2 ports\n*Vertices 2\n*Arcs\n2 1\n*Permutation p\n*Vertices 2\n2\n1\n*Cluster\n1\n",
            {(2, 1): 1},
            True,
        ),
        (
            "a",
            "%%MatrixMarket matrix coordinate real general\n3 3 3\n1 2 0.0\n2 3 1\n3 1 0.2\n",
            {(2, 3): 1, (3, 1): 0.2},
            True,
        ),
        (
            "a",
            '<graphml><graph edgedefault="directed"><node id="a"><graph edgedefault="undirected"><node id="b"/>'
            '<edge source="b" target="a"/></graph></node><node id="c"/><edge source="a" target="c"/></graph></graphml>',
            {"ab": 1, "ba": 1, "ac": 1},
            True,
        ),
        (
            "a",
            '<gexf><graph><attributes class="edge"><attribute id="weight" title="Weight"/></attributes><edges>'
            '<edge source="a" target="b"><attvalues><attvalue for="weight" value="2.5" start="1"/>'
            '<attvalue for="weight" value="4" start="2"/></attvalues></edge></edges></graph></gexf>',
            {"ab": 6.5},
            False,
        ),
        ("a", 'src,dst,weight\na,b,"$1,200.50"\nb,c,$ 14\n', {"ab": 1200.5, "bc": 14}, False),
        ("a", "src;dst;weight\na;b;1.200,50 €\nb;c;3\xa0€\n", {"ab": 1200.5, "bc": 3}, False),
        ("a", "src,dst,weight\na,b,CHF 1'200\nb,c,1e3\n", {"ab": 1200, "bc": 1000}, False),
    ],
    ids=lambda value: str(value)[-16:],
)
def test_a_format_gives_its_edges_weights_and_direction(tmp_path, name, content, edges, directed):
    graph = read(tmp_path, content, name, weight=None if set(edges.values()) == {1} else "weight")
    assert (edges_of(graph), graph.directed) == ({tuple(ends): weight for ends, weight in edges.items()}, directed)


def test_rows_that_are_no_edges_are_counted(tmp_path):
    assert "1 line whose object is a literal" in told(tmp_path, '<a:x> <a:p> "b" .\n<a:x> <a:p> <a:y> .\n')[1]
    graph, notices = told(tmp_path, "%%MatrixMarket matrix coordinate integer general\n3 3 2\n1 2 0\n2 3 1\n")
    assert edges_of(graph) == {(2, 3): 1} and "1 line with a stored 0" in notices


@pytest.mark.parametrize(
    "content",
    [
        APOC_CSV,
        "\n".join(map(json.dumps, NODES + RELATIONSHIPS)),
        json.dumps(NODES + RELATIONSHIPS),
        json.dumps({"nodes": NODES, "rels": RELATIONSHIPS}),
    ],
    ids=["csv", "lines", "array", "object"],
)
def test_an_export_of_apoc_gives_nodes_and_relationships(tmp_path, session, content):
    graph = read(tmp_path, content, spark=session, weight="w", label="kind")
    assert (edges_of(graph), graph.directed, ids_of(graph)) == (TRIANGLE, True, list(range(2500)))
    assert Counter(graph._inner.labellings["kind"].column().to_pylist()) == {"a": 1250, "b": 1250}


def test_spark_scans_the_shapes_that_tasks_parse(tmp_path, spark):
    for content in (by(nx.write_edgelist, GRID), b'<a:x> <a:p> "b" .\n<a:x> <a:p> <a:y> .\n'):
        (tmp_path / "graph").write_bytes(content)
        assert scanned(tmp_path / "graph", spark) == scanned(tmp_path / "graph") != {}


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (by(nx.write_edgelist, CITIES), {}, "hold blanks, so the ends cannot be told apart"),
        (by(nx.write_edgelist, CITIES, data=False), {}, "if the ids hold blanks"),
        (by(nx.write_adjlist, CITIES), {}, "its ids hold blanks"),
        (
            by(nx.write_multiline_adjlist, KARATE).rsplit(b"\n32 1", 1)[0] + b"\n32 1\n",
            {},
            "another count than its 0 lines",
        ),
        ("a b c\nb c\nc d a\nd\n", {}, "--format adjlist"),
        ("1: 2 3\n2: 3 4\n3: 1 4\n", {}, "--format adjlist"),
        ("1\t2,3\n2\t3,1\n3\t1\n", {}, "--format adjlist"),
        ('node,neighbors\n1,"[2, 3]"\n2,[3]\n', {}, "lists of neighbours"),
        (by(nx.write_edgelist, nx.davis_southern_women_graph(), data=False), {}, "if the ids hold blanks"),
        ("a,b,c,d\n0,1,0,0\nn/a,0,1,0\n1,0,0,1\n0,0,0,0\n", {}, "no sound matrix"),
        ("a,b,c,d\n-,-,-,-\n0,1,0,0\n0,0,1,0\n1,0,0,1\n0,0,0,0\n", {}, "no sound matrix"),
        ("1 2 3\n2 3\n3 1\n", {}, "--format adjlist"),
        (MATRIX.rename(columns="n{}".format)[:20].to_csv(index=False), {}, "cut short. Say --format matrix"),
        (by(np.savetxt, np.vstack([ENDS, ENDS[0] + 1]), fmt="%d"), {}, "--format edgeindex"),
        (json.dumps(MATRIX.to_numpy().tolist()), {}, "rows of a matrix"),
        ("<a:x> <a:p> <a:y> .\n<a:x> <a:p>\n", {}, "line 2 is no statement"),
        ("@prefix a: <a:> .\na:x a:p a:y .\n", {}, "Turtle"),
        ("digraph {\n a -> b", {}, "line 2 is the last.*cut short"),
        ("digraph {\n a -- b }", {}, "line 2 has '--'"),
        ("graph {a} graph {b}", {}, "Keep one"),
        ("a pp\n", {"format": "sif"}, "line 1 has two fields"),
        ("src,dst,w\na,b,$5\nb,c,€3\n", {"weight": "w"}, r"line 2 has the weight '\$5', and .*line 3.*two currencies"),
        ("```csv\na,b\nb,c\n```\n", {}, "Markdown"),
        ("Here is the list:\n\n```\n1,2\n2,3\n```\n", {}, "Markdown fence"),
        ("1,2\n2,3\n3,4\n```\n", {}, "line 4 is a Markdown fence"),
        ("1\xa02\n2\xa03\n", {}, "no-break space"),
        ("1 2\n2 3\n3\xa04\n4 5\n", {}, "line 3 .*no-break space"),
        ("src,dst,my\xa0weight\n1,2,3\n", {"weight": "my weight"}, "no-break space"),
        ("1 2\n2 \x003\n", {}, "line 2 holds a NUL byte"),
    ],
    ids=lambda value: str(value)[-16:],
)
def test_a_refusal_names_the_cause(tmp_path, content, options, cause):
    with pytest.raises(gs.InputError, match=cause):
        read(tmp_path, content, **options)
