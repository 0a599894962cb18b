"""RDF as N-Triples or N-Quads. A statement is an edge from its subject to its object, unless that is a literal.

Tasks parse the lines a batch at a time, which rdflib cannot.
"""

import re
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.formats.contract import GraphFormat, InputFiles, starts_with
from gsum_spark.io.rows import RowFilter, refuse
from gsum_spark.io.source import GraphMetadata
from gsum_spark.io.text.line_source import LineParser, LineSource
from gsum_spark.io.values import as_text, changed, flags, holds, matches, not_utf8

_IRI = r'<[^<>"\x00-\x1f]+>'
_NODE = rf'(?:{_IRI}|_:[^\s<>"]*[^\s<>".])'
_LITERAL = rf'"(?:[^"\\]|\\.)*"(?:@[A-Za-z0-9-]+|\^\^{_IRI})?'
_STATEMENT = (
    rf"[ \t]*(?P<subject>{_NODE})[ \t]*(?P<predicate>{_IRI})[ \t]*(?P<object>{_NODE}|{_LITERAL})"
    rf"[ \t]*{_NODE}?[ \t]*\.[ \t]*(?:#.*)?"
)


def _unescaped(term: str) -> bytes:
    escape = r"\\u([0-9A-Fa-f]{4})|\\U(000[0-9A-Fa-f]{5})"
    text = re.sub(escape, lambda found: chr(int(found[1] or found[2], 16)), term)
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "backslashreplace").encode()


def _plain(terms: pa.Array) -> pa.Array:
    """Return IRIs without their brackets and escapes, and other terms as they are."""
    terms = as_text(terms)
    terms = pc.if_else(iris := pc.starts_with(terms, "<"), pc.ascii_trim(terms, "<>"), terms)
    if not holds(terms, "\\"):
        return terms
    escaped = flags(iris) & matches(terms, r"\\[uU]")
    coded = terms.filter(escaped).dictionary_encode()
    distinct = as_text(pa.array(map(_unescaped, coded.dictionary.to_pylist()), pa.large_binary()))
    return changed(terms, escaped, distinct.take(coded.indices))


def _columns(positions: list[int], rows: pa.Array) -> list[pa.Array]:
    found = pc.extract_regex(rows.cast(pa.large_binary()), f"^{_STATEMENT}$")
    refuse(flags(found.is_null()), "is no statement of N-Triples: three terms and a full stop. Mend or remove it.")
    return [_plain(found.field(at)) for at in positions]


class _Statements(LineSource):
    format, declared = "N-Triples", GraphMetadata(usual_ends=(0, 2), directed=True)
    row_filter = RowFilter(2, '^"', False, "Left out {rows} whose object is a literal and no node, first at {where}.")

    def __init__(self, files: InputFiles) -> None:
        super().__init__(files.lines(), ["subject", "predicate", "object"], files.hints)

    def parser(self, columns: list[int]) -> LineParser:
        return partial(_columns, columns)

    def first_rows(self, count: int) -> list[list[Any]]:
        lines = as_text(pa.array(self.lines.head, pa.large_binary()))
        sound = (matches(lines, f"^{_STATEMENT}$") & ~not_utf8(lines)).nonzero()[0][:count]
        rows = zip(sound.tolist(), *(own.to_pylist() for own in _columns([0, 1, 2], lines.take(sound))), strict=True)
        return [[*row, *self.folders.row(self.lines.path_of(line))] for line, *row in rows]


_START = starts_with(rf"(?:[ \t]*(?:#[^\n]*)?\n)*{_STATEMENT}(?:\n|$)".encode())
N_TRIPLES = GraphFormat("N-Triples", _Statements, _START, "nt|nq|ntriples|nquads")
