"""A table of results, wherever its rows are."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.local import LocalPieces
from gsum_spark.engine.session import spark_engine
from gsum_spark.storage.checksums import recorded_run
from gsum_spark.storage.filesystem import File
from gsum_spark.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from pyarrow.compute import Expression
    from pyspark.sql import DataFrame, SparkSession


class Table(ABC):
    """Rows in this process, on Spark or in Parquet files. Nothing moves until a `to_` method is called."""

    def __init__(self, rows: int) -> None:
        self._rows = rows

    def __len__(self) -> int:
        return self._rows

    def __repr__(self) -> str:
        return f"<Table of {self._rows:,} rows>"

    @abstractmethod
    def to_spark(self, spark: SparkSession) -> DataFrame:
        """Return the rows as a DataFrame. Rows that are on Spark or in files do not pass through the driver."""

    @abstractmethod
    def to_arrow(self) -> pa.Table:
        """Return all rows, in this process."""

    def to_pandas(self) -> pd.DataFrame:
        """Return all rows, in this process."""
        return self.to_arrow().to_pandas()


class EngineTable(Table):
    """A table as gsum's own code uses it. Users see only the methods of `Table`."""

    @abstractmethod
    def stream(self) -> Iterator[pa.Table]:
        """Yield the rows in order, with one part of them in this process at a time."""

    @abstractmethod
    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        """Return some columns as pieces, on the engine that made or loaded the table."""

    @abstractmethod
    def write(self, folder: str, engine: Engine) -> None:
        """Write a new Parquet folder, which `engine` can reach."""

    def select(self, engine: Engine, columns: list[str], wanted: Expression | None) -> pa.Table:
        """Bring some columns of the wanted rows into this process."""
        parts = self.scan(engine, columns)
        found = (parts if wanted is None else parts.map(lambda rows: rows.filter(wanted))).gather()
        return pa.concat_tables(found) if found else next(self.stream()).select(columns)

    def to_arrow(self) -> pa.Table:
        return pa.concat_tables(self.stream())


class ComputedTable(EngineTable):
    """Rows in pieces, which may not be computed yet."""

    def __init__(self, parts: Pieces[pa.Table], schema: pa.Schema, rows: int) -> None:
        super().__init__(rows)
        self.parts, self.schema = parts, schema

    @classmethod
    def of(cls, table: pa.Table) -> ComputedTable:
        return cls(LocalPieces([table]), table.schema, len(table))

    def mapped(self, change: Callable[[pa.Table], pa.Table]) -> ComputedTable:
        """Return the table with `change` applied to each part, which must keep its rows."""
        return ComputedTable(self.parts.map(change), change(self.schema.empty_table()).schema, len(self))

    def head(self, count: int) -> pa.Table:
        """Bring the first rows into this process."""
        parts = self.parts.map(lambda part: part.take(pa.array(range(min(count, len(part))), pa.int64()))).gather()
        return pa.concat_tables([self.schema.empty_table(), *(part.cast(self.schema) for part in parts)])[:count]

    def stream(self) -> Iterator[pa.Table]:
        return (part.cast(self.schema) for part in self.parts.stream())

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        return self.parts.map(lambda part: part.select(columns))

    def to_spark(self, spark: SparkSession) -> DataFrame:
        engine = spark_engine(spark)
        return engine.for_user(engine.to_frame(self.parts, self.schema), self.parts)

    def write(self, folder: str, engine: Engine) -> None:
        engine.write_parquet(self.parts, self.schema, folder)


