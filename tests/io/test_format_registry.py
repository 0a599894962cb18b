import gzip
import subprocess
import sys

import networkx as nx
import pytest

import gsum_spark as gs
from gsum_spark.engine.session import engine_for
from gsum_spark.io.database.contract import DatabaseFormat
from gsum_spark.io.database.options import DatabaseOptions, option_names
from gsum_spark.io.database.reader import find_database
from gsum_spark.io.format_registry import DATABASE_FORMATS, GRAPH_FORMATS, load_format
from gsum_spark.io.formats.contract import GraphFormat
from gsum_spark.io.formats.sources import find_files
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import ReadOptions
from gsum_spark.support.options import flags_of
from tests import labelled
from tests.files import WRITERS, read, sample_graph
from tests.graphs import edges_of
from tests.io.database.test_formats import WATER, gxl, write


def _lines(lines):
    return "\n".join(lines).encode()


MORE_WRITERS = {
    "text": lambda graph: _lines(nx.generate_edgelist(graph, data=False)),
    "tsv": lambda graph: _lines(nx.generate_edgelist(graph, "\t", data=False)),
    "adjlist": lambda graph: _lines(nx.generate_adjlist(graph)),
    "edgeindex": lambda graph: _lines(",".join(map(str, ends)) for ends in zip(*graph.edges, strict=True)),
    "ntriples": lambda graph: _lines(f"<x:{src}> <x:p> <x:{dst}> ." for src, dst in graph.edges),
    "dot": lambda graph: _lines(["graph {", *(f"{src} -- {dst}" for src, dst in graph.edges), "}"]),
    "sif": lambda graph: _lines(f"{src} pp {dst}" for src, dst in graph.edges),
    "lgl": lambda graph: _lines(
        f"# {line}".replace(" ", "\n").replace("#\n", "# ") for line in nx.generate_adjlist(graph)
    ),
    "tgf": lambda graph: _lines([*map(str, graph), "#", *nx.generate_edgelist(graph, data=False)]),
}
DATABASES = {
    "tve": {"a": labelled.tve({"water": WATER})},
    "sdf": {"a": labelled.molecule("water", WATER)},
    "smiles": {"a": "smiles\nCCO\n"},
    "gxl": {"a": gxl(WATER)},
    "tudataset": {"W_A.txt": "1, 2\n2, 3\n", "W_graph_indicator.txt": "1\n1\n1\n"},
    "table": {"a": "graph,src,dst\nwater,1,2\nwater,2,3\n"},
    "edges": {"a": "1 2\n2 3\n"},
}


def test_a_new_format_is_one_module_and_one_line(tmp_path, monkeypatch):
    with pytest.raises(gs.InputError, match="--format must be one of"):
        read(tmp_path, "a>b\n", format="arrows")
    monkeypatch.setitem(GRAPH_FORMATS, "arrows", "tests.io.toy_format:ARROWS")
    graphs = [
        read(tmp_path, "a>b\nb>c\n", format="arrows"),
        read(tmp_path, "ARROWS\na>b\nb>c\n"),
        read(tmp_path, gzip.compress(b"a>b\nb>c\n"), "edges.arrows.gz"),
    ]
    assert [(edges_of(graph), graph.directed) for graph in graphs] == [({("a", "b"): 1, ("b", "c"): 1}, True)] * 3


@pytest.mark.parametrize("name", GRAPH_FORMATS)
def test_every_format_of_graphs_is_listed_detected_and_read(tmp_path, name):
    assert isinstance(load_format(GRAPH_FORMATS[name]), GraphFormat)
    assert name in flags_of(ReadOptions)["format"].help
    graph, file = sample_graph(False), f"graph.{name}" if name in ("adjlist", "sif") else "graph"
    named = read(tmp_path, (WRITERS | MORE_WRITERS)[name](graph), file, format=name)
    assert nx.is_isomorphic(nx.Graph(list(edges_of(named))), nx.Graph(graph.edges))
    assert edges_of(gs.read_graph(tmp_path / file)) == edges_of(named)
    detected = find_files(str(tmp_path / file), engine_for(None), Hints()).format_name
    assert detected == ("text" if name in ("csv", "tsv", "matrix", "edgeindex") else name)


@pytest.mark.parametrize("name", DATABASE_FORMATS)
def test_every_format_of_databases_is_listed_detected_and_read(tmp_path, name):
    declaration, path = load_format(DATABASE_FORMATS[name]), write(tmp_path, DATABASES[name])
    assert isinstance(declaration, DatabaseFormat)
    assert set(declaration.options) <= set(option_names())
    assert name in flags_of(DatabaseOptions)["format"].help
    assert find_database(path, engine_for(None), DatabaseOptions()).format == name
    [(nodes, edges)] = labelled.read(path, format=name).values()
    assert (len(nodes), len(edges)) == (3, 2)


def test_the_formats_are_listed_without_arrow_or_numpy():
    code = "import sys, gsum_spark.io.database.options; print({'pyarrow', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
