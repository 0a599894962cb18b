"""Graphviz's DOT. pydot parses a few hundred edges a second, and pygraphviz needs Graphviz itself."""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

from gsum_spark.io.formats.contract import GraphFormat, starts_with
from gsum_spark.io.formats.document import GraphDocument, document_opener
from gsum_spark.io.source import GraphMetadata
from gsum_spark.support.errors import InputError

_GAP = r"(?:\s|//[^\n]*(?:\n|$)|/\*(?:[^*]|\*(?!/))*\*/|(?<![^\n])#[^\n]*(?:\n|$))*"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_TOKEN = re.compile(
    rf"{_GAP}(?:(?P<quoted>{_QUOTED})|(?P<mark>--|->|[][{{}};,=:+<]|\Z)"
    r"|(?P<word>[A-Za-z_\x80-\U0010ffff][\w\x80-\U0010ffff]*|-?(?:\.\d+|\d+\.?\d*)(?![\w.]))|(?P<other>[^\s,;\]]+))",
    re.DOTALL,
)
_START = rf"(?i){_GAP}(strict\s+)?(di)?graph(\s*{_QUOTED}|\s+[^\s{{,;|]+)?{_GAP}\{{"
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_ID, _END = "an id", ""  # kinds of token; any other is a keyword or a mark
_MAX_DEPTH, _MAX_EDGES = 100, 20_000_000  # an edge between two subgraphs stands for all pairs of their nodes
Attributes = dict[str, str]


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def _html_end(text: str, start: int) -> int:
    """Return where the > lies that closes an HTML string, or -1."""
    depth = 1
    for bracket in re.compile("[<>]").finditer(text, start):
        if not (depth := depth + (1 if bracket[0] == "<" else -1)):
            return bracket.start()
    return -1


def _tokens(text: str) -> Iterator[_Token]:
    at, line = 0, 1
    while found := _TOKEN.match(text, at):
        kind, end = str(found.lastgroup), found.end()
        word, line = found[kind], line + text.count("\n", at, end)
        if kind == "quoted":
            yield _Token(_ID, re.sub(r'\\(?:\r?\n|(")|(\\))', r"\1\2\2", word[1:-1]), line)
        elif word == "<" and (closing := _html_end(text, end)) >= 0:
            yield _Token(_ID, text[end:closing], line)
            line, end = line + text.count("\n", end, closing), closing + 1
        elif kind == "word":
            yield _Token(word.lower() if word.lower() in _KEYWORDS else _ID, word, line)
        else:
            yield _Token(word, word, line)
        at = end


