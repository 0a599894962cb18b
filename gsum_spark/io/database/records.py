"""Text whose records span lines. Tasks get whole records and know their line numbers, wherever the files were cut."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.io.compression import LineDecoder, is_wide
from gsum_spark.io.database.members import Members
from gsum_spark.io.faults import BadRow
from gsum_spark.io.patterns import as_text, matches
from gsum_spark.io.text.encodings import UTF8, recoded
from gsum_spark.storage.batches import Place
from gsum_spark.storage.filesystem import File
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError

_TASK_LINES = 500_000


class Stretch(NamedTuple):
    """Where some whole records lie."""

    path: str
    lines_before: int
    marks_before: int
    alone: bool  # whether the file holds one record, and names it

    def numbers(self, rows: Ints) -> Ints:
        return rows + self.lines_before + 1


class Layout(NamedTuple):
    mark: str  # a pattern for the line that begins or ends a record
    ends: bool
    parse: Callable[[Stretch, pa.Array], Members]  # may raise BadRow


class _Survey(NamedTuple):
    place: Place
    lines: int
    marks: int
    cut: int | None  # how many lines belong to a record that began in an earlier batch; None if all do


class _Route(NamedTuple):
    cut: int
    earlier: tuple[int, Stretch]  # the task and the stretch of the lines before the cut
    own: tuple[int, Stretch]


def refuse(rows: Ints, bad: Flags, problem: str) -> None:
    if bad.any():
        raise BadRow(rows[bad.argmax()], problem)


def _survey(layout: Layout, batch: tuple[Place, pa.Array]) -> _Survey:
    marks = np.flatnonzero(matches(batch[1], layout.mark))
    return _Survey(batch[0], len(batch[1]), len(marks), int(marks[0]) + layout.ends if len(marks) else None)


def _routes(surveys: list[_Survey], paths: dict[int, str], ends: bool, by_file: bool | None) -> dict[Place, _Route]:
    in_file = Counter[int]()
    for survey in surveys:
        in_file[survey.place.file] += survey.marks
    alone = max(in_file.values(), default=0) <= 1 and (len(in_file) > 1 if by_file is None else by_file)
    routes, total, file = dict[Place, _Route](), 0, None
    for survey in sorted(surveys, key=lambda survey: (paths[survey.place.file], survey.place)):
        if survey.place.file != file:
            file, lines, marks = survey.place.file, 0, 0
            earlier = own = total // _TASK_LINES, Stretch(paths[file], 0, 0, alone)
        elif survey.cut is not None and not alone:
            own = total // _TASK_LINES, Stretch(paths[file], lines + survey.cut, marks + ends, alone)
        routes[survey.place] = _Route(survey.cut or 0 if own != earlier else 0, earlier, own)
        earlier, lines, marks, total = own, lines + survey.lines, marks + survey.marks, total + survey.lines
    return routes


Parcel = tuple[Stretch, Place, pa.Array]


def _route(route: _Route, place: Place, lines: pa.Array) -> Iterator[tuple[int, Parcel]]:
    for (task, stretch), part in ((route.earlier, lines[: route.cut]), (route.own, lines[route.cut :])):
        if len(part):
            yield task, (stretch, place, pa.concat_arrays([part]))  # a slice would be sent with all its buffer


def _parse(layout: Layout, _task: int, messages: list[Parcel]) -> Members:
    stretches: dict[Stretch, list[pa.Array]] = {}
    for stretch, _, lines in sorted(messages, key=lambda message: message[:2]):
        stretches.setdefault(stretch, []).append(lines)
    parts = []
    for stretch, held in stretches.items():
        try:
            parts.append(layout.parse(stretch, as_text(pa.concat_arrays(held))))
        except BadRow as fault:
            raise InputError(f"{stretch.path}: line {stretch.lines_before + fault.row + 1} {fault.problem}") from None
    return Members.joined(parts)


def read_records(
    engine: Engine, files: list[File], layout: Layout, by_file: bool | None, encoding: str | None, kept: ExitStack
) -> tuple[Pieces[Members], bool]:
    """The graphs, and whether their files name them. By default, several files that each hold one graph do.

    The shuffle also spreads the parsing of a gzip file, which only one task can read.
    """
    narrow = None if encoding in (None, UTF8) or is_wide(str(encoding)) else encoding
    batches = engine.scan_lines(
        files, lambda place, lines: (place, recoded(lines, narrow, b"\n") if narrow else lines), LineDecoder(encoding)
    )
    kept.enter_context(batches.cached(on_disk=True))
    surveys = batches.map(partial(_survey, layout)).gather()
    routes = _routes(surveys, engine.paths_of(files, [survey.place for survey in surveys]), layout.ends, by_file)
    tasks = 1 + max((route.own[0] for route in routes.values()), default=0)
    members = batches.regroup(lambda batch: _route(routes[batch[0]], *batch), tasks, partial(_parse, layout))
    return members, any(route.own[1].alone for route in routes.values())
