"""METIS: a header, and then a line of neighbours for each node."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.compression import FileHead, split_lines, with_line_feeds
from gsum_spark.io.formats.contract import GraphFormat
from gsum_spark.io.formats.document import GraphDocument, Tokens, document_opener
from gsum_spark.io.side_files import has_extension
from gsum_spark.io.source import GraphMetadata, miscounted
from gsum_spark.io.values import as_text, matches
from gsum_spark.support.errors import InputError

_HEADER = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,3}))?)?\s*")


class _MetisHeader(NamedTuple):
    nodes: int
    edges: int
    node_columns: list[str]  # what each line starts with
    weighted: bool

    @classmethod
    def of(cls, line: bytes) -> "_MetisHeader | None":
        if not (found := _HEADER.fullmatch(line)):
            return None
        sizes, weights, weighted = (digit == ord("1") for digit in (found[3] or b"").rjust(3, b"0"))
        names = ["weight", *(f"weight{number}" for number in range(2, int(found[4] or 1) + 1))]
        return cls(int(found[1]), int(found[2]), ["size"] * sizes + names * weights, weighted)


def _looks_like_metis(head: FileHead) -> bool:
    """Judge by the lines. Files named .graph or .chaco need less proof, though they often hold plain edge lists."""
    if has_extension(head.path, "metis"):
        return True
    lines = head.lines()
    first, *body = ([line for line in lines if not line.startswith(b"%")] if b"%" in head.text else lines) or [b""]
    if not (header := _MetisHeader.of(first)) or not re.fullmatch(rb"[0-9.\s]*", b" ".join(body[:2000])):
        return False
    widths = {len(line.split()) for line in body[:2000]} - {0}
    if head.whole and header.nodes > 2 and header.nodes <= len(body) + 1 and not any(body[header.nodes :]):
        try:
            return read_metis(head.path, head.text).edges.count > 0
        except InputError:
            pass
    if not has_extension(head.path, "graph|chaco"):
        return not head.whole and len(widths) > 3 and header.edges > header.nodes / 2
    numbers = (word for line in body[:2000] for word in line.split() if word.isdigit())
    within = all(len(word) < 19 and 0 < float(word) <= header.nodes for word in numbers)
    return widths != {len(first.split())} or (within and header.nodes == header.edges)


def read_metis(name: str, content: bytes) -> GraphDocument:
    lines, document = as_text(split_lines(with_line_feeds(content).removesuffix(b"\n"))), GraphDocument(name)
    kept = np.flatnonzero(~matches(lines, r"^\s*%"))
    filled = np.flatnonzero(matches(lines.take(kept), r"\S"))
    if not len(filled) or not (header := _MetisHeader.of(lines[kept[filled[0]]].as_py().encode())):
        raise InputError(f"{name} does not start as METIS does, with its counts of nodes and edges. Check --format.")
    body, used = kept[filled[0] + 1 :], int(filled[-1] - filled[0])
    if used > header.nodes or header.nodes > len(body) + 1:  # the line of a last node without edges is easily lost
        raise miscounted(name, header.nodes, used if used > header.nodes else len(body), "node")
    words = Tokens(name, lines.take(body[:used]), body[:used] + 1)
    lead, step = len(header.node_columns), 1 + header.weighted
    if (odd := (words.widths < lead) | ((words.widths - lead) % step > 0)).any():
        raise document.fault(body[odd.argmax()] + 1, "lacks a weight that the header promises. Mend it.")
    chosen = np.flatnonzero((words.positions >= lead) & ((words.positions - lead) % step == 0))
    src, dst = words.rows[chosen] + 1, words.nodes(chosen, header.nodes)
    if len(lone := np.flatnonzero(~np.isin(dst << 31 | src, src << 31 | dst))):
        message = f"lists node {dst[lone[0]]}, whose own line does not list it. METIS has each edge both ways"
        raise document.fault(words.lines[chosen[lone[0]]], f"{message}; for another format, say --format.")
    loops = int((src == dst).sum())
    if header.edges not in (edges := (len(src) + loops) // 2, len(src) / 2):
        raise miscounted(name, header.edges, edges, "edge")
    weights = {"weight": words.text.take(chosen + 1)} if header.weighted else {}
    document.edges.extend({"source": pa.array(src), "target": pa.array(dst), **weights}, words.lines[chosen])
    if lead and used < header.nodes:
        raise miscounted(name, header.nodes, used, "node")
    attributes = {key: words.text.filter(words.positions == at) for at, key in enumerate(header.node_columns)}
    document.nodes.extend({"id": pa.array(np.arange(header.nodes) + 1), **attributes})
    document.declared = GraphMetadata(directed=False)
    return document


# METIS guesses last, since JSON in a file named .metis is JSON.
METIS = GraphFormat("METIS", document_opener(read_metis), guess=_looks_like_metis, precedence=1, edge_bytes=6)
