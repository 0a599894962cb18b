"""A table as the user names it: one `.tsv` or `.csv` file with a header, a `.parquet` folder, or `table:NAME`."""

import re
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.engine.threads import lazily_on_all_cores
from gsum_spark.storage.batches import BATCH_ROWS
from gsum_spark.storage.checksums import require_rows
from gsum_spark.storage.filesystem import TABLE, PathLike, Storage
from gsum_spark.storage.output import FIRST_PART, Output
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log

_TEXT = pa.large_string()
_FORMULA, _NUMBER = r"^(\s*[=+@-]|[\t\r])", r"^[+-][0-9]+(\.[0-9]+)?$"
_SEPARATORS = {"tsv": "\t", "csv": ","}
_MARK = "_gsum"  # an empty file, which readers of Parquet folders skip
_OWN_NAME = rf"{_MARK}|part-.*\.parquet|\..*\.crc|\.DS_Store|_SUCCESS|_(started|committed)_.*"


def _replaceable(storage: Storage, path: str) -> set[str] | None:
    """Return what may be overwritten at a path: any file, or a folder of only Parquet parts with gsum's mark."""
    names = storage.children(path) if storage.is_folder(path) else []
    ours = all(re.fullmatch(_OWN_NAME, name) for name in names) and (_MARK in names or not names)
    return set(names) if ours else None


def _fields(column: pa.ChunkedArray, separator: str, exact: bool = False) -> pa.Array:
    """Format a column, quoted only where it must be, so that `cut` and `awk` see plain ids.

    Null is empty. So is empty text, unless it must be `exact`.
    """
    from gsum_spark.io.values import exact_text, plain_values  # it loads Numba, which `show` must not

    text = (exact_text if exact else plain_values)(column.combine_chunks()).cast(_TEXT)
    if pa.types.is_integer(column.type):
        return text.fill_null("")
    pattern = rf'[{separator}"\r\n]|^[ \t]|[ \t]$|^[#%\xa0\x{{feff}}]|\xa0$|^\\N$|^[-+|:;,]+$' + "|^$" * exact
    awkward = pc.match_substring_regex(text, pattern)
    if pc.any(awkward).as_py():
        quote = pa.scalar('"', _TEXT)
        quoted = pc.binary_join_element_wise(quote, quote, pc.replace_substring(text, '"', '""'))
        text = pc.if_else(awkward, quoted, text)
    return text.fill_null("")


def joined_lines(lines: pa.Array) -> bytes:
    joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(lines)], lines), pa.scalar("\n", _TEXT))
    return bytes(joined[0].as_buffer()) + b"\n"


def with_lists_as_text(part: pa.Table) -> pa.Table:
    """Return the table with each list joined into one text."""
    for at, field in enumerate(part.schema):
        if pa.types.is_list(field.type):
            part = part.set_column(at, field.name, pc.binary_join(part[at].cast(pa.list_(pa.string())), "; "))
    return part


def delimited(parts: Iterable[pa.Table], separator: str, exact: bool = False) -> Iterator[bytes]:
    """Yield the bytes of a delimited file with a header, a batch at a time."""

    def lines(rows: pa.Table) -> bytes:
        columns = (_fields(column, separator, exact) for column in rows.columns)
        return joined_lines(pc.binary_join_element_wise(*columns, pa.scalar(separator, _TEXT)))

    for number, part in enumerate(parts):
        if number == 0:
            names = _fields(pa.chunked_array([part.column_names], _TEXT), separator)
            yield f"{separator.join(names.to_pylist())}\n".encode()
        batches = (part[start : start + BATCH_ROWS] for start in range(0, len(part), BATCH_ROWS))
        yield from lazily_on_all_cores(lines, batches)


class _FormulaGuard:
    """Finds text that a spreadsheet would run as a formula. With `guard`, it puts an apostrophe before that."""

    def __init__(self, guard: bool) -> None:
        self._guard, self.example = guard, ""

    def __call__(self, part: pa.Table) -> pa.Table:
        names = self._in_cells(pa.table({"name": part.column_names}))["name"]  # a user's own columns may be among them
        return self._in_cells(part).rename_columns(names.to_pylist())

    def _in_cells(self, part: pa.Table) -> pa.Table:
        for at, column in enumerate(part.columns):
            if column.type not in (pa.string(), _TEXT):
                continue
            runs = pc.and_not(pc.match_substring_regex(column, _FORMULA), pc.match_substring_regex(column, _NUMBER))
            if pc.any(runs).as_py():
                self.example = self.example or column.filter(runs)[0].as_py()[:60]
                guarded = pc.if_else(runs, pc.utf8_replace_slice(column, 0, 0, "'"), column)
                part = part.set_column(at, part.field(at), guarded) if self._guard else part
        return part


