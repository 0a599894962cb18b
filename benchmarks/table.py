"""The table in docs/performance.md: its rows, the words of a comparison, and replacing one suite's rows."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

HEADING = "| Input | Command or peer | Quality | Seconds | Peak MB | gsum, compared |\n|---|---|---|---|---|---|\n"
_SUITE = re.compile(r"\| \*\*`([\w-]+)`\*\*")


class Row(NamedTuple):
    input: str  # empty under the row that names it
    program: str
    quality: str = ""
    seconds: float | None = None
    megabytes: str = ""
    verdicts: Sequence[str] = ()

    def __str__(self) -> str:
        seconds = "" if self.seconds is None else figure(self.seconds)
        cells = (self.input, self.program, self.quality, seconds, self.megabytes, "; ".join(self.verdicts))
        return f"| {' | '.join(cells)} |"


def figure(number: float) -> str:
    return f"{number:,.{0 if number >= 20 else 1 if number >= 2 else 2}f}"


def judged(text: str, target: str | None, met: bool) -> str:
    """A comparison with its target, if it has one. A loss or a miss is bold."""
    text = f"{text} (target {target}{'' if met else ': missed'})" if target else text
    return text if met else f"**{text}**"


def times_as_fast(ours: float, theirs: float, target: float | None = None, what: str = "as fast") -> str:
    ratio = theirs / ours
    return judged(f"{figure(ratio)} times {what}", f"{target:g}" if target else None, ratio >= (target or 1))


def share_of(ours: float, theirs: float, what: str, target: float | None = None) -> str:
    """Of something that should be small."""
    ratio = ours / theirs
    text = f"{ratio:.4f}" if 0.98 < ratio < 1.02 else f"{ratio:.3f}" if 0.5 < ratio < 1 else figure(ratio)
    return judged(f"{text} times the {what}", f"{target:g}" if target else None, round(ratio, 4) <= (target or 1))


def within(seconds: float, target: float, what: str = "s") -> str:
    return judged(f"{figure(seconds)} {what}", f"{target:,g}", seconds <= target)


def higher(ours: float, theirs: float, what: str) -> str:
    gap = round(ours - theirs, 4)
    return judged(f"{what} {gap:+.4f}" if gap else f"the same {what}", None, gap >= 0)


def with_suite(page: str, suite: str, title: str, rows: Iterable[Row], order: Sequence[str]) -> str:
    """The page, whose table ends at a blank line or with the page, once the suite has these rows."""
    before, heading, rest = page.partition(HEADING)
    if not heading:
        raise ValueError("The page lacks the heading of the table.")
    body, blank, after = f"\n{rest}".partition("\n\n")
    suites, name = dict[str, list[str]](), ""
    for line in filter(None, body.splitlines()):
        name = found[1] if (found := _SUITE.match(line)) else name
        suites.setdefault(name, []).append(line)
    suites[suite] = list(map(str, [Row(f"**`{suite}`**", title), *rows]))
    lines = "".join(f"{line}\n" for name in order for line in suites.get(name, []))
    return before + heading + lines + blank[1:] + after
