"""Adjacency lists: a node and its neighbours on each line, or NetworkX's multiline form, with a line a neighbour."""

import re
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.compression import FileHead
from gsum_spark.io.formats.contract import GraphFormat, InputFiles
from gsum_spark.io.formats.document import GraphDocument, Tokens, document_lines, document_opener
from gsum_spark.io.options import BLANKS
from gsum_spark.io.source import Source
from gsum_spark.io.text.python_literals import ATTRIBUTES, attribute, attribute_keys, with_quoted_tuples
from gsum_spark.io.values import matches, replaced
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted

_NETWORKX_COMMENTS = rb"#[^\n]*\n# GMT [^\n]*\n#"
_MULTILINE_START = rb"(?:[^\n]+[ \t]0\n)*[^\n{]+[ \t][1-9]\d*\n[^\s,;|]+[ \t]\{[}']"
_COMMENT = r"^\s*[#%](\s|$)"


def _read_multiline(document: GraphDocument, lines: pa.Array, numbers: Ints) -> None:
    """Parse lines of a node and its count of neighbours, each followed by a line with a dict for each of those."""
    heads = np.flatnonzero(~(neighbours := matches(lines, ATTRIBUTES)))
    found = pc.extract_regex(lines.take(heads), r"^\s*(?P<id>.*?)[ \t,;|]+(?P<count>[0-9]{1,18})\s*$")
    if neighbours[0] or found.null_count:
        line = numbers[0 if neighbours[0] else heads[np.asarray(found.is_null()).argmax()]]
        raise document.fault(
            line, "should hold a node and its count of neighbours. For an edge a line, say --format text."
        )
    ids, counts = found.field("id"), np.diff(heads, append=len(lines)) - 1
    if (wrong := counts != found.field("count").cast(pa.int64()).to_numpy()).any():
        following = counted(int(counts[wrong.argmax()]), "line")
        raise document.fault(
            numbers[heads[wrong.argmax()]], f"has another count than its {following} of neighbours. Mend it."
        )
    rows = lines.filter(neighbours)
    ends = {
        "source": ids.take(np.repeat(np.arange(len(ids)), counts)),
        "target": replaced(rows, rf"^\s+|{ATTRIBUTES}", ""),
    }
    keys = attribute_keys(rows.cast(pa.large_binary())[:10_000].to_pylist())
    document.edges.extend({key: attribute(rows, key) for key in keys} | ends, numbers[neighbours])
    document.nodes.extend({"id": ids}, numbers[heads])


def _words_by_networkx(name: str, lines: pa.Array, numbers: Ints) -> Tokens:
    """Split at the delimiter with which each node starts one line, as NetworkX writes them."""
    for separator in (BLANKS, "\t", ",", ";", "|"):
        words = Tokens(name, lines, numbers, True, separator)
        heads = words.column(0)
        if words.widths.max(initial=0) > 1 and len(words.text.unique()) == len(heads.unique()) == len(heads):
            return words
    words = _words(name, lines, numbers)
    if len(words.column(0).unique()) < len(lines) or not matches(words.text, "^[0-9]+$").all():
        raise InputError(
            f"Not each node of {name} starts one line, so its ids hold blanks, or it is cut short. Write it again "
            "with a tab as the delimiter. To read it as it is, say --separator."
        )
    return words


def _words(name: str, lines: pa.Array, numbers: Ints) -> Tokens:
    """Split at blanks, commas and semicolons, and after `node:`. If a node with blanks comes before a tab, at tabs."""
    if matches(lines, r"^[^\t]*[^\s:,;] +[^\s][^\t]*\t").any():
        return Tokens(name, lines, numbers, True, "\t")
    lines = replaced(replaced(lines, r"^(\S+):(\s|$)", r"\1 "), r'("[^"]*")|[,;]', r" \1 ")
    return Tokens(name, lines, numbers, True)


def read_lists(name: str, content: bytes, separator: str | None = None) -> GraphDocument:
    (lines, numbers), document = document_lines(content), GraphDocument(name)
    comments, marked = matches(lines, _COMMENT), matches(lines, r"^\s*#")
    leading = np.logical_and.accumulate(marked | comments)
    if by_networkx := re.match(_NETWORKX_COMMENTS, content):
        comments[:3] = True
    elif (leading & ~comments).any() and not leading.all() and not matches(lines.filter(~leading), "#").any():
        document.remarks.append(f"Took the lines that start with # at the top of {name} for comments.")
        comments |= leading
    lines, numbers = lines.filter(~comments), numbers[~comments]
    if matches(lines, ATTRIBUTES).any():
        _read_multiline(document, lines, numbers)
        return document
    split = _words_by_networkx if by_networkx else _words
    lines = with_quoted_tuples(lines)
    words = Tokens(name, lines, numbers, True, separator) if separator else split(name, lines, numbers)
    firsts, others = np.flatnonzero(words.positions == 0), np.flatnonzero(words.positions > 0)
    document.nodes.extend({"id": words.text.take(firsts)}, words.lines[firsts])
    ends = {"source": words.text.take(others - words.positions[others]), "target": words.text.take(others)}
    document.edges.extend(ends, words.lines[others])
    return document


def _open(files: InputFiles) -> Source:
    return document_opener(partial(read_lists, separator=files.hints.text.separator))(files)


def _written_by_networkx(head: FileHead) -> bool:
    """Recognise the comments that NetworkX puts above these lists alone, or the multiline form without them."""
    return bool(re.match(_NETWORKX_COMMENTS, head.text) or re.match(_MULTILINE_START, head.text))


ADJLIST = GraphFormat("an adjacency list", _open, extensions="adjlist", guess=_written_by_networkx, edge_bytes=6)
