"""Where SMILES come from: a column of any table, the lines of a .smi file, or text that stands in place of a path."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.io.columns import describe, find_column
from gsum_spark.io.database.chemistry import require_rdkit
from gsum_spark.io.database.options import SMILES_PREFIX, DatabaseOptions, looks_like_smiles
from gsum_spark.io.database.tables import GRAPH_NAMES
from gsum_spark.io.formats.sources import find_files, open_source, table_name
from gsum_spark.io.formats.typed_tables import MemorySource
from gsum_spark.io.hints import Hints
from gsum_spark.io.names import usual_ends
from gsum_spark.io.options import columns_in
from gsum_spark.io.side_files import has_extension
from gsum_spark.io.source import Source
from gsum_spark.io.text.line_source import NO_ROW, LineParser, LineSource
from gsum_spark.io.text.lines import LineInput, decoded
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError

EXTENSIONS = "smi|smiles|ism|cxsmiles"
# The usual names of the column, with the one to prefer first.
NAMES = ("smiles", *(f"{kind}{gap}smiles" for kind in ("isomeric", "canonical", "cx") for gap in ("_", "", " ")))
_FIRST_WORD = r"^\s*(?P<smiles>[^\s,]*)(?: +\|[^\t]*?\|)?[ ]*[\t,]?\s*?(?P<rest>.*?)\s*$"  # CXSMILES add a part in bars


def _is_molecule(item: object) -> bool:
    return hasattr(type(item), "GetAtoms")


def _as_smiles(item: Any) -> str | None:
    """Return a SMILES, or None for a missing one. Anything else is spelled out, and so refused as a bad row."""
    if _is_molecule(item):
        return str(require_rdkit("A molecule").MolToSmiles(item))
    return None if item is None or isinstance(item, float) else str(item)


class GivenSmiles:
    """Molecules in place of a path: a SMILES or one of RDKit's, a list or an array of them, or a dict by name."""

    def __init__(self, given: Any, doubt: str = "") -> None:
        items = [given] if isinstance(given, str) else given.values() if isinstance(given, Mapping) else given
        self.columns = {"smiles": list(map(_as_smiles, items))}
        self.columns |= {"id": list(map(str, given))} if isinstance(given, Mapping) else {}
        self.doubt = doubt  # a further sentence for the message if one does not parse

    @classmethod
    def of(cls, given: Any, engine: Engine) -> "GivenSmiles | None":
        """Return the molecules in `given`, or None if it is something else. A file or a table of that name wins."""
        if not isinstance(given, str):
            listed = isinstance(given, list | tuple) or (getattr(type(given), "ndim", None) and given.ndim == 1)
            items = given.values() if isinstance(given, Mapping) else given if listed else ()
            if _is_molecule(given):
                return cls([given])
            return cls(given) if any(isinstance(item, str) or _is_molecule(item) for item in items) else None
        if given.startswith(SMILES_PREFIX):
            return cls(given.removeprefix(SMILES_PREFIX))
        if not looks_like_smiles(given) or table_name(given, engine):
            return None
        found = ":" not in given and (storage := engine.storage(given)).places(storage.resolve(given))
        return None if found else cls(given, " No file has that name either.")


class _GivenSource(MemorySource):
    def locate(self, path: str, row: int) -> str:
        return "The input" if len(self.column(0)) == 1 else f"Item {row} of the input"


def _first_line(lines: LineInput) -> str:
    return next((line.strip() for line in map(decoded, lines.head) if not re.match(NO_ROW, line)), "")


def _smi_columns(separator: str, width: int, columns: list[int], lines: pa.Array) -> list[pa.Array]:
    smiles, rest = pc.extract_regex(lines, _FIRST_WORD).flatten()
    others = pc.split_pattern_regex(rest, separator, max_splits=max(width - 2, 0))
    others = pc.list_slice(others, 0, width, return_fixed_size_list=True)
    return [pc.utf8_trim_whitespace(pc.list_element(others, at - 1)) if at else smiles for at in columns]


