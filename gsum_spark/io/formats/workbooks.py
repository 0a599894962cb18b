"""The sheets of an Excel workbook as lines of CSV, so that titles, headers and matrices are found as in text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from gsum_spark.io.formats.sparse_matrices import require_small_archive
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends
from gsum_spark.support.errors import InputError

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


def read_sheets(name: str, content: bytes, hints: Hints) -> tuple[Sheet, Sheet | None, int]:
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