def extension_of(path: str) -> str:
    extension = path.rstrip("/").rpartition(".")[2]
    if extension.lower() not in (*_SEPARATORS, "parquet"):
        raise InputError(f"{path} must end in .tsv, .csv or .parquet, which picks its format, or be {TABLE}NAME.")
    return extension


class TableFile:
    """A file or a Parquet folder that the user named as the output for one table."""

    def __init__(
        self, engine: Engine, path: str, *, overwrite: bool, work_dir: PathLike | None, inputs: Iterable[str] = ()
    ) -> None:
        self._engine, self._separator = engine, _SEPARATORS.get(extension_of(path).lower())
        parts = [] if self._separator else [FIRST_PART]
        self._output = Output(
            engine, path, _replaceable, overwrite=overwrite, inputs=inputs, work_dir=work_dir, contents=parts
        )
        self.path, self._name = self._output.path, path

    def write(self, table: EngineTable, *, exact: bool = False) -> None:
        """Write the table. Executors write Parquet, while text passes through the driver, a piece at a time.

        In a .csv file, which is meant for spreadsheets, formulas are disarmed unless the ids must stay `exact`.
        """
        formulas = _FormulaGuard(guard := self._separator == "," and not exact)
        with self._output.staged() as path:
            if self._separator is None:
                table.write(path, self._engine)
                require_rows(storage := self._engine.storage(path), storage.resolve(path), len(table))
                storage.write(f"{storage.resolve(path)}/{_MARK}", [])
            else:
                storage, parts = self._engine.storage(path), map(formulas, map(with_lists_as_text, table.stream()))
                storage.write(storage.resolve(path), delimited(parts, self._separator, exact))
        if formulas.example:
            message = (
                f"{self._name} holds text that a spreadsheet would run as a formula, such as {formulas.example!r}."
            )
            guarded = "Each has an apostrophe before it. A .tsv or .parquet keeps them as they are."
            log.warning(f"{message} {guarded if guard else 'It is unaltered, so import the file as text, if at all.'}")


class CatalogTable:
    """A table of Spark's catalog that the user named as the output for one table."""

    def __init__(self, engine: Engine, path: str, *, overwrite: bool, inputs: Iterable[str] = ()) -> None:
        self._engine, self._name, self.path = engine, path.removeprefix(TABLE), path
        if not engine.on_spark:
            raise InputError(f"The table {self._name} needs Spark: pass spark=.")
        if any(
            _may_be_one_table(self._name, source.removeprefix(TABLE)) for source in inputs if source.startswith(TABLE)
        ):
            raise InputError(f"--out {path} is also an input. Choose another --out.")
        self._exists = engine.has_table(self._name)
        if self._exists and not overwrite:
            raise InputError(f"{path} already exists. Choose another --out, or add --overwrite to replace its rows.")

    def write(self, table: EngineTable, *, exact: bool = False) -> None:
        self._engine.write_table(table.to_spark, self._name, replace=self._exists)


def _may_be_one_table(name: str, other: str) -> bool:
    """Tell whether two names are equal, but for a catalog or a schema that only one of them gives."""
    parts = (reversed(own.replace("`", "").lower().split(".")) for own in (name, other))
    return all(one == two for one, two in zip(*parts, strict=False))


TableOutput = TableFile | CatalogTable


def table_output(
    engine: Engine, path: str, *, overwrite: bool, work_dir: PathLike | None, inputs: Iterable[str] = ()
) -> TableOutput:
    """Return the output for one table, once it is sure that it may be written."""
    if path.startswith(TABLE):
        return CatalogTable(engine, path, overwrite=overwrite, inputs=inputs)
    return TableFile(engine, path, overwrite=overwrite, work_dir=work_dir, inputs=inputs)
