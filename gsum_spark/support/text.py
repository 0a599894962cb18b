"""Numbers and graphs in words, for messages, printouts and pages."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_MAX_ID_CHARACTERS, _MAX_COLUMNS = 28, 8


class TextTable(NamedTuple):
    """A table in a printout. The command line aligns its columns, the first `numeric` of them to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: int


Printout = list[str | TextTable]


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Format a count with its noun, as in `1 node` or `2,048 nodes`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def graph_words(manifest: dict[str, Any]) -> str:
    kind = f"{'weighted ' * manifest['weighted']}{'directed' if manifest['directed'] else 'undirected'} edge"
    left = manifest.get("left_nodes")
    sides = f" ({left:,} left, {manifest['nodes'] - left:,} right)" if left else ""
    return f"{counted(manifest['nodes'], 'node')}{sides} and {counted(manifest['edges'], kind)}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def figure(value: float) -> str:
    """Format a number with four significant digits, or with all digits before the point."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def node_words(node: str, name: str | None) -> str:
    """Show a node by its name and its id, or by its id if it has no other name."""
    if name is None or name == node:
        return node
    return f"{name if len(name) <= _MAX_ID_CHARACTERS else name[: _MAX_ID_CHARACTERS - 2] + '..'} ({node})"


def shortened(node: object) -> str:
    """Cut the middle out of a long id. Long ones, such as URLs, tend to differ at an end."""
    text, kept = str(node), _MAX_ID_CHARACTERS // 2 - 1
    return text if len(text) <= _MAX_ID_CHARACTERS else f"{text[:kept]}..{text[-kept:]}"


def column_sentences(facts: Mapping[str, Any]) -> list[str]:
    """Say which columns of the edges a lossless summary or a packed file has, and which it lacks."""

    def listed(names: Sequence[str]) -> str:
        shown = [repr(shortened(name)) if not name.isdigit() else name for name in names[:_MAX_COLUMNS]]
        return ("columns " if names[1:] else "column ") + ", ".join([*shown, *["..."] * (len(names) > _MAX_COLUMNS)])

    kept, left_out = facts.get("kept"), facts.get("left_out_columns")
    told = (
        [f"Kept: {counted(kept['rows'], 'row')} with {listed([name for name, _ in kept['columns']])}."] if kept else []
    )
    return told + ([f"Not kept: the input's {listed(left_out)}. --keep keeps columns."] if left_out else [])
