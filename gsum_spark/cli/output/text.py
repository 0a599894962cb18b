"""Users' text in a terminal, and results on standard output."""

import json
import shutil
import sys
import time
import unicodedata
from collections.abc import Sequence
from typing import Any

from gsum_spark.support.text import TextTable, counted

_STEERING = {"Cc", "Cs", "Zl", "Zp"}  # controls, stray bytes and line breaks
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str) -> str:
    """Escape the characters that would control a terminal or reorder its text."""

    def steers(character: str) -> bool:
        return unicodedata.category(character) in _STEERING or unicodedata.bidirectional(character) in _REORDERING

    return "".join(ascii(character)[1:-1] if steers(character) else character for character in text)


def print_result(as_json: bool, result: dict[str, Any], printout: Sequence[str | TextTable]) -> None:
    """Print the result as JSON, or else the printout."""
    lines = (line for part in printout for line in ([part] if isinstance(part, str) else _table_lines(*part)))
    text = json.dumps(result, indent=1, allow_nan=False) if as_json else "\n".join(map(printable, lines))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def _table_lines(header: Sequence[str], rows: Sequence[Sequence[str]], numeric: int) -> list[str]:
    """Align the columns. Only a terminal's width makes cells wrap."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for position, name in enumerate(header):
        table.add_column(name, justify="right" if position < numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=shutil.get_terminal_size().columns if sys.stdout.isatty() else 1000, color_system=None)
    with console.capture() as captured:
        console.print(table)
    return [line.rstrip() for line in captured.get().splitlines()]


def saved(out: str, started: float) -> str:
    return f"Saved in {out} after {time.monotonic() - started:,.1f} s."


def skipped_lines(result: dict[str, Any]) -> list[str]:
    rows = result.get("skipped_rows")
    return [f"Skipped {counted(rows, 'bad row')}: see {result['path'].rstrip('/')}/skipped_rows.tsv."] if rows else []
