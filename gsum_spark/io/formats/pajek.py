"""Pajek networks: edges, arcs, their lists or a matrix, and the partitions of a project. No library reads all those."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.compression import split_lines, with_line_feeds
from gsum_spark.io.formats.contract import GraphFormat, starts_with
from gsum_spark.io.formats.document import DIRECTED, DIRECTION, UNDIRECTED, GraphDocument, Tokens, document_opener
from gsum_spark.io.source import miscounted, require_plausible
from gsum_spark.io.values import NUMBER, as_text, matches
from gsum_spark.support.arrays import Ints

_START = (
    rb"(?i)([%#][^\n]*\n|\s)*(\*(vertices|network)\b|([^\n]*\n){1,10}[ \t]*\*vertices[ \t]+\d)"  # perhaps under a title
)
_BY_VERTEX = ("partition", "vector", "permutation")  # sections of a project that have a value for each vertex
_DIRECTIONS = {"arcs": DIRECTED, "links": DIRECTED, "edges": UNDIRECTED, "arcslist": DIRECTED, "edgeslist": UNDIRECTED}


class _PajekNetwork:
    def __init__(self, name: str) -> None:
        self.document, self.count, self.left = GraphDocument(name), -1, 0
        self.document.edges.defaults["weight"] = "1"
        self.columns: dict[str, tuple[Ints, pa.Array]] = {}  # by attribute: nodes, and their values

    def vertices(self, line: int, rest: str, words: Tokens) -> None:
        if self.count >= 0:
            raise self.document.fault(line, "starts a second network. Keep one in a file.")
        if not (counts := re.match(r"(\d{1,18})(?:\s+(\d{1,18}))?\s*$", rest)):
            raise self.document.fault(line, "should give the number of vertices. Mend it.")
        self.count, self.left = int(counts[1]), int(counts[2] or 0)
        if self.left > self.count:
            raise self.document.fault(line, "declares more vertices of the first kind than in all. Mend it.")
        words.nodes(np.flatnonzero(words.positions == 0), self.count)
        named = np.flatnonzero(words.positions == 1)
        if len(named):
            self.columns["label"] = words.nodes(named - 1, self.count), words.text.take(named)

    def pairs(self, direction: str, rest: str, words: Tokens) -> None:
        firsts = np.flatnonzero(words.positions == 0)
        if (short := words.widths < 2).any():
            raise self.document.fault(words.lines[firsts[short.argmax()]], "has one field, so no target. Mend it.")
        if rest.isdecimal() and len(rest) < 19 and int(rest) != len(firsts):
            raise miscounted(self.document.name, int(rest), len(firsts), "edge")
        thirds = words.text.take(pa.array(firsts + 2, mask=words.widths < 3))
        drawing = matches(thirds, r"^(?i:w|c|p|s|a|ap|l|lp|lr|lphi|lc|la|fos|font|[hak][12])$")  # no weight came first
        weights = pc.if_else(drawing, None, thirds).fill_null("1")
        self.add(
            words.lines[firsts],
            words.nodes(firsts, self.count),
            words.nodes(firsts + 1, self.count),
            direction,
            weights,
        )

    def lists(self, direction: str, words: Tokens) -> None:
        nodes, others = words.nodes(np.arange(len(words.rows)), self.count), np.flatnonzero(words.positions > 0)
        self.add(words.lines[others], nodes[others - words.positions[others]], nodes[others], direction)

    def matrix(self, words: Tokens) -> None:
        height, width = (self.left, self.count - self.left) if self.left else (self.count, self.count)
        if len(words.rows) != height * width:
            raise miscounted(self.document.name, height * width, len(words.rows), "cell")
        if (bad := ~matches(words.text, NUMBER)).any():
            raise self.document.fault(words.lines[bad.argmax()], "has a cell that is no number. Mend it.")
        cells = np.flatnonzero(matches(words.text, r"^[^eE]*[1-9]"))
        src, dst = np.divmod(cells, max(width, 1))
        self.add(words.lines[cells], src + 1, dst + 1 + self.left, None, words.text.take(cells))
        self.document.declared = replace(self.document.declared, matrix=True)

    def add(self, lines: Ints, src: Ints, dst: Ints, direction: str | None, weights: pa.Array | None = None) -> None:
        columns = {"source": pa.array(src), "target": pa.array(dst)}
        columns["weight"] = pa.repeat("1", len(src)) if weights is None else weights
        self.document.edges.extend(
            columns | ({DIRECTION: pa.repeat(direction, len(src))} if direction and len(src) else {}), lines
        )

    def finished(self) -> GraphDocument:
        document = self.document
        require_plausible(document.name, self.count, document.edges.count)
        document.nodes.extend({"id": pa.array(np.arange(self.count) + 1)})
        for name, (nodes, values) in self.columns.items():
            places = np.full(self.count, -1)
            places[nodes - 1] = np.arange(len(nodes))
            document.nodes.put(name, values.take(pa.array(places, mask=places < 0)))
        if 0 < self.left < self.count:
            document.right = np.arange(self.count) >= self.left
        return document


def read_pajek(name: str, content: bytes) -> GraphDocument:
    lines, network = as_text(split_lines(with_line_feeds(content))), _PajekNetwork(name)
    data, fault, column = ~matches(lines, r"^\s*([%#]|$)"), network.document.fault, None
    starts = np.flatnonzero(matches(lines, r"^\s*\*")).tolist()
    if not starts or matches(lines[: starts[0]], r"^\s*\d+\s+\d+(\s+[\d.]+)?\s*$").any():
        raise fault(int(data.argmax()) + 1, "should be *Vertices, as Pajek starts. Check --format.")
    if data[: starts[0]].any():
        title = lines[int(data.argmax())].as_py().strip()[:60]
        network.document.remarks.append(f"Skipped the title at the top of {name}, from {title!r} on.")
    for start, end in pairwise([*starts, len(lines)]):
        word, rest = (*lines[start].as_py().strip()[1:].split(None, 1), "", "")[:2]
        body, word = start + 1 + np.flatnonzero(data[start + 1 : end]), word.lower()
        words = Tokens(name, lines.take(body), body + 1, quotes=True)
        if word in ("network", *_BY_VERTEX) and not len(body):
            column = None if word == "network" else re.sub(r"\.(clu|vec|per)$", "", rest.strip('"')) or word
        elif word == "vertices" and column is None:
            network.vertices(start + 1, rest, words)
        elif network.count < 0:
            raise fault(start + 1, "comes before *Vertices. Add that line.")
        elif word == "vertices" and column:
            if len(words.rows) != network.count:
                raise miscounted(name, network.count, len(words.rows), f"value of {column}", f"values of {column}")
            network.columns[column if column != "id" else "id (attribute)"] = np.arange(network.count) + 1, words.text
        elif word == "cluster":
            network.document.remarks.append(f"Left out the *Cluster at line {start + 1} of {name}.")
        elif word == "matrix":
            network.matrix(words)
        elif word not in _DIRECTIONS:
            raise fault(start + 1, "starts a section that gsum does not know. Remove it.")
        elif word.endswith("list"):
            network.lists(_DIRECTIONS[word], words)
        else:
            network.pairs(_DIRECTIONS[word], rest, words)
    if network.count < 0:
        raise fault(len(lines), "is the last, and no *Vertices came. It may be cut short.")
    return network.finished()


PAJEK = GraphFormat("Pajek", document_opener(read_pajek), starts_with(_START), standalone="net|paj", edge_bytes=8)