class _DotParser:
    def __init__(self, name: str, text: str) -> None:
        self.document, self._tokens = GraphDocument(name), _tokens(text)
        self._next = next(self._tokens)
        self._nodes: dict[str, tuple[int, Attributes]] = {}
        self._strict_edges: dict[tuple[str, ...], tuple[int, tuple[str, str], Attributes]] | None = None
        self._subgraphs: dict[str, dict[str, None]] = {}  # the nodes of those that have a name
        self._arrow = "--"

    def _take(self, *kinds: str) -> _Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._next = next(self._tokens)
        return token

    def _unexpected(self, wanted: str) -> InputError:
        if self._next.kind == _END:
            return self.document.fault(
                self._next.line, f"is the last, but {wanted} should follow. It may be cut short."
            )
        return self.document.fault(self._next.line, f"has {self._next.text[:60]!r} where DOT has {wanted}. Mend it.")

    def _id(self) -> str:
        parts = list[str]()
        while not parts or self._take("+"):
            if not (token := self._take(_ID)):
                raise self._unexpected("an id")
            parts.append(token.text)
        return "".join(parts)

    def _attributes(self) -> Attributes:
        found = {}
        while self._take("["):
            while not self._take("]"):
                key = self._id()
                found[key] = self._id() if self._take("=") else "true"
                self._take(",", ";")
        return found

    def _node(self, node: str, defaults: Attributes) -> list[str]:
        """Read the rest of a list of nodes, whose first is given, without their ports."""
        nodes = [node]
        while True:
            self._nodes.setdefault(nodes[-1], (self._next.line, dict(defaults)))
            while self._take(":"):
                self._id()
            if not self._take(",") or self._next.kind != _ID:
                return nodes
            nodes.append(self._id())

    def _end(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """Read what an arrow may join: nodes or a subgraph."""
        if self._next.kind == _ID:
            return self._node(self._id(), defaults["node"])
        named = self._take("subgraph") and self._next.kind == _ID
        members = self._subgraphs.setdefault(self._id(), {}) if named else {}
        if not named or self._next.kind == "{":
            members.update(self._block(defaults, depth + 1))
        return list(members)

    def _add_edge(self, line: int, ends: tuple[str, str], defaults: Attributes, own: Attributes) -> None:
        if self._strict_edges is None:
            self.document.edges.add(line, ends, defaults | own)
        else:
            key = ends if self._arrow == "->" else tuple(sorted(ends))
            self._strict_edges.setdefault(key, (line, ends, dict(defaults)))[2].update(own)

    def _statement(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """Read a statement, and return the nodes that it names."""
        line, of_nodes = self._next.line, self._next.kind == _ID
        if token := self._take("graph", "node", "edge"):
            defaults[token.kind] = defaults.get(token.kind, {}) | self._attributes()
            return []
        first = self._id() if of_nodes else ""
        if of_nodes and self._take("="):
            self._id()
            return []
        chain = [self._node(first, defaults["node"]) if of_nodes else self._end(defaults, depth)]
        while self._take(self._arrow):
            chain.append(self._end(defaults, depth))
        own = self._attributes()
        for node in chain[0] if of_nodes and not chain[1:] else ():
            self._nodes[node][1].update(own)
        for sources, targets in pairwise(chain):
            if self.document.edges.count + len(self._strict_edges or ()) + len(sources) * len(targets) > _MAX_EDGES:
                raise self.document.fault(
                    line, f"takes the graph past {_MAX_EDGES:,} edges. Save it as a list of edges."
                )
            for ends in product(sources, targets):
                self._add_edge(line, ends, defaults["edge"], own)
        return [node for nodes in chain for node in nodes]

    def _block(self, inherited: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read statements in braces, and return their nodes in order."""
        if not self._take("{"):
            raise self._unexpected(f"an id, {self._arrow} or a brace")
        if depth > _MAX_DEPTH:
            raise self.document.fault(self._next.line, f"lies over {_MAX_DEPTH} subgraphs deep. Mend it.")
        defaults, members = dict(inherited), dict[str, None]()
        while not self._take("}"):
            if not self._take(";"):
                members.update(dict.fromkeys(self._statement(defaults, depth)))
        return members

    def read(self) -> GraphDocument:
        document, self._strict_edges = self.document, {} if self._take("strict") else None
        if not (kind := self._take("graph", "digraph")):
            raise self._unexpected("graph or digraph")
        self._arrow, document.declared = (
            "--" if kind.kind == "graph" else "->",
            GraphMetadata(directed=kind.kind != "graph"),
        )
        if self._next.kind == _ID:
            self._id()
        self._block({"node": {}, "edge": {}}, 0)
        self._take(";")
        if self._next.kind != _END:
            raise document.fault(self._next.line, "goes on after the graph. Keep one in a file.")
        for edge in (self._strict_edges or {}).values():
            document.edges.add(*edge)
        for node, (line, attributes) in self._nodes.items():
            document.nodes.add(line, (node,), attributes)
        if "weight" in document.edges.names:
            document.edges.defaults["weight"] = "1"
        return document


def read_dot(name: str, content: bytes) -> GraphDocument:
    return _DotParser(name, content.decode()).read()


DOT = GraphFormat(
    "DOT", document_opener(read_dot), starts_with(_START.encode()), "dot|gv", standalone="dot|gv", edge_bytes=12
)
