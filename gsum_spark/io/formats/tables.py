"""Delimited text and Excel sheets: a list of edges or nodes, unless the first rows show an adjacency matrix.

A sheet's rows become lines of CSV, so that titles, headers and matrices are found as in text.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.columns import usual_ends
from gsum_spark.io.compression import WORKBOOK_ENTRY, split_lines, with_line_feeds
from gsum_spark.io.formats.adjacency_matrix import looks_like_matrix, read_matrix
from gsum_spark.io.formats.contract import GraphFormat, InputFiles
from gsum_spark.io.formats.sparse_matrices import require_small_archive
from gsum_spark.io.hints import Hints
from gsum_spark.io.options import TextOptions
from gsum_spark.io.source import GraphMetadata, Source
from gsum_spark.io.text.delimited import TextSource
from gsum_spark.io.text.dialect import SniffedTable, column_values, counts_up, first_row_is_isolated, sniff
from gsum_spark.io.text.lines import LineInput, sheet_lines
from gsum_spark.support.errors import InputError
from gsum_spark.support.text import counted

_MAX_ROWS, _MAX_CELLS = 2**20, 50_000_000  # the first is Excel's own; empty cells before a far one count
_NAMES = {2: ("edges", "links", "edge list", "edgelist", "relationships"), 1: ("nodes", "vertices")}
_TOP_ROWS = 50


class Sheet(NamedTuple):
    title: str
    rows: list[bytes]


def _text(cell: Any) -> str:
    """Return what a cell shows, such as 007 for 7, as far as that makes it another id."""
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        value = int(value)
    if type(value) is int and set(cell.number_format or "") == {"0"}:
        return f"{value:0{len(cell.number_format)}}"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return str(value).strip(" \xa0")


def _cells(name: str, sheet: Any, most: int = _MAX_ROWS) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # they are only a claim
    count = 0
    for number, row in enumerate(sheet.iter_rows()):
        if (count := count + len(row)) > _MAX_CELLS or number >= _MAX_ROWS:
            raise InputError(f"{name} has a sheet of over {_MAX_CELLS:,} cells or {_MAX_ROWS:,} rows. Save it as CSV.")
        if number == most:
            return
        cells = list(map(_text, row))
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _sheet(name: str, sheet: Any) -> Sheet:
    def field(text: str) -> str:
        plain = text.isalnum() or not text or text == "\\N"
        return text if plain else '"' + text.replace('"', '""') + '"'

    def line(cells: list[str]) -> bytes:
        comment = len(cells) == 1 and cells[0].startswith(("# ", "% "))
        text = cells[0] if comment else ",".join(map(field, cells)) + "," * (width - len(cells))
        return text.encode(errors="replace")

    rows = list(_cells(name, sheet))
    width = max(map(len, rows), default=0)
    if width * len(rows) > 4 * _MAX_CELLS:
        raise InputError(f"{name} has a cell far from its table in the sheet {sheet.title!r}. Clear it.")
    return Sheet(sheet.title, list(map(line, rows)))


def _chosen(name: str, book: Any, hints: Hints) -> Any:
    titles = ", ".join(repr(sheet.title) for sheet in book.worksheets)
    if (wanted := hints.text.sheet) is not None:
        for sheet in book.worksheets:
            if sheet.title.casefold() == wanted.casefold():
                return sheet
        raise InputError(f"{name} has no sheet {wanted!r} for --sheet. Its sheets are {titles}.")
    tops = {sheet: list(_cells(name, sheet, _TOP_ROWS)) for sheet in book.worksheets}
    filled = [sheet for sheet, rows in tops.items() if any(rows)] or book.worksheets[:1]
    named = [sheet for sheet in filled if sheet.title.casefold() in _NAMES[hints.ids]]
    headed = [sheet for sheet in filled if any(map(usual_ends, tops[sheet])) == (hints.ids == 2)]
    tabular = [sheet for sheet in filled if any(sum(map(bool, row)) > 1 for row in tops[sheet])]
    for sheets in (filled, named, headed, tabular):
        if len(sheets) == 1:
            return sheets[0]
    raise InputError(f"{name} has several sheets that may hold the {hints.content}: {titles}. Name one with --sheet.")


def _refuse_entities(name: str, content: bytes) -> None:
    """Refuse a DTD, which no spreadsheet writes. This does not depend on which XML parser openpyxl finds."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for entry in archive.infolist():
            if b"<!DOCTYPE" in archive.read(entry).replace(b"\0", b"") and not entry.filename.startswith("xl/media/"):
                raise InputError(f"{name} may use XML entities, which gsum does not expand. Save it again from Excel.")


