"""Small formats of drawing programs: Cytoscape's SIF, LGL and the Trivial Graph Format."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.compression import FileHead
from gsum_spark.io.formats.contract import GraphFormat
from gsum_spark.io.formats.document import GraphDocument, Tokens, document_lines, document_opener
from gsum_spark.io.options import BLANKS
from gsum_spark.io.source import GraphMetadata
from gsum_spark.io.values import NUMBER, matches

_SAMPLE_LINES = 2000


def read_sif(name: str, content: bytes) -> GraphDocument:
    """Parse lines that hold a node, and then perhaps an interaction and its targets. With tabs, ids may hold spaces."""
    (lines, numbers), document = document_lines(content), GraphDocument(name)
    words = Tokens(name, lines, numbers, separator="\t" if b"\t" in content else BLANKS)
    if (short := words.widths == 2).any():
        raise document.fault(numbers[short.argmax()], "has two fields. SIF has a source, an interaction and targets.")
    firsts, targets = np.flatnonzero(words.positions == 0), np.flatnonzero(words.positions > 1)
    sources = targets - words.positions[targets]
    ends = {"source": words.text.take(sources), "target": words.text.take(targets)}
    document.edges.extend(ends | {"interaction": words.text.take(sources + 1)}, words.lines[targets])
    document.nodes.extend({"id": words.text.take(np.append(firsts, targets)).unique()})
    return document


def read_lgl(name: str, content: bytes) -> GraphDocument:
    """Parse lines `# node`, each followed by a line for each neighbour, perhaps with a weight."""
    (lines, numbers), document = document_lines(content), GraphDocument(name, GraphMetadata(directed=False))
    heads = matches(lines, r"^\s*#")
    words = Tokens(name, pc.replace_substring_regex(lines, r"^\s*#", ""), numbers)
    if (odd := (words.widths > 2 - heads) | (words.widths == 0) | (np.cumsum(heads) == 0)).any():
        raise document.fault(numbers[odd.argmax()], "should hold # and a node, or a neighbour and its weight. Mend it.")
    ids, weights = words.column(0), words.column(1).filter(~heads)
    ends = {"source": ids.filter(heads).take(np.cumsum(heads)[~heads] - 1), "target": ids.filter(~heads)}
    weighted = weights.null_count < len(weights)
    document.edges.extend(ends | ({"weight": weights} if weighted else {}), numbers[~heads])
    document.nodes.extend({"id": ids.unique()})
    return document


def _looks_like_lgl(head: FileHead) -> bool:
    """Tell it from a list of edges with comments: what follows a # is some line's first word too."""
    if not re.match(rb"# ?\S+\n[^#]", head.text):
        return False
    rows = [line.decode(errors="replace").split() for line in head.lines()[:_SAMPLE_LINES] if line.strip()]
    heads, others = ({"".join(row)[1:] for row in rows if row[0][0] == "#"}, [row for row in rows if row[0][0] != "#"])
    weighed = all(len(row) == 1 or (len(row) == 2 and re.match(NUMBER, row[1])) for row in others)
    return weighed and len(heads) > 1 and 2 * len(heads & {row[0] for row in others}) >= len(heads) - 1


def _words_and_label(lines: pa.Array, words: int) -> pa.Array:
    pattern = r"^\s*" + r"\s+".join(rf"(?P<word{at}>\S+)" for at in range(words)) + r"\s*(?P<label>.*?)\s*$"
    return pc.extract_regex(lines, pattern)


def read_tgf(name: str, content: bytes) -> GraphDocument:
    """Parse a line for each node, then a line #, and then one for each edge. The rest of a line is a label."""
    (lines, numbers), document = document_lines(content), GraphDocument(name)
    if not (marks := matches(lines, r"^\s*#\s*$")).any():
        raise document.fault(
            numbers.max(initial=1), "is the last, and no line # came to end the nodes. Check --format."
        )
    mark = int(marks.argmax())
    for table, keys, own in (
        (document.nodes, ["id"], slice(mark)),
        (document.edges, ["source", "target"], slice(mark + 1, None)),
    ):
        if (found := _words_and_label(lines[own], len(keys))).null_count:
            line = numbers[own][np.asarray(found.is_null()).argmax()]
            raise document.fault(line, "has one field, so no target. Mend or remove it.")
        *ids, labels = found.flatten()
        labelled = {"label": pc.if_else(matches(labels, "."), labels, None)} if matches(labels, ".").any() else {}
        table.extend(dict(zip(keys, ids, strict=True)) | labelled, numbers[own])
    return document


def _looks_like_tgf(head: FileHead) -> bool:
    """Tell it from a list of edges with an empty comment: each line above starts with another node, as below do all."""
    if (mark := head.text.find(b"\n#\n")) < 0 or head.text.startswith((b"#", b"%")):
        return False
    nodes = [line.split() for line in head.text[:mark].split(b"\n") if line.strip()]
    edges = [line.split()[:2] for line in head.text[mark + 3 :].split(b"\n", _SAMPLE_LINES)[:-1] if line.strip()]
    ids = {row[0] for row in nodes}
    as_edges = all(row[1:] and row[1] in ids and row[1] != row[0] for row in nodes)
    return len(ids) == len(nodes) and bool(edges) and not as_edges and all(row[1:] and ids >= {*row} for row in edges)


SIF = GraphFormat("SIF", document_opener(read_sif), extensions="sif", edge_bytes=15)
LGL = GraphFormat("LGL", document_opener(read_lgl), extensions="lgl", guess=_looks_like_lgl, edge_bytes=6)
TGF = GraphFormat("TGF", document_opener(read_tgf), extensions="tgf", guess=_looks_like_tgf, edge_bytes=10)
