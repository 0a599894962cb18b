"""Delimited text as a source. Tasks `parse` a batch at a time, by a plan that the driver revises after a scan."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.io.columns import find_column
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import BLANKS
from gsum_spark.io.rows import BadRow, BatchConvert, ParsedBatch, RowNotes, T, parse_rows, refuse
from gsum_spark.io.source import NoteTotal, Source, rows_before
from gsum_spark.io.text import decimals
from gsum_spark.io.text.dialect import EMPTY, MARKED, NO_DATA, SEPARATORS, Dialect, SampleRow, SniffedTable
from gsum_spark.io.text.fields import COMMENT, WHOLE_LINE, Fields, join_quoted, separator_class
from gsum_spark.io.text.lines import CODE_PAGE, FOREIGN, UTF8, LineInput, decode_lines, recoded, utf8_column
from gsum_spark.io.text.python_literals import ATTRIBUTES, attribute, with_quoted_tuples
from gsum_spark.io.values import INTEGER, as_text, changed, flags, holds, matches, not_utf8, replaced
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_COLUMNS
from gsum_spark.support.text import counted

SPANNING, _BROKEN, RAGGED, COMMENTED = "spanning", "broken", "ragged", "commented"  # kinds of note
FENCE = r"^\s*(```|~~~)\w*\s*$"
NO_BREAK_SPACE = r"\xc2\xa0|(^|[\x00-\x7f])\xa0"  # in UTF-8 or Windows-1252
NO_BREAK_ADVICE = "It holds a no-break space, which parts no fields. Replace that with a plain space."
_UNCLOSED = "opens a quote that nothing closes. Close it, or say --no-quotes if quotes are plain characters here."


@dataclass(frozen=True)
class ParsePlan:
    """How to parse each batch. The driver revises it when a scan shows what no task could know."""

    dialect: Dialect
    encoding: str | None = None
    code_page: str | None = None
    weight: int | None = None  # the column of numbers
    decimal: str | None = None
    sure_points: bool = False
    skipping: bool = False
    needs_two: bool = False  # whether a row of one field is a fault
    kept: tuple[int, ...] = ()  # the columns whose text must stay as it is
    leads: Mapping[Place, int] = field(default_factory=dict)  # lines to drop, where a later batch starts among them
    carried: Mapping[Place, tuple[bytes, ...]] = field(default_factory=dict)  # the tail of the batch before
    final: frozenset[Place] = frozenset()  # last batches of their files, among those with a tail
    keep_ends: bool = False  # whether a wanted field spans lines, so that CR, LF and CRLF must be told apart
    utf8_files: frozenset[int] = frozenset()  # files for which no code page can be guessed


def _data_rows(rows: pa.Array, plan: ParsePlan, positions: list[int], notes: RowNotes) -> Flags:
    """Return which rows are not empty, comments or a repeated header.

    If the first column holds no end of an edge, a complete row that starts like a comment may well be data.
    """
    dialect = plan.dialect
    any_text = plan.needs_two and 0 not in positions[:2] and dialect.separator != BLANKS and not dialect.strict
    data = ~matches(rows, EMPTY if any_text else NO_DATA)
    if dialect.not_data:
        data &= ~flags(pc.is_in(rows, as_text(pa.array(dialect.not_data, pa.large_binary()))))
    if (holds(rows, "#") or holds(rows, "%")) and len(marked := np.flatnonzero(data & matches(rows, MARKED))):
        own = rows.take(marked)
        own = own if dialect.attributes is None else replaced(own, ATTRIBUTES, "")
        full = Fields(own, dialect.separator, dialect.quotes).widths == dialect.width
        # Among integers, only a word such as #graphs, in a row without blanks, is an id.
        tagged = matches(own, r"^#[^ \t#%0-9!:][^ :]*$") & (dialect.separator != BLANKS) & (dialect.width > 1)
        comment = matches(own, COMMENT)
        like_data = ~comment & ((tagged & (not dialect.strict)) | (not dialect.numeric))
        data[marked] = full & (like_data | (any_text and 0 in plan.kept))
        doubtful = np.zeros(len(rows), bool)
        doubtful[marked] = full & ~data[marked] & (~comment | any_text) & (not dialect.strict)
        notes.add(COMMENTED, doubtful, rows)
    return data


def _drop_header(rows: pa.Array, data: Ints, dialect: Dialect) -> Ints:
    """Return the data rows at the start of one of several files without its header, if that is still among them."""
    if not len(data) or not dialect.header:
        return data
    *above, first = Fields(rows[max(data[0] - 50, 0) : data[0] + 1], dialect.separator, dialect.quotes).rows()
    if dialect.header in map(tuple, above):
        return data
    if tuple(first) == dialect.header:
        return data[1:]
    if dialect.names_columns(first):
        raise BadRow(data[0], f"is another header than {', '.join(dialect.header)}. Give all files the same columns.")
    return data


def _check_widths(rows: pa.Array, fields: Fields, plan: ParsePlan, positions: list[int], notes: RowNotes) -> None:
    """Refuse rows of an unusual width, unless the stray or missing separator cannot have shifted a wanted field."""
    dialect = plan.dialect
    separator, width, widths = dialect.separator, dialect.width, fields.widths
    if not len(odd := np.flatnonzero((widths != width) & (widths > max(positions[:2])))):
        return
    own, code, short = rows.take(odd), separator_class(separator), widths[odd] < width
    field = rf'(?: *"(?:[^"]|"")*" *|[^{code}]*)'
    padded = ~short & matches(own, rf"^{field}(?:[{code}]{field}){{{min(width, 500) - 1}}}(?:[{code} ]*|\s+[#%].*)$")
    leading = np.all([matches(fields.column(at).take(odd), INTEGER) for at in range(max(positions[:2]) + 1)], axis=0)
    safe = leading | (short & (separator != BLANKS) & (max(positions[:2]) < 2))
    if max(positions) > 1 and separator in ("," + BLANKS):  # a weight such as 1,500 would lose its tail
        safe &= short | (separator == BLANKS and max(positions) < 3)
    if plan.kept:  # a stray separator is a fault even where it can only cut the last field short
        safe &= short
        padded &= ~matches(own, r"\s[#%]")  # what looks like a comment may be the field's own text
    bad, ragged = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    bad[odd], ragged[odd] = ~padded & ~(safe & (not dialect.strict)), ~padded
    advice = "Mend it." if dialect.strict else "Quote fields that hold the separator, or name the right --separator."
    if separator == BLANKS and bad.any():
        refuse(bad & (widths < width) & matches(rows, NO_BREAK_SPACE), f"has too few fields. {NO_BREAK_ADVICE}")
    refuse(bad, f"has {{}} fields, where other lines have {width}. {advice}", widths)
    notes.add(RAGGED, ragged & (len(positions) > 1), rows)


def _columns(rows: pa.Array, plan: ParsePlan, positions: list[int], notes: RowNotes) -> list[pa.Array]:
    dialect = plan.dialect
    if holds(rows, "\0"):
        refuse(
            matches(rows, r"\x00"), "holds a NUL byte, which text does not. Remove it, or name the file's --encoding."
        )
    plain = rows if dialect.attributes is None else replaced(rows, ATTRIBUTES, "")
    plain = with_quoted_tuples(plain) if dialect.tuples else plain
    fields, own = Fields(plain, dialect.separator, dialect.quotes), [at for at in positions if at < dialect.width]
    if (lone := fields.widths == 1).any():
        refuse(lone & matches(rows, FENCE), "is a Markdown fence, and no part of the table. Remove it.")
    if plan.needs_two and lone.any():
        refuse(lone & matches(rows, NO_BREAK_SPACE), f"has one field. {NO_BREAK_ADVICE}")
        refuse(lone, "has one field, so no target. Mend or remove it, or name the right --separator.")
    _check_widths(plain, fields, plan, own, notes)
    columns = []
    for at in positions:
        values = (
            fields.column(at, at in plan.kept)
            if at in own
            else attribute(rows, (dialect.attributes or ())[at - dialect.width])
        )
        values = utf8_column(values, plan.encoding, plan.code_page, notes)
        if at == plan.weight:
            values = decimals.plain_numbers(values, plan.decimal, notes, plan.sure_points)
        columns.append(values)
    return columns


def readable(rows: pa.Array) -> pa.Array:
    """Return rows as valid text for a report, read as Latin-1 where they are not UTF-8."""
    rows = replaced(rows, r"\x00", r"\\0")
    broken = not_utf8(rows)
    return changed(rows, broken, recoded(rows.filter(broken), "latin-1"))


def parse(
    plan: ParsePlan, positions: list[int], convert: BatchConvert[T], place: Place, raw: pa.Array
) -> ParsedBatch[T]:
    """Parse a batch of lines, and `convert` its columns at these positions. This runs in a task."""
    dialect, carried, notes = plan.dialect, plan.carried.get(place, ()), RowNotes()
    starts_file = place.split == place.skipped == 0
    lead = min(dialect.lead if starts_file else plan.leads.get(place, 0), len(raw))
    try:
        lines = decode_lines(raw, plan.encoding)[lead:]
    except BadRow as fault:
        return ParsedBatch(place, len(raw), 0, fault)
    if carried:
        lines = pa.concat_arrays([as_text(pa.array(carried, pa.large_binary())), lines])
    plain = pc.ascii_rtrim(lines, "\r") if plan.keep_ends else lines
    joined = join_quoted(plain, dialect.separator, dialect.quotes, place in plan.final)
    tail = tuple(lines[len(lines) - joined.tail :].cast(pa.large_binary()).to_pylist())
    numbers = joined.starts + lead - len(carried)
    data: Ints = np.flatnonzero(_data_rows(joined.rows, plan, positions, notes))
    try:
        data = _drop_header(joined.rows, data, dialect) if starts_file and not dialect.lead else data
    except BadRow as fault:
        return ParsedBatch(place, len(raw), 0, BadRow(numbers[fault.row], fault.problem), tail=tail)
    rows = joined.with_true_breaks(lines) if plan.keep_ends else joined.rows
    rows = rows if len(data) == len(rows) else rows.take(data)
    own = replace(plan, encoding=UTF8) if place.file in plan.utf8_files else plan

    def attempt(kept: Ints, found: RowNotes) -> T:
        refuse(joined.unclosed[data[kept]], _UNCLOSED)
        found.add(SPANNING, joined.spanning[data[kept]])
        columns = _columns(rows if len(kept) == len(rows) else rows.take(kept), own, positions, found)
        for values in columns if SPANNING in found else ():
            found.add(_BROKEN, matches(values, r"\n"))
        return convert(columns, place, found)

    row_text = (lambda bad: readable(rows.take(bad))) if plan.skipping else None
    parsed = parse_rows(place, len(raw), numbers[data], attempt, row_text)
    return replace(parsed, notes=RowNotes(parsed.notes | notes.at(numbers)), tail=tail)


_REMARKS = {
    SPANNING: "Quotes hold line breaks in {rows}, first at {where}. --no-quotes takes quotes as they are.",
    RAGGED: "Read {rows} with more or fewer fields than the others, first at {where}: {example}.",
    COMMENTED: "Took {rows} for comments, first at {where}: {example}. Quote an id that starts with # or %.",
    CODE_PAGE: "{where} is not UTF-8, and was read as {code_page}: {example}. --encoding overrules this.",
}


class TextSource(Source):
    has_types = False

    def __init__(self, lines: LineInput, guess: SniffedTable, hints: Hints, sure_points: bool = False) -> None:
        dialect = guess.dialect if lines.single else replace(guess.dialect, lead=0)
        super().__init__(lines.name, guess.names, hints, dialect.width + len(dialect.attributes or ()))
        if self.width > MAX_COLUMNS:
            raise InputError(f"{self.name} has over {MAX_COLUMNS:,} columns. Save the graph with an edge a line.")
        self.guess, self.fillers, self.lines = guess, guess.fillers, lines
        self.splits = not lines.is_sheet
        self.format, self.unit = ("a sheet", "row") if lines.is_sheet else ("text", "line")
        self._plan = ParsePlan(
            dialect,
            lines.encoding,
            hints.code_page,
            None,
            hints.text.decimal,
            sure_points,
            skipping=hints.skipped is not None,
            needs_two=hints.ids == 2 and not hints.marked_rows and not (hints.folder_columns and dialect.width == 1),
        )

    def scan(self, columns: list[int], convert: BatchConvert[T]) -> Pieces[ParsedBatch[T]]:
        weight = None if self.hints.weight is None else find_column(self, self.hints.weight, "--weight")
        kept = tuple(find_column(self, column, "--keep") for column in self.hints.kept)
        plan = replace(self._plan, weight=weight, kept=kept)
        return self.lines.scan(partial(parse, plan, columns, convert), plan.keep_ends)

    def first_rows(self, count: int) -> list[list[Any]]:
        def filled(row: SampleRow) -> list[str | None]:
            cells = [cell or None for cell in row.cells]
            if not self.folders.names:
                return cells
            stored = [*cells, *[None] * self.stored_width][: self.stored_width]
            return [*stored, *self.folders.row(self.lines.path_of(row.line))]

        return list(map(filled, self.guess.rows[:count]))

    def estimated_rows(self) -> float:
        return self.lines.estimate

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        return self.lines.paths(places)

    def layout(self) -> str | None:
        if self.declared.ends:
            return None
        separator, header = self._plan.dialect.separator, "a header" if self._plan.dialect.header else "no header"
        cut = "one column" if separator == WHOLE_LINE else f"text with {SEPARATORS.get(separator, repr(separator))}"
        return f"{self.format} with {header}" if self.format != "text" else f"{cut} and {header}"

    def doubt_on_ends(self) -> str:
        words = self._plan.dialect.separator == BLANKS and not self.header and not self._plan.dialect.numeric
        return " But if the ids hold blanks, put them in quotes, or part the fields with tabs." * words

    def revise(self, profiles: Sequence[ParsedBatch[Any]]) -> bool:
        """Correct what tasks assume: that a batch starts a row, and that it shows its encoding and decimal mark."""
        plan, before = self._plan, rows_before(profiles)
        following = {one.place: other.place for one, other in pairwise(profiles) if one.place.file == other.place.file}
        tails = {batch.place: batch.tail for batch in profiles if batch.tail}
        revised = replace(
            plan,
            leads={at: plan.dialect.lead - rows for at, rows in before.items() if 0 < rows < plan.dialect.lead},
            carried={following[place]: tail for place, tail in tails.items() if place in following},
            final=plan.final | (tails.keys() - following.keys()),
        )
        if not plan.keep_ends and any(_BROKEN in batch.notes for batch in profiles):  # batches will lie elsewhere
            revised = replace(plan, keep_ends=True, leads={}, carried={}, final=frozenset(), utf8_files=frozenset())
        elif revised == plan:  # rows were split rightly, so the notes can be trusted
            noted = {(kind, batch.place.file) for batch in profiles for kind in batch.notes}
            unfit = {file for kind, file in noted if kind == FOREIGN}
            unfit |= {file for kind, file in noted if kind == UTF8 and (CODE_PAGE, file) in noted}
            revised = replace(plan, utf8_files=plan.utf8_files | unfit)
            kinds = {kind for kind, _ in noted}
            mark = decimals.settled_mark(kinds, plan.dialect.separator)
            if mark and not plan.decimal and decimals.changes_values(kinds, mark):
                revised = replace(revised, decimal=mark)
        self._plan = revised
        return revised != plan

    def review(self, totals: Mapping[str, NoteTotal], entries: int) -> None:
        decimals.require_one_currency(totals)
        mark = self._plan.decimal or decimals.settled_mark(totals, self._plan.dialect.separator)
        unsure = next((totals[kind] for kind in decimals.UNSURE.values() if kind in totals), None)
        if unsure and not mark:
            raise decimals.ambiguous_mark(unsure.where, unsure.example)
        if unsure and not self.hints.text.decimal and (mark == "," or decimals.UNSURE[","] in totals):
            message = f"Weights such as {unsure.example} were read with a decimal {'comma' if mark == ',' else 'point'}"
            self.remark(f"{message}. --decimal overrules this.")
        for kind, remark in _REMARKS.items():
            if found := totals.get(kind):
                rows, code_page = counted(found.rows, "row"), self.hints.code_page or "Windows-1252"
                self.remark(remark.format(rows=rows, where=found.where, example=found.example, code_page=code_page))
        # SNAP's files count an undirected edge once or twice, and people cut them down and keep the comment.
        said = re.search(rb"(?m)^# Nodes: \d+ Edges: (\d{1,18})$", b"\n".join(self.lines.head[:20]))
        if said and self.lines.single and (edges := int(said[1])) not in (entries, 2 * entries, entries / 2):
            self.remark(f"A comment in {self.name} speaks of {counted(edges, 'edge')}, but it holds {entries:,}.")