def _read_sheets(name: str, content: bytes, hints: Hints) -> tuple[Sheet, Sheet | None, int]:
    """Return the wanted sheet, any sheet of nodes beside its edges, and the number of sheets."""
    import openpyxl

    try:
        require_small_archive(name, content, "a workbook")
        _refuse_entities(name, content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
            chosen = _chosen(name, book, hints)
            listed = [own for own in book.worksheets if own.title.casefold() in _NAMES[1] and own is not chosen]
            nodes = _sheet(name, listed[0]) if listed and hints.ids == 2 else None
            return _sheet(name, chosen), nodes, len(book.worksheets)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no common kind for damage
        raise InputError(f"{name} is damaged, or no workbook ({str(error)[:100]}). Save it again.") from error


_LONG_COUNT = 50  # from this many rows on, a first column that counts up is hardly one of sources


def _declared(guess: SniffedTable) -> GraphMetadata:
    """Read what a header declares. Gephi has a column of directions; Neo4j's arcs may join two spaces of ids."""
    names = [name.casefold() for name in guess.names]
    kinds = set(map(str.casefold, column_values(guess.rows, names.index("type")))) if "type" in names else set()
    if kinds and kinds <= {"directed", "undirected", "mutual"}:
        return GraphMetadata(directions=names.index("type"))
    spaces = [found for name in names if (found := re.fullmatch(r".*:(?:start|end)_id(\(.*\))?", name))]
    return GraphMetadata(directed=True, bipartite=spaces[0][1] != spaces[1][1]) if len(spaces) == 2 else GraphMetadata()


def _check_sample(source: TextSource, hints: Hints) -> None:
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
    uneven = len(widths) > 2 and max(widths) > 4 - (1 in widths)
    if uneven and all(cell.isdigit() for row in guess.rows for cell in row.filled):
        raise InputError(
            f"The lines of {name} have from {min(widths)} to {max(widths)} numbers, as lists of neighbours do. "
            "Say --format adjlist or --format metis, or for an edge a line, --src 1 --dst 2."
        )
    if hints.text.header is None and first_row_is_isolated(guess.rows):
        ids = " and ".join(map(repr, guess.rows[0].filled[:2]))
        source.remark(f"The first row of {name} is read as an edge, though {ids} do not recur. --header skips it.")
    if source.width > 2 and len(guess.rows) >= _LONG_COUNT and counts_up(column_values(guess.rows, 0)):
        source.remark(f"The first column of {name} counts up. If it only numbers the rows, say --src 2 --dst 3.")


def _open_table(
    lines: LineInput, whole: Callable[[], pa.Array], engine: Engine, hints: Hints, matrix: bool | None
) -> Source:
    """Open lines as a table, or as a `matrix` (None detects it), for which `whole` must give all lines."""
    typed = lines.is_sheet  # its numbers were written here, with a decimal point
    if (guess := sniff(lines.head, hints)) is None:
        raise InputError(f"There are no {hints.content} in {lines.name}: it holds no rows.")
    if matrix is None:
        may_be = hints.ids == 2 and not hints.ends_named
        matrix = may_be and looks_like_matrix(lines.name, guess, lines.whole, hints)
    if matrix:
        return read_matrix(lines.name, whole(), guess, hints, typed).source("an adjacency matrix", engine, hints)
    source = TextSource(lines, guess, hints, typed)
    source.declared = _declared(guess) if hints.ids == 2 else GraphMetadata()
    _check_sample(source, hints)
    return source


def _open_workbook(files: InputFiles, matrix: bool | None = None) -> Source:
    name, engine, hints = files.name, files.engine, files.hints
    chosen, nodes, sheets = _read_sheets(name, files.read_bytes("a workbook"), hints)

    def opened(title: str, rows: list[bytes], own: Hints) -> Source:
        lines = sheet_lines(f"{name} (sheet {title!r})" if sheets > 1 else name, rows, engine)
        own = replace(own, text=replace(own.text, separator=",", quotes=True))
        wanted = matrix if own.ids == 2 else None
        return _open_table(lines, lambda: pa.array(rows, pa.large_binary()), engine, own, wanted)

    source = opened(*chosen, hints)
    if nodes and any(row.strip(b",") for row in nodes.rows) and not source.declared.nodes:
        listed = opened(*nodes, Hints(ids=1, columns=hints.labels, text=TextOptions(), skipped=hints.skipped))
        source.declared = replace(source.declared, nodes=(listed,))
    return source


def _open_text(files: InputFiles, separator: str | None = None, matrix: bool | None = None) -> Source:
    def whole() -> pa.Array:
        return split_lines(with_line_feeds(files.read_text("an adjacency matrix")))

    if matrix and WORKBOOK_ENTRY in files.head.beside:
        return _open_workbook(files, matrix)
    text = replace(files.hints.text, separator=files.hints.text.separator or separator)
    return _open_table(files.lines(), whole, files.engine, replace(files.hints, text=text), matrix)


TEXT = GraphFormat("text", lambda files: _open_text(files, matrix=None if files.detected else False))
CSV, TSV = (GraphFormat("text", partial(_open_text, separator=separator)) for separator in ",\t")
MATRIX = GraphFormat("an adjacency matrix", partial(_open_text, matrix=True))
XLSX = GraphFormat(
    "a workbook", _open_workbook, lambda head: WORKBOOK_ENTRY in head.zipped_parts, standalone="xlsx", edge_bytes=15
)
