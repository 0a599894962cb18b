"""What is known of a table before it is opened, and where its bad rows go."""

from dataclasses import dataclass

import pyarrow as pa

from gsum_spark.engine.base import Pieces, union_of
from gsum_spark.engine.table import ComputedTable
from gsum_spark.io.compression import LineDecoder
from gsum_spark.io.names import names_nodes
from gsum_spark.io.options import Column, TextOptions
from gsum_spark.io.times import TimeReader

SKIPPED_ROWS = pa.schema({"file": pa.string(), "line": pa.int64(), "problem": pa.string(), "text": pa.string()})


def code_page(encoding: str | None) -> str | None:
    """Return the named encoding as a fallback for a graph's other tables, or None if it is a form of Unicode."""
    return None if encoding is None or encoding.startswith("utf") else encoding


class SkippedRows:
    """The bad rows of all tables that one graph is read from. A table that is read twice counts once."""

    def __init__(self, earlier: ComputedTable | None = None) -> None:
        self._tables: dict[object, ComputedTable] = {None: earlier} if earlier else {}

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SkippedRows, ()  # a task starts afresh

    def add(self, source: object, rows: Pieces[pa.Table], count: int) -> None:
        if count >= len(self._tables.get(source, ())):
            self._tables[source] = ComputedTable(rows, SKIPPED_ROWS, count)

    def table(self) -> ComputedTable | None:
        if not (tables := list(self._tables.values())):
            return None
        parts = union_of(table.parts for table in tables)
        return ComputedTable(parts, SKIPPED_ROWS, sum(map(len, tables)))


@dataclass(frozen=True)
class Hints:
    """What the caller knows or wants of a table, which guides the guesses about its layout."""

    ids: int = 2  # how many columns hold ids: 2 for edges, 1 for nodes
    columns: tuple[Column, ...] = ()  # those that the user named
    text: TextOptions = TextOptions()  # noqa: RUF009 (it is frozen)
    weight: Column | None = None
    node_columns: tuple[Column, ...] = ()  # those that the user named, of the nodes that come with the edges
    code_page: str | None = None  # for text that turns out not to be UTF-8: the one that was named for the graph
    node_id: str | None = None  # the attribute that names the nodes of a graph file
    ends_named: bool = False  # whether the user named the ends, which makes it a list of edges
    bipartite: bool | None = None
    ids_have_blanks: bool = False
    kept: tuple[Column, ...] = ()  # those whose text must stay as it is
    marked_rows: bool = False  # under a header, a full row that starts with # is one, even among numbers
    folder_columns: tuple[str, ...] = ()  # the names of the columns in folder names
    time: str | None = None  # what --time names
    times: TimeReader = TimeReader()  # noqa: RUF009 (it is frozen); folders outside its period are not opened
    skipped: SkippedRows | None = None  # where bad rows go, if they are not refused

    @property
    def content(self) -> str:
        return "edges" if self.ids == 2 else "nodes"

    @property
    def stored_ids(self) -> int:
        """How many columns of ids the files must hold. Fewer do if folder names may hold some."""
        named = {str(column).casefold() for column in self.columns}
        in_folders = any(name.casefold() in named or names_nodes(name) for name in self.folder_columns)
        return 1 if in_folders else self.ids

    @property
    def decoder(self) -> LineDecoder:
        return LineDecoder(self.text.encoding, self.ids == 1)
