"""TUDatasets, in a folder or a zip archive. Line n of a file is about node n, or edge n, of the whole database."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.io.compression import LineDecoder
from gsum_spark.io.database.assemble import GraphBatch, gather_rows, rows_of
from gsum_spark.io.database.contract import DatabaseFormat, DatabaseInput, DatabaseScan
from gsum_spark.io.side_files import COMPRESSED
from gsum_spark.io.values import as_text, matches
from gsum_spark.storage.batches import BATCH_ROWS, Place
from gsum_spark.storage.filesystem import File
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError

_PART = re.compile(rf"(.*)_(A|graph_indicator|node_labels|edge_labels)\.txt{COMPRESSED}")
_NUMBER = "[0-9]{1,18}"
_LINES = {  # a pattern, and the same in words
    "A": (rf"^{_NUMBER}[ \t]*[, \t][ \t]*{_NUMBER}$", "two node numbers"),
    "graph_indicator": (rf"^{_NUMBER}$", "a graph's number"),
    "node_labels": (r"^[ -~]+$", "a label"),
    "edge_labels": (r"^[ -~]+$", "a label"),
}


class _NumberedLines(NamedTuple):
    path: str
    numbers: Ints  # from 1
    text: pa.Array

    def refuse(self, bad: Flags, problem: str) -> None:
        if bad.any():
            raise InputError(f"{self.path}: line {self.numbers[bad.argmax()]} {problem}")


def _is_tudataset(files: list[File]) -> bool:
    return any((found := _PART.fullmatch(file.path)) and found[2] == "graph_indicator" for file in files)


class _Part(NamedTuple):
    path: str
    file: File
    member: str | None = None  # its name, if the file is an archive


def _parts(given: DatabaseInput) -> dict[str, _Part]:
    name, first = given.name, given.files[0]
    listed = [_Part(f"{first.path}/{own}", first, own) for own in given.members] or [
        _Part(own.path, own) for own in given.files
    ]
    found = [(match, file) for file in listed if (match := _PART.fullmatch(file.path))]
    if len({match[1] for match, _ in found}) > 1:
        raise InputError(f"{name} holds several TUDatasets. Name the folder of one.")
    parts = {match[2]: file for match, file in found}
    if missing := [part for part in ("A", "graph_indicator") if part not in parts]:
        raise InputError(f"{name} is a TUDataset without its NAME_{missing[0]}.txt. Name the whole folder.")
    return parts


def _lines(engine: Engine, part: str, file: _Part, kept: ExitStack) -> tuple[Pieces[_NumberedLines], int]:
    """Return a file's checked lines, `BATCH_ROWS` to a piece, and their count. Empty lines at its end do not count."""
    batches = engine.scan_lines(
        [file.file],
        lambda place, lines: (place, pc.ascii_trim_whitespace(as_text(lines))),
        LineDecoder(member=file.member),
    )
    kept.enter_context(batches.cached(on_disk=True))

    def profile(batch: tuple[Place, pa.Array]) -> tuple[Place, int, int]:
        return batch[0], len(batch[1]), int(np.flatnonzero(matches(batch[1], "^[^$]")).max(initial=-1)) + 1

    before, total, count = dict[Place, int](), 0, 0
    for place, length, filled in sorted(batches.map(profile).gather()):
        before[place], count, total = total, total + filled if filled else count, total + length

    def route(batch: tuple[Place, pa.Array]) -> Iterator[tuple[int, tuple[int, pa.Array]]]:
        rows = before[batch[0]] + np.arange(len(batch[1]))
        for piece, own in split_by(np.where(rows < count, rows // BATCH_ROWS, -1)):
            yield piece, (before[batch[0]], batch[1].take(own))

    def build(piece: int, messages: list[tuple[int, pa.Array]]) -> _NumberedLines:
        held = [text for _, text in sorted(messages, key=lambda message: message[0])]
        text = pa.concat_arrays(held) if held else pa.array([], pa.large_string())
        lines = _NumberedLines(file.path, piece * BATCH_ROWS + 1 + np.arange(len(text)), text)
        lines.refuse(~matches(text, _LINES[part][0]), f"should hold {_LINES[part][1]}. Mend it.")
        return lines

    return batches.regroup(route, count // BATCH_ROWS + 1, build), count


def _labelled(
    engine: Engine, parts: dict[str, _Part], part: str, labels: str, kept: ExitStack
) -> tuple[Pieces[tuple[_NumberedLines, pa.Array]], int]:
    lines, count = _lines(engine, part, parts[part], kept)
    if labels not in parts:
        return lines.map(lambda own: (own, pa.nulls(len(own.text)))), count
    beside, labelled = _lines(engine, labels, parts[labels], kept)
    if labelled != count:
        raise InputError(
            f"{parts[labels].path} ends at line {labelled}, and {parts[part].path} at line {count}. They must match."
        )
    return lines.join(beside.map(lambda own: own.text)), count


def _runs(piece: tuple[_NumberedLines, pa.Array]) -> Ints:
    """Return two rows: the first node of each run of nodes in one graph, and that graph."""
    graphs = np.asarray(piece[0].text.cast(pa.int64()))
    firsts = np.flatnonzero(np.diff(graphs, prepend=-1))
    return np.stack([piece[0].numbers[firsts], graphs[firsts]])


def _node_rows(piece: tuple[_NumberedLines, pa.Array]) -> pa.Table:
    lines, labels = piece
    return rows_of({"graph": lines.text.cast(pa.int64()), "src": pa.array(lines.numbers), "src_label": labels})


def _edge_rows(runs: Ints, nodes: int, piece: tuple[_NumberedLines, pa.Array]) -> pa.Table:
    lines, labels = piece
    words = pc.ascii_split_whitespace(pc.replace_substring(lines.text, ",", " "))
    ends = np.asarray(words.flatten().cast(pa.int64())).reshape(-1, 2).T
    lines.refuse((ends.min(axis=0) < 1) | (ends.max(axis=0) > nodes), f"names a node outside 1 to {nodes}. Mend it.")
    graphs = runs[1, np.searchsorted(runs[0], ends, "right") - 1]
    lines.refuse(graphs[0] != graphs[1], "links nodes of two graphs. Mend it, or the graph indicator.")
    columns = {"graph": pa.array(graphs[0]), "src": pa.array(ends[0]), "dst": pa.array(ends[1]), "label": labels}
    return rows_of(columns, lines.numbers)


def _read(scan: DatabaseScan) -> Pieces[GraphBatch]:
    parts, engine, kept = _parts(scan.found), scan.engine, scan.kept
    nodes, node_count = _labelled(engine, parts, "graph_indicator", "node_labels", kept)
    edges, edge_count = _labelled(engine, parts, "A", "edge_labels", kept)
    runs = np.concatenate(nodes.map(_runs).gather(), axis=1)  # two numbers a graph, as its nodes lie together
    shared = edges.engine.share(runs)
    rows = nodes.map(_node_rows).union(edges.map(lambda piece: _edge_rows(shared.value, node_count, piece)))
    return gather_rows(parts["A"].path, rows, node_count + edge_count, bool(scan.options.directed))


TUDATASET = DatabaseFormat("a TUDataset", _read, ("directed",), claims=_is_tudataset)
