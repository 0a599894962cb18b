"""A line of neighbours for each node: METIS, or a plain adjacency list."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.compression import split_lines, with_line_feeds
from gsum_spark.io.formats.document import Document
from gsum_spark.io.formats.numbered import Words
from gsum_spark.io.head import Head
from gsum_spark.io.patterns import as_text, matches, replaced
from gsum_spark.io.source import Declared, miscounted
from gsum_spark.support.errors import InputError

_HEADER = re.compile(rb"\s*(\d{1,18})\s+(\d{1,18})(?:\s+([01]{1,3})(?:\s+(\d{1,3}))?)?\s*")


class _Header(NamedTuple):
    nodes: int
    edges: int
    node_columns: list[str]  # what each line starts with
    weighted: bool

    @classmethod
    def of(cls, line: bytes) -> "_Header | None":
        if not (found := _HEADER.fullmatch(line)):
            return None
        sizes, weights, weighted = (digit == ord("1") for digit in (found[3] or b"").rjust(3, b"0"))
        names = ["weight", *(f"weight{number}" for number in range(2, int(found[4] or 1) + 1))]
        return cls(int(found[1]), int(found[2]), ["size"] * sizes + names * weights, weighted)


def looks_like_metis(head: Head, named: bool) -> bool:
    """Files that are `named` as if they were METIS often hold plain edge lists."""
    lines = head.lines()
    first, *body = ([line for line in lines if not line.startswith(b"%")] if b"%" in head.text else lines) or [b""]
    if not (header := _Header.of(first)) or not re.fullmatch(rb"[0-9.\s]*", b" ".join(body[:2000])):
        return False
    widths = {len(line.split()) for line in body[:2000]} - {0}
    if head.whole and header.nodes > 2 and header.nodes <= len(body) + 1 and not any(body[header.nodes :]):
        try:
            return read_metis(head.path, head.text).edges.count > 0
        except InputError:
            pass
    if not named:
        return not head.whole and len(widths) > 3 and header.edges > header.nodes / 2
    within = all(
        len(word) < 19 and 0 < float(word) <= header.nodes
        for line in body[:2000]
        for word in line.split()
        if word.isdigit()
    )
    return widths != {len(first.split())} or (within and header.nodes == header.edges)


def read_metis(name: str, content: bytes) -> Document:
    lines, document = as_text(split_lines(with_line_feeds(content).removesuffix(b"\n"))), Document(name)
    kept = np.flatnonzero(~matches(lines, r"^\s*%"))
    filled = np.flatnonzero(matches(lines.take(kept), r"\S"))
    if not len(filled) or not (header := _Header.of(lines[kept[filled[0]]].as_py().encode())):
        raise InputError(f"{name} does not start as METIS does, with its counts of nodes and edges. Check --format.")
    body, used = kept[filled[0] + 1 :], int(filled[-1] - filled[0])
    if used > header.nodes or header.nodes > len(body) + 1:  # the line of a last node without edges is easily lost
        raise miscounted(name, header.nodes, used if used > header.nodes else len(body), "node")
    words = Words(name, lines.take(body[:used]), body[:used] + 1)
    lead, step = len(header.node_columns), 1 + header.weighted
    if (odd := (words.widths < lead) | ((words.widths - lead) % step > 0)).any():
        raise document.fault(body[odd.argmax()] + 1, "lacks a weight that the header promises. Mend it.")
    chosen = np.flatnonzero((words.positions >= lead) & ((words.positions - lead) % step == 0))
    src, dst = words.rows[chosen] + 1, words.nodes(chosen, header.nodes)
    if len(lone := np.flatnonzero(~np.isin(dst << 31 | src, src << 31 | dst))):
        told = f"lists node {dst[lone[0]]}, whose own line does not list it. METIS has each edge both ways"
        raise document.fault(words.lines[chosen[lone[0]]], f"{told}; for another format, say --format.")
    loops = int((src == dst).sum())
    if header.edges not in (edges := (len(src) + loops) // 2, len(src) / 2):
        raise miscounted(name, header.edges, edges, "edge")
    weights = {"weight": words.text.take(chosen + 1)} if header.weighted else {}
    document.edges.extend({"source": pa.array(src), "target": pa.array(dst), **weights}, words.lines[chosen])
    if lead and used < header.nodes:
        raise miscounted(name, header.nodes, used, "node")
    attributes = {key: words.text.filter(words.positions == at) for at, key in enumerate(header.node_columns)}
    document.nodes.extend({"id": pa.array(np.arange(header.nodes) + 1), **attributes})
    document.declared = Declared(directed=False)
    return document


def read_lists(name: str, content: bytes) -> Document:
    """A node, and then its neighbours."""
    lines, document = split_lines(with_line_feeds(content)), Document(name)
    lines = replaced(replaced(lines, r"^\s*[#%](\s.*|$)", ""), r"^(\S+):(\s|$)|[,;](\s|$)", r"\1 ")
    words = Words(name, replaced(lines, "[,;]", " "), np.arange(len(lines)) + 1, quotes=True)
    firsts, others = np.flatnonzero(words.positions == 0), np.flatnonzero(words.positions > 0)
    document.nodes.extend({"id": words.text.take(firsts)}, words.lines[firsts])
    ends = {"source": words.text.take(others - words.positions[others]), "target": words.text.take(others)}
    document.edges.extend(ends, words.lines[others])
    return document