class SmiSource(LineSource):
    """Lines that start with a SMILES. The rest of a line is its name, or more columns after tabs or under a header."""

    format = "lines of SMILES"

    def __init__(self, lines: LineInput, hints: Hints) -> None:
        first = _first_line(lines)
        word = re.split(r"[\s,]", first)[0].casefold()
        self.headers = (*NAMES, *[word] * bool(hints.text.header))  # what a line of column names starts with
        named = word in self.headers
        self._separator = "\t" if "\t" in first else "," if re.match(r"\S*,", first) else " +" if named else "\t"
        words = re.split(self._separator, first)
        header = [NAMES[0], *words[1:]] if named else ["smiles", "name", *[""] * (len(words) - 2)]
        super().__init__(lines, header, hints)

    def parser(self, columns: list[int]) -> LineParser:
        return partial(_smi_columns, self._separator, self.width, columns)

    def first_rows(self, count: int) -> list[list[Any]]:
        lines = [line for line in map(decoded, self.lines.head) if not re.match(NO_ROW, line)][:count]
        columns = self.parser(list(range(self.width)))(pa.array(lines, pa.large_string()))
        return list(map(list, zip(*(column.to_pylist() for column in columns), strict=True)))


def _open_table(given: Any, engine: Engine, options: DatabaseOptions, files: list[File]) -> Source:
    named = (*columns_in(options.smiles), *columns_in(options.id), *columns_in(options.keep), *NAMES)
    hints = Hints(ids=1, columns=named, text=options.text, marked_rows=True, skipped=options.skipped)
    source = open_source(given, engine, hints, files=files or None)
    if (
        source.unit == "line"
        and source.width == 1
        and source.name_of(0).casefold() not in map(str.casefold, map(str, named))
    ):
        with suppress(InputError):  # Title rows may have hidden the separator, which a table of two columns must have.
            source = open_source(given, engine, replace(hints, ids=2, ends_named=True), files=files or None)
    return source


def _open_lines(given: Any, engine: Engine, options: DatabaseOptions, files: list[File], hints: Hints) -> Source | None:
    """Open files as lines that start with a SMILES, or return None if they are a table of another layout."""
    if not files or options.smiles is not None or options.separator is not None:
        return None
    marked = has_extension(files[0].path, EXTENSIONS)
    if not marked and (options.format is None or holds_smiles(given, engine, options, files)):
        return None
    if (found := find_files(given, engine, hints, "text" if marked else None, files)).format_name != "text":
        return None
    first, *others = re.split(r'[\s,;|"]+', line := _first_line(lines := found.lines()))
    is_table = any(word.casefold() in NAMES for word in others) or (
        first.casefold() in NAMES and re.search("[,;]", line)
    )
    return SmiSource(lines, hints) if not is_table and (marked or looks_like_smiles(first)) else None


def _usual_column(source: Source) -> int | None:
    names = [name.casefold() for name in source.header]
    alike = [at for at, name in enumerate(names) if "smiles" in name and len(names) > 1]
    return next((names.index(name) for name in NAMES if name in names), alike[0] if len(alike) == 1 else None)


def _lists_edges(source: Source) -> bool:
    """Tell whether a table has a row for each edge: by the names of its ends, or by a column `graph` that repeats."""
    if source.declared.nodes or usual_ends(source.header) is not None:
        return True
    graphs = [at for at, name in enumerate(source.header) if name.casefold() in GRAPH_NAMES and source.width > 3]
    ids = [row[graphs[0]] for row in source.first_rows(100) if len(row) > graphs[0]] if graphs else []
    return len(set(ids)) < 0.7 * len(ids)


def holds_smiles(given: Any, engine: Engine, options: DatabaseOptions, files: list[File]) -> bool:
    """Tell whether a table has a molecule in each row. A table of edges may have a column of SMILES too."""
    if options.smiles is not None or any(own is not None for own in (options.src, options.dst, options.nodes)):
        return options.smiles is not None
    source = _open_table(given, engine, options, files)
    return _usual_column(source) is not None and not _lists_edges(source)


def open_smiles(given: Any, engine: Engine, options: DatabaseOptions, files: list[File]) -> tuple[Source, int]:
    """Open molecules as a table, and return it with the position of its SMILES."""
    hints = Hints(ids=1, text=options.text, skipped=options.skipped)
    source: Source
    if isinstance(given, GivenSmiles):
        arrays = [pa.array(own, pa.string()) for own in given.columns.values()]
        source = _GivenSource("the input", list(given.columns), arrays.__getitem__, engine, hints)
    else:
        source = _open_lines(given, engine, options, files, hints) or _open_table(given, engine, options, files)
    column = _usual_column(source) if options.smiles is None else find_column(source, options.smiles, "--smiles")
    if column is None:
        present = describe(source, range(source.width))
        raise InputError(f"{source.name} has no column 'smiles'. Its columns are {present}. Name one with --smiles.")
    return source, column
