"""What the first values of a column look like: integers, fractions, times or text, and how they repeat."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Literal

SAMPLE_ROWS = 1000
Kind = Literal["integer", "fraction", "time", "text", "unfit"]  # the last is for booleans, lists and missing values

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}(?=(\.0*)?$)")
_FRACTION = re.compile(r"[+-]?[$\xa3\xa5\u20ac]? ?[0-9,.]*[0-9]([eE][+-]?[0-9]+)?( ?[%$\xa3\xa5\u20ac])?")
_DAY = r"[12]\d{3}[-/.][01]?\d[-/.][0-3]?\d|[0-3]?\d[-/.][0-3]?\d[-/.][12]\d{3}|[0-3]?\d/[0-3]?\d/\d\d"
_CLOCK = r"[0-2]?\d:[0-5]\d(:[0-6]\d([.,]\d+)?)?( ?([AP]M|Z|UTC|GMT|[+-]\d\d:?(\d\d)?))?"
_TIME = re.compile(rf"({_DAY})([T ]{_CLOCK})?|{_CLOCK}")
_FIRST_SECOND, _LAST_SECOND = 6e8, 2.2e9  # since 1970: the years 1989 to 2039


def is_time(text: str) -> bool:
    return bool(_TIME.fullmatch(text))


def is_amount(text: str) -> bool:
    """Return whether text is a number, perhaps with grouped digits, a currency sign or a percent sign."""
    return bool(_FRACTION.fullmatch(text))


def like_timestamps(low: float, high: float) -> bool:
    """Return whether a range of numbers fits recent times: in seconds since 1970 or a finer unit, or as YYYYMMDD."""
    since_1970 = any(_FIRST_SECOND * unit <= low <= high <= _LAST_SECOND * unit for unit in (1, 1e3, 1e6, 1e9))
    return since_1970 or 19_700_101 <= low <= high <= 20_391_231


@dataclass(frozen=True)
class ColumnSample:
    """The first values of a column, as a source gives them. Missing ones are None."""

    cells: Sequence[Any]

    @cached_property
    def values(self) -> list[str]:
        """The values that are present, as text. 2.0 becomes 2."""
        texts = (str(cell) for cell in self.cells if cell is not None and cell != "" and cell == cell)
        return [found[0] if (found := _INTEGER.match(text)) else text for text in texts]

    @cached_property
    def distinct(self) -> frozenset[str]:
        return frozenset(self.values)

    @cached_property
    def kind(self) -> Kind:
        nested = any(isinstance(cell, list | dict | tuple) for cell in self.cells)
        if nested or 2 * len(self.values) < len(self.cells) or {*map(str.lower, self.distinct)} <= {"true", "false"}:
            return "unfit"
        if all(map(_INTEGER.match, self.distinct)):
            return "integer"
        if all(map(is_time, self.distinct)):
            return "time"
        return "fraction" if all(is_amount(value) and value.count(".") < 3 for value in self.distinct) else "text"

    @cached_property
    def numbers(self) -> list[int]:
        return list(map(int, self.values)) if self.kind == "integer" else []

    @cached_property
    def span(self) -> range:
        """The range from the least integer to the greatest. It is empty for other kinds."""
        return range(min(self.numbers), max(self.numbers) + 1) if self.numbers else range(0)

    @property
    def holds_timestamps(self) -> bool:
        wholes = [
            int(found[1]) for value in self.distinct if (found := re.fullmatch(r"([0-9]{8,19})(\.[0-9]*)?", value))
        ]
        return len(wholes) == len(self.distinct) > 0 and like_timestamps(min(wholes), max(wholes))

    @cached_property
    def counts_up(self) -> bool:
        """Whether each of three or more integers is one above the last, as row numbers are."""
        return len(self.numbers) > 2 and all(after == before + 1 for before, after in pairwise(self.numbers))

    @cached_property
    def is_grouped(self) -> bool:
        """Whether equal values lie together, as in the column that a table is sorted by."""
        return sum(1 for _ in groupby(self.values)) == len(self.distinct)

    @cached_property
    def is_category(self) -> bool:
        """Whether a few values repeat throughout, as the types of edges do."""
        return len(self.values) > 3 and len(self.distinct) ** 2 <= 2 * len(self.values) and not self.is_grouped

    @cached_property
    def pattern(self) -> str | None:
        """What all values look like if they are numbered codes, such as `Q#` for Q7 and Q42, or else None."""
        patterns = {re.sub("[0-9]+", "#", value) for value in self.distinct}
        return patterns.pop() if len(patterns) == 1 and "#" in next(iter(patterns)) else None
