"""A table with a row on each line, whose format has a syntax of its own, as JSON Lines and N-Triples do."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.io.hints import Hints
from gsum_spark.io.rows import BadRow, BatchConvert, ParsedBatch, RowNotes, T, parse_rows, refuse
from gsum_spark.io.source import Source
from gsum_spark.io.text.delimited import readable
from gsum_spark.io.text.lines import LineInput, decode_lines
from gsum_spark.io.values import matches, not_utf8
from gsum_spark.storage.batches import Place
from gsum_spark.support.arrays import Ints

NO_ROW = r"^\s*(#|//|$)"
LineParser = Callable[[pa.Array], list[pa.Array]]  # from rows in UTF-8 to columns; it may raise `BadRow`


def _parse(
    parser: LineParser, encoding: str | None, skipping: bool, convert: BatchConvert[T], place: Place, raw: pa.Array
) -> ParsedBatch[T]:
    try:
        lines = decode_lines(raw, encoding)
    except BadRow as fault:
        return ParsedBatch(place, len(raw), 0, fault)
    data = np.flatnonzero(~matches(lines, NO_ROW))

    def attempt(kept: Ints, notes: RowNotes) -> T:
        refuse(not_utf8(rows := lines.take(data[kept])), "is not UTF-8. Name the file's --encoding.")
        return convert(parser(rows), place, notes)

    row_text = (lambda bad: readable(lines.take(data[bad]))) if skipping else None
    return parse_rows(place, len(raw), data, attempt, row_text)


class LineSource(Source):
    unit, splits = "line", True

    def __init__(self, lines: LineInput, header: Sequence[str], hints: Hints) -> None:
        super().__init__(lines.name, header, hints)
        self.lines = lines

    @abstractmethod
    def parser(self, columns: list[int]) -> LineParser:
        """Return the function with which tasks get the columns at these positions."""

    def scan(self, columns: list[int], convert: BatchConvert[T]) -> Pieces[ParsedBatch[T]]:
        skipping = self.hints.skipped is not None
        return self.lines.scan(partial(_parse, self.parser(columns), self.lines.encoding, skipping, convert))

    def estimated_rows(self) -> float:
        return self.lines.estimate

    def paths(self, places: Iterable[Place]) -> dict[int, str]:
        return self.lines.paths(places)

    def layout(self) -> str:
        return self.format
