"""Delimited text and sheets: a list of edges or nodes, unless the first rows show something else."""

import re
from collections.abc import Callable
from dataclasses import replace

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.columns import usual_ends
from gsum_spark.io.formats import grid
from gsum_spark.io.formats.workbook import read_sheets
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import TextOptions
from gsum_spark.io.source import Declared, Source
from gsum_spark.io.text import top
from gsum_spark.io.text.delimited import TextSource
from gsum_spark.io.text.dialect import Guess, sniff
from gsum_spark.io.text.lines import Lines, held_lines
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted

_LONG_COUNT = 50  # rows, from which a first column that counts up is hardly one of sources


def _declared(guess: Guess) -> Declared:
    """Gephi has a column for the direction. Neo4j's edges are directed, and may join two spaces of ids."""
    names = [name.casefold() for name in guess.names]
    kinds = set(map(str.casefold, top.column(guess.rows, names.index("type")))) if "type" in names else set()
    if kinds and kinds <= {"directed", "undirected", "mutual"}:
        return Declared(ways=names.index("type"))
    spaces = [found for name in names if (found := re.fullmatch(r".*:(?:start|end)_id(\(.*\))?", name))]
    return Declared(directed=True, bipartite=spaces[0][1] != spaces[1][1]) if len(spaces) == 2 else Declared()


def _doubts(source: TextSource, hints: Hints) -> None:
    guess, name = source.guess, source.name
    if guess.titles:
        title = " ".join(guess.titles[0].filled)[:60]
        source.remark(f"Skipped {counted(len(guess.titles), 'title row')} at the top of {name}, from {title!r} on.")
    if hints.ids == 1 or hints.ends_named:
        return
    first = [cell.casefold() for cell in guess.names or guess.rows[0].cells]
    if first[:2] in (["id", "label"], ["id", "name"]) and not usual_ends(first) and not hints.marked_rows:
        raise InputError(f"{name} looks like a list of nodes. Give it with --nodes, or name its --src and --dst.")
    if guess.names:
        return
    widths = {len(row.filled) for row in guess.rows}
    if (
        len(widths) > 2
        and max(widths) > 4 - (1 in widths)
        and all(cell.isdigit() for row in guess.rows for cell in row.filled)
    ):
        raise InputError(
            f"The lines of {name} have from {min(widths)} to {max(widths)} numbers, as lists of neighbours do. "
            "Say --format adjlist or --format metis, or for an edge a line, --src 1 --dst 2."
        )
    if hints.text.header is None and top.stands_apart(guess.rows):
        ids = " and ".join(map(repr, guess.rows[0].filled[:2]))
        source.remark(f"The first row of {name} is read as an edge, though {ids} do not recur. --header skips it.")
    if source.width > 2 and len(guess.rows) >= _LONG_COUNT and top.counts_up(top.column(guess.rows, 0)):
        source.remark(f"The first column of {name} counts up. If it only numbers the rows, say --src 2 --dst 3.")


def open_table(
    lines: Lines,
    whole: Callable[[], pa.Array],
    engine: Engine,
    hints: Hints,
    *,
    matrix: bool | None = None,
    typed: bool = False,
) -> Source:
    """`whole` gives all lines, which only a matrix needs. `typed` numbers were written here, with a point."""
    if (guess := sniff(lines.head, hints)) is None:
        raise InputError(f"There are no {hints.content} in {lines.name}: it holds no rows.")
    if matrix is None:
        may_be = hints.ids == 2 and not hints.ends_named
        matrix = may_be and grid.looks_like_matrix(lines.name, guess, lines.whole, hints)
    if matrix:
        return grid.read_matrix(lines.name, whole(), guess, hints, typed).source("an adjacency matrix", engine, hints)
    source = TextSource(lines, guess, hints, typed)
    source.declared = _declared(guess) if hints.ids == 2 else Declared()
    _doubts(source, hints)
    return source


def open_workbook(name: str, content: bytes, engine: Engine, hints: Hints, matrix: bool | None = None) -> Source:
    chosen, nodes, sheets = read_sheets(name, content, hints)

    def opened(title: str, rows: list[bytes], own: Hints) -> Source:
        lines = held_lines(f"{name} (sheet {title!r})" if sheets > 1 else name, rows, engine)
        own = replace(own, text=replace(own.text, separator=",", quotes=True))
        wanted = matrix if own.ids == 2 else None
        source = open_table(lines, lambda: pa.array(rows, pa.large_binary()), engine, own, matrix=wanted, typed=True)
        source.format = "a sheet" if isinstance(source, TextSource) else source.format
        return source

    source = opened(*chosen, hints)
    if nodes and any(row.strip(b",") for row in nodes.rows) and not source.declared.nodes:
        listed = opened(*nodes, Hints(ids=1, columns=hints.labels, text=TextOptions(), skipped=hints.skipped))
        source.declared = replace(source.declared, nodes=(listed,))
    return source