class DerivedTable(EngineTable):
    """A view of another table, row for row, which is computed only when it is read.

    Given some columns, `plan` returns the source's columns that they need, and the function that makes them. Given all
    the source's columns, it makes all of the view's.
    """

    def __init__(
        self,
        source: EngineTable,
        engine: Engine,
        plan: Callable[[list[str]], tuple[list[str], Callable[[pa.Table], pa.Table]]],
    ) -> None:
        super().__init__(len(source))
        self._source, self._engine, self._plan = source, engine, plan

    def stream(self) -> Iterator[pa.Table]:
        return (self._plan(part.column_names)[1](part) for part in self._source.stream())

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        needed, derive = self._plan(columns)
        return self._source.scan(engine, needed).map(derive)

    def _computed(self) -> ComputedTable:
        schema = next(self.stream()).schema
        return ComputedTable(
            self.scan(self._engine, schema.names).map(lambda rows: rows.cast(schema)), schema, len(self)
        )

    def to_spark(self, spark: SparkSession) -> DataFrame:
        return self._computed().to_spark(spark)

    def write(self, folder: str, engine: Engine) -> None:
        self._computed().write(folder, engine)


class StoredTable(EngineTable):
    """Rows in a Parquet folder. `run` is the id of the run that must have written it."""

    def __init__(self, folder: str, rows: int, engine: Engine, run: int | None = None) -> None:
        super().__init__(rows)
        self._folder, self._engine, self._run = folder, engine, run

    def _files(self) -> list[File]:
        storage = self._engine.storage(self._folder)
        if not storage.exists(self._folder) or not (files := storage.find(self._folder)):
            raise InputError(f"{self._folder} is missing or empty. Restore it, or make the whole folder again.")
        if self._run is not None and recorded_run(storage, self._folder) != self._run:
            raise InputError(f"{self._folder} was replaced after it was loaded. Load its folder again.")
        return files

    def to_spark(self, spark: SparkSession) -> DataFrame:
        return spark_engine(spark).parquet_frame(self._files())

    def stream(self) -> Iterator[pa.Table]:
        """Read file by file, so that the rows keep their order."""
        import pyarrow.parquet as pq

        storage, rows = self._engine.storage(self._folder), 0
        for file in self._files():
            try:
                # Arrow gets a copy, since the process aborts if one of its threads frees Python's bytes at exit.
                (stored := pa.BufferOutputStream()).write(storage.read(file.path, file.size))
                part = pq.ParquetFile(stored.getvalue(), page_checksum_verification=True).read()
            except (OSError, pa.ArrowInvalid) as error:
                raise InputError(f"{file.path} is damaged. Restore it, or make the whole folder again.") from error
            rows += len(part)
            yield part.replace_schema_metadata()
        self._require_all(rows)

    def _require_all(self, rows: int) -> None:
        if rows != len(self):
            raise InputError(f"{self._folder} has {rows:,} rows, but its manifest lists {len(self):,}. Make it again.")

    def scan(self, engine: Engine, columns: list[str]) -> Pieces[pa.Table]:
        files = self._files()
        if missing := set(columns) - set(engine.columns_of(files[0])):
            raise InputError(f"{self._folder} lacks the column {min(missing)!r}. Make the whole folder again.")
        return engine.scan_columns(files, columns, lambda _, rows: rows)

    def select(self, engine: Engine, columns: list[str], wanted: Expression | None) -> pa.Table:
        """On a disk without Spark, read only the row groups that may hold a wanted row, a few at a time."""
        if wanted is None or engine.on_spark or not self._folder.startswith("/"):
            found = super().select(engine, columns, wanted)
            self._require_all(len(self) if wanted is not None else len(found))
            return found
        import pyarrow.dataset as ds

        try:
            checked = ds.ParquetFileFormat(page_checksum_verification=True)
            files = ds.dataset([file.path for file in self._files()], format=checked)
            self._require_all(files.count_rows())
            return files.to_table(columns, wanted)
        except (OSError, pa.ArrowInvalid) as error:
            raise InputError(f"{self._folder} is damaged. Restore it, or make the whole folder again.") from error

    def write(self, folder: str, engine: Engine) -> None:
        source, target = self._engine.storage(self._folder), engine.storage(folder)
        target.make_folder(folder)
        for number, file in enumerate(self._files()):
            target.write(f"{folder}/part-{number:05}.parquet", [source.read(file.path, file.size)])
