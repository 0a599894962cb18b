"""The table of all results in results.md: writing its rows, wording its comparisons, and reading it back."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

RESULTS = Path(__file__).with_name("results.md")
HEADING = "| Input | Command or peer | Quality | Seconds | Peak MB | gsum, compared |\n|---|---|---|---|---|---|\n"
_SUITE = re.compile(r"\| \*\*`([\w-]+)`\*\*")


class Row(NamedTuple):
    """One run of a gsum command or of a peer."""

    input: str  # empty if it is the same as in the row above
    program: str
    quality: str = ""
    seconds: float | None = None
    megabytes: str = ""
    verdicts: Sequence[str] = ()  # how gsum compares with the peer or with its target

    def __str__(self) -> str:
        seconds = "" if self.seconds is None else figure(self.seconds)
        cells = (self.input, self.program, self.quality, seconds, self.megabytes, "; ".join(self.verdicts))
        return f"| {' | '.join(cells)} |"

    @classmethod
    def parse(cls, line: str) -> "Row":
        """Return the row that prints as this line of the table."""
        input, program, quality, seconds, megabytes, verdicts = (cell.strip() for cell in line.split("|")[1:-1])
        time = float(seconds.replace(",", "")) if seconds else None
        return cls(input, program, quality, time, megabytes, verdicts.split("; ") if verdicts else ())


class Suite(NamedTuple):
    """The stored results of one suite. Every row names its input."""

    machine: str
    rows: list[Row]


def figure(number: float) -> str:
    """Format a time or a ratio with two or three significant digits, or as a whole number if it is large."""
    return f"{number:,.{0 if number >= 20 else 1 if number >= 2 else 2}f}"


def judged(text: str, target: str | None, met: bool) -> str:
    """Append the target to a comparison, if there is one, and make the text bold if gsum lost or missed it."""
    text = f"{text} (target {target}{'' if met else ': missed'})" if target else text
    return text if met else f"**{text}**"


def times_as_fast(ours: float, theirs: float, target: float | None = None, what: str = "as fast") -> str:
    """Compare two times, as in "3.0 times as fast". The target is the least speed-up that counts as met."""
    ratio = theirs / ours
    return judged(f"{figure(ratio)} times {what}", f"{target:g}" if target else None, ratio >= (target or 1))


def share_of(ours: float, theirs: float, what: str, target: float | None = None) -> str:
    """Compare two amounts of which less is better, as in "0.960 times the size". The target is the largest ratio."""
    ratio = ours / theirs
    text = f"{ratio:.4f}" if 0.98 < ratio < 1.02 else f"{ratio:.3f}" if 0.5 < ratio < 1 else figure(ratio)
    return judged(f"{text} times the {what}", f"{target:g}" if target else None, round(ratio, 4) <= (target or 1))


def within(seconds: float, target: float, what: str = "s") -> str:
    """Compare a time with the longest that is allowed, as in "20 s (target 60)"."""
    return judged(f"{figure(seconds)} {what}", f"{target:,g}", seconds <= target)


def higher(ours: float, theirs: float, what: str) -> str:
    """Compare two scores of which more is better, as in "NMI +0.0480"."""
    gap = round(ours - theirs, 4)
    return judged(f"{what} {gap:+.4f}" if gap else f"the same {what}", None, gap >= 0)


def _split(page: str) -> tuple[str, dict[str, list[str]], str]:
    """Return the text before the table, the table's lines by suite, and the text after it."""
    before, heading, rest = page.partition(HEADING)
    if not heading:
        raise ValueError("The page lacks the heading of the table.")
    body, blank, after = f"\n{rest}".partition("\n\n")
    suites, name = dict[str, list[str]](), ""
    for line in filter(None, body.splitlines()):
        name = found[1] if (found := _SUITE.match(line)) else name
        suites.setdefault(name, []).append(line)
    return before, suites, blank[1:] + after


def with_suite(page: str, suite: str, machine: str, rows: Iterable[Row], order: Sequence[str]) -> str:
    """Return the page with one suite's rows replaced, and with all suites in the given order."""
    before, suites, after = _split(page)
    suites[suite] = list(map(str, [Row(f"**`{suite}`**", machine), *rows]))
    return before + HEADING + "".join(f"{line}\n" for name in order for line in suites.get(name, [])) + after


def read_suites(page: str) -> dict[str, Suite]:
    """Parse the table of a page into its suites, by name."""
    suites = {}
    for name, (title, *lines) in _split(page)[1].items():
        rows: list[Row] = []
        for row in map(Row.parse, lines):
            rows.append(row if row.input else row._replace(input=rows[-1].input))
        suites[name] = Suite(Row.parse(title).program, rows)
    return suites
