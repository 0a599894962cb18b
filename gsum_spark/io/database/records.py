"""Text whose records span lines. Tasks get whole records and know their line numbers, wherever the files were cut."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.io.compression import LineDecoder, is_wide
from gsum_spark.io.database.assemble import GraphBatch
from gsum_spark.io.database.contract import DatabaseScan
from gsum_spark.io.database.options import BY_FILE
from gsum_spark.io.rows import BadRow
from gsum_spark.io.text.lines import UTF8, recoded
from gsum_spark.io.values import as_text, matches
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError

_TASK_LINES = 500_000


class RecordSpan(NamedTuple):
    """Where a run of whole records lies in its file."""

    path: str
    lines_before: int
    marks_before: int
    alone: bool  # whether the file holds one record, and names it

    def numbers(self, rows: Ints) -> Ints:
        return rows + self.lines_before + 1


class RecordSyntax(NamedTuple):
    mark: str  # a pattern for the line that begins or ends a record
    ends: bool
    parse: Callable[[RecordSpan, pa.Array], GraphBatch]  # may raise BadRow


class _MarkCount(NamedTuple):
    place: Place
    lines: int
    marks: int
    cut: int | None  # how many lines belong to a record that began in an earlier batch; None if all do


class _BatchRoute(NamedTuple):
    cut: int
    earlier: tuple[int, RecordSpan]  # the task and the stretch of the lines before the cut
    own: tuple[int, RecordSpan]


def refuse_lines(rows: Ints, bad: Flags, problem: str) -> None:
    if bad.any():
        raise BadRow(rows[bad.argmax()], problem)


def _count_marks(syntax: RecordSyntax, batch: tuple[Place, pa.Array]) -> _MarkCount:
    marks = np.flatnonzero(matches(batch[1], syntax.mark))
    return _MarkCount(batch[0], len(batch[1]), len(marks), int(marks[0]) + syntax.ends if len(marks) else None)


def _routes(
    counts: list[_MarkCount], paths: dict[int, str], ends: bool, by_file: bool | None
) -> dict[Place, _BatchRoute]:
    in_file = Counter[int]()
    for batch in counts:
        in_file[batch.place.file] += batch.marks
    alone = max(in_file.values(), default=0) <= 1 and (len(in_file) > 1 if by_file is None else by_file)
    routes, total, file = dict[Place, _BatchRoute](), 0, None
    for batch in sorted(counts, key=lambda batch: (paths[batch.place.file], batch.place)):
        if batch.place.file != file:
            file, lines, marks = batch.place.file, 0, 0
            earlier = own = total // _TASK_LINES, RecordSpan(paths[file], 0, 0, alone)
        elif batch.cut is not None and not alone:
            own = total // _TASK_LINES, RecordSpan(paths[file], lines + batch.cut, marks + ends, alone)
        routes[batch.place] = _BatchRoute(batch.cut or 0 if own != earlier else 0, earlier, own)
        earlier, lines, marks, total = own, lines + batch.lines, marks + batch.marks, total + batch.lines
    return routes


_Message = tuple[RecordSpan, Place, pa.Array]


def _route(route: _BatchRoute, place: Place, lines: pa.Array) -> Iterator[tuple[int, _Message]]:
    for (task, span), part in ((route.earlier, lines[: route.cut]), (route.own, lines[route.cut :])):
        if len(part):
            yield task, (span, place, pa.concat_arrays([part]))  # a slice would be sent with all its buffer


def _parse(syntax: RecordSyntax, _task: int, messages: list[_Message]) -> GraphBatch:
    spans: dict[RecordSpan, list[pa.Array]] = {}
    for span, _, lines in sorted(messages, key=lambda message: message[:2]):
        spans.setdefault(span, []).append(lines)
    parts = []
    for span, held in spans.items():
        try:
            parts.append(syntax.parse(span, as_text(pa.concat_arrays(held))))
        except BadRow as fault:
            raise InputError(f"{span.path}: line {span.lines_before + fault.row + 1} {fault.problem}") from None
    return GraphBatch.joined(parts)


def read_records(syntax: RecordSyntax, scan: DatabaseScan) -> Pieces[GraphBatch]:
    """Parse the files' records as graphs. By default, several files that each hold one graph give them their names.

    The shuffle also spreads the parsing of a gzip file, which only one task can read.
    """
    engine, files, encoding = scan.engine, scan.found.files, scan.options.encoding
    narrow = None if encoding in (None, UTF8) or is_wide(str(encoding)) else encoding
    batches = engine.scan_lines(
        files, lambda place, lines: (place, recoded(lines, narrow, b"\n") if narrow else lines), LineDecoder(encoding)
    )
    scan.kept.enter_context(batches.cached(on_disk=True))
    counts = batches.map(partial(_count_marks, syntax)).gather()
    routes = _routes(counts, engine.paths_of(files, [batch.place for batch in counts]), syntax.ends, scan.by_file)
    tasks = 1 + max((route.own[0] for route in routes.values()), default=0)
    scan.stored[BY_FILE] = any(route.own[1].alone for route in routes.values())
    return batches.regroup(lambda batch: _route(routes[batch[0]], *batch), tasks, partial(_parse, syntax))
