"""Delimited text as a source: what the driver plans before a scan, and makes of it afterwards."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

from gsum_spark.engine.base import Pieces
from gsum_spark.io.columns import find_column
from gsum_spark.io.faults import Parsed
from gsum_spark.io.hints import Hints
from gsum_spark.io.source import Convert, Finding, Source, rows_before
from gsum_spark.io.text import decimals, encodings, parsing
from gsum_spark.io.text.dialect import SEPARATORS, Guess
from gsum_spark.io.text.fields import WHOLE_LINE
from gsum_spark.io.text.lines import Lines
from gsum_spark.storage.batches import Place
from gsum_spark.support.errors import InputError
from gsum_spark.support.limits import MAX_COLUMNS
from gsum_spark.support.text import counted

T = TypeVar("T")

_REMARKS = {
    parsing.SPANNING: "Quotes hold line breaks in {rows}, first at {where}. --no-quotes takes quotes as they are.",
    parsing.RAGGED: "Read {rows} with more or fewer fields than the others, first at {where}: {example}.",
    parsing.COMMENTED: "Took {rows} for comments, first at {where}: {example}. Quote an id that starts with # or %.",
    encodings.CODE_PAGE: "{where} is not UTF-8, and was read as {code_page}: {example}. --encoding overrules this.",
}


class TextSource(Source):
    format = "text"

    def __init__(self, lines: Lines, guess: Guess, hints: Hints, sure_points: bool = False) -> None:
        dialect = guess.dialect if lines.single else replace(guess.dialect, lead=0)
        super().__init__(lines.name, guess.names, hints, dialect.width + len(dialect.attributes or ()))
        if self.width > MAX_COLUMNS:
            raise InputError(f"{self.name} has over {MAX_COLUMNS:,} columns. Save the graph with an edge a line.")
        self.guess, self.unit, self.idle, self._lines = guess, lines.unit, guess.idle, lines
        self._plan = parsing.Plan(
            dialect,
            lines.encoding,
            hints.code_page,
            None,
            hints.text.decimal,
            sure_points,
            skipping=hints.skipped is not None,
            needs_two=hints.ids == 2 and not hints.marked_rows,
        )

    def scan(self, columns: list[int], convert: Convert[T]) -> Pieces[Parsed[T]]:
        weight = None if self.hints.weight is None else find_column(self, self.hints.weight, "--weight")
        return self._lines.scan(partial(parsing.parse, replace(self._plan, weight=weight), columns, convert))

    def first_rows(self, count: int) -> list[list[Any]]:
        return [[cell or None for cell in row.cells] for row in self.guess.rows[:count]]

    def estimated_rows(self) -> float:
        return self._lines.estimate

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        return self._lines.paths(places)

    def layout(self) -> str | None:
        if self.declared.ends:
            return None
        separator, header = self._plan.dialect.separator, "a header" if self._plan.dialect.header else "no header"
        cut = "one column" if separator == WHOLE_LINE else f"text with {SEPARATORS.get(separator, repr(separator))}"
        return f"{cut} and {header}" if self.format == "text" else f"{self.format} with {header}"

    def amend(self, surveys: Sequence[Parsed[Any]]) -> bool:
        """A task takes its batch to start a row, and its values to speak for themselves. Mostly they do."""
        plan, before = self._plan, rows_before(surveys)
        following = {one.place: other.place for one, other in pairwise(surveys) if one.place.file == other.place.file}
        tails = {batch.place: batch.tail for batch in surveys if batch.tail}
        amended = replace(
            plan,
            leads={at: plan.dialect.lead - rows for at, rows in before.items() if 0 < rows < plan.dialect.lead},
            carried={following[place]: tail for place, tail in tails.items() if place in following},
            final=plan.final | (tails.keys() - following.keys()),
        )
        if amended == plan:  # so the notes are of true rows
            noted = {(kind, batch.place.file) for batch in surveys for kind in batch.notes}
            unfit = {file for kind, file in noted if kind == encodings.FOREIGN}
            unfit |= {file for kind, file in noted if kind == encodings.UTF8 and (encodings.CODE_PAGE, file) in noted}
            amended = replace(plan, utf8_files=plan.utf8_files | unfit)
            kinds = {kind for kind, _ in noted}
            mark = decimals.settled_mark(kinds, plan.dialect.separator)
            if mark and not plan.decimal and decimals.reads_otherwise(kinds, mark):
                amended = replace(amended, decimal=mark)
        self._plan = amended
        return amended != plan

    def review(self, findings: Mapping[str, Finding], entries: int) -> None:
        mark = self._plan.decimal or decimals.settled_mark(findings, self._plan.dialect.separator)
        unsure = next((findings[kind] for kind in decimals.UNSURE.values() if kind in findings), None)
        if unsure and not mark:
            raise decimals.in_doubt(unsure.where, unsure.example)
        if unsure and not self.hints.text.decimal and (mark == "," or decimals.UNSURE[","] in findings):
            told = f"Weights such as {unsure.example} were read with a decimal {'comma' if mark == ',' else 'point'}"
            self.remark(f"{told}. --decimal overrules this.")
        for kind, remark in _REMARKS.items():
            if found := findings.get(kind):
                rows, code_page = counted(found.rows, "row"), self.hints.code_page or "Windows-1252"
                self.remark(remark.format(rows=rows, where=found.where, example=found.example, code_page=code_page))
        # SNAP's files count an undirected edge once or twice, and people cut them down and keep the comment.
        said = re.search(rb"(?m)^# Nodes: \d+ Edges: (\d{1,18})$", b"\n".join(self._lines.head[:20]))
        if said and self._lines.single and (edges := int(said[1])) not in (entries, 2 * entries, entries / 2):
            self.remark(f"A comment in {self.name} speaks of {counted(edges, 'edge')}, but it holds {entries:,}.")
