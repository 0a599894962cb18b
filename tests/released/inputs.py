"""Tiny inputs, and public ways to run gsum on them. Releases were recorded from these inputs, so none may change."""

import io
import shlex
from contextlib import redirect_stderr, redirect_stdout
from itertools import combinations, product
from typing import NamedTuple

import pyarrow as pa

import gsum_spark as gs
from gsum_spark.cli import main


class Run(NamedTuple):
    status: int
    output: str
    errors: str


def gsum(command):
    """Run a command line in this process, in the current folder."""
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
        status = main(shlex.split(command))
    return Run(status, output.getvalue(), errors.getvalue())


def succeed(command):
    """Run a command that must succeed, and return its standard output."""
    run = gsum(command)
    assert run.status == 0, f"gsum {command}: {run.errors}"
    return run.output


def graph_of(rows):
    """The undirected graph of these pairs of ids."""
    src, dst = zip(*rows, strict=True)
    return gs.read_graph(pa.table({"src": src, "dst": dst}), directed=False)


def rows_of(table, *columns):
    return sorted(tuple(row[column] for column in columns) for row in table.to_arrow().to_pylist())


def rows_of_graph(graph):
    """A graph's rows with all their columns. A lossless summary is the one public way to them."""
    restored = gs.summarize(graph, gs.Lossless()).restore()
    return rows_of(restored, *restored.to_arrow().column_names)


def stable_ids_of(summary):
    """Each node's id with the stable id of its supernode."""
    stable = dict(rows_of(summary.supernodes, "id", "stable_id"))
    return {node: stable[supernode] for node, supernode in rows_of(summary.nodes, "id", "supernode")}


def members(letter, size):
    return [f"{letter}{number:02}" for number in range(size)]


def cliques(*groups):
    """The rows of a clique on each group of nodes, and of a path through the first node of each."""
    inside = [pair for group in groups for pair in combinations(group, 2)]
    return inside + [(groups[at][0], groups[at + 1][0]) for at in range(len(groups) - 1)]


A, B, C, D, E, F = map(members, "abcdef", (16, 14, 12, 10, 18, 20))
EDGES = cliques(A, B, C, D)
# Against EDGES, block a splits, c and d merge, b grows, and e appears.
CHANGED = cliques(A[:8], A[8:], members("b", 18), C + D, E)
# Against EDGES, block a shrinks and gives b a node, c loses half of its edges, and d vanishes.
THINNED = cliques(A[:12], [*B, A[12]]) + list(combinations(C, 2))[::2]
# On the second night, d vanishes and e appears. On the third, f appears, and is the largest.
NIGHTS = {"2030-01-01": EDGES, "2030-01-02": cliques(A, B, C, E), "2030-01-03": cliques(A, B, C, E, F)}
# Each of three groups of eight integer ids points to the next, with weights.
ARCS = [
    (src, dst, 1 + src // 8 + src * dst % 2)
    for src, dst in product(range(24), repeat=2)
    if dst // 8 == (src // 8 + 1) % 3
]
# A directed multigraph, with a loop and a repeated row.
REPEATS = [(src, dst) for src, dst, _ in ARCS] + [(0, 8), (5, 5)]
# Users 0 to 15 buy items 0 to 11, so the same id stands on both sides.
PURCHASES = [(user, item) for user, item in product(range(16), range(12)) if user // 8 == item // 6]
# Molecules are paths of atoms, and are named by them.
MOLECULES, MORE_MOLECULES = ["CCO", "CCN", "CCCO", "NCCCCN"], ["COC", "CCCCCO"]

_TABLES = {
    "edges.tsv": [("src", "dst"), *EDGES],
    "changed.tsv": [("src", "dst"), *CHANGED],
    "thinned.tsv": [("src", "dst"), *THINNED],
    "arcs.tsv": [("src", "dst", "amount"), *ARCS],
    "repeats.tsv": [("src", "dst"), *REPEATS],
    "purchases.tsv": [("src", "dst"), *PURCHASES],
    "bad_row.tsv": [("src", "dst"), *EDGES, ("lonely",)],
    "labels.tsv": [("id", "letter", "parity"), *((node, node[0], int(node[1:]) % 2) for node in A + B + C + D)],
    "thirds.tsv": [("id", "third"), *((node, node // 8) for node in range(25))],  # node 24 has no edge
    "unknown.tsv": [("src", "dst"), ("a01", "b01"), ("a02", "b02")],
    "some.tsv": [("id",), ("a00",), ("a01",)],
    "others.tsv": [("id",), ("b00",), ("b01",)],
    "questions.txt": [("degree", "a00"), ("adjacency", "a00", "b00")],
    "networks/four.tsv": [("src", "dst"), *EDGES],
    "networks/two.tsv": [("src", "dst"), *cliques(A, B)],
    **{f"nights/{date}.tsv": [("src", "dst"), *rows] for date, rows in NIGHTS.items()},
}
_NIGHTLY = """
graph = "nights/{date}.tsv"
out = "series/{date}"
previous = "series"
directed = false

[summarize]
report = false
shard-edges = 1000

[diff]
fail_above = 1

[conf]
"spark.executor.memory" = "1g"
"""


def _tve(molecules):
    for atoms in molecules:
        yield f"t # {atoms}\n"
        yield from (f"v {at} {atom}\n" for at, atom in enumerate(atoms))
        yield from (f"e {at} {at + 1} 1\n" for at in range(len(atoms) - 1))


def write_inputs(folder):
    texts = {name: "".join("\t".join(map(str, row)) + "\n" for row in rows) for name, rows in _TABLES.items()}
    texts |= {
        "nightly.toml": _NIGHTLY,
        "molecules.txt": "".join(_tve(MOLECULES)),
        "more_molecules.txt": "".join(_tve(MORE_MOLECULES)),
        "query.txt": "".join(_tve(["CCO"])),
        "pair.gml": 'graph [ node [ id 1 kind "x" ] node [ id 2 kind "y" ] edge [ source 1 target 2 ] ]\n',
    }
    for name, text in texts.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
