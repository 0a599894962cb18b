"""The shards of an index, in a folder or not yet stored."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.search.kernels.graphs import Graphs
from gsum_spark.search.packing import sizes_of
from gsum_spark.search.pairs import size_gap
from gsum_spark.storage.filesystem import File
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

T = TypeVar("T")
Entry = dict[str, Any]  # of a shard: its `table` and `part`, its `graphs`, and the ranges of their `nodes` and `edges`


def shard_files(engine: Engine, folder: str, entries: list[Entry]) -> list[File]:
    """A shard is the part file with its number, as Spark and this process both name them."""
    storage, parts = engine.storage(folder), dict[tuple[str, int], list[File]]()
    for table in {entry["table"] for entry in entries}:
        for file in storage.find(f"{folder}/{table}") if storage.exists(f"{folder}/{table}") else ():
            if number := re.search(r"/part-([0-9]+)[^/]*$", file.path):
                parts.setdefault((table, int(number[1])), []).append(file)
    for entry in entries:
        if (entry["table"], entry["part"]) not in parts:
            raise InputError(
                f"{folder}/{entry['table']} lacks part {entry['part']}. Restore it, or build the index again."
            )
    return [file for entry in entries for file in parts[entry["table"], entry["part"]]]


class Shelf(NamedTuple):
    engine: Engine
    entries: list[Entry]
    home: str | Pieces[pa.Table]

    def within(self, queries: Graphs, radii: Ints, *, edges_count: bool = True) -> list[Entry]:
        """The shards whose sizes do not put them beyond the radius of every query."""
        nodes, edges, radii = np.unique(np.stack([*sizes_of(queries), radii]), axis=1)

        def near(entry: Entry) -> bool:
            gaps = size_gap(nodes, entry["nodes"]) + edges_count * size_gap(edges, entry["edges"])
            return bool((gaps <= radii).any())

        return list(filter(near, self.entries))

    def scan(self, entries: list[Entry], columns: list[str], work: Callable[[pa.Table], T]) -> Pieces[T]:
        """`work` on the rows of these shards, some at a time, or on none. No other shard is read."""
        if not entries:
            return self.engine.pieces([])
        if isinstance(self.home, str):
            return self.engine.scan_columns(
                shard_files(self.engine, self.home, entries), columns, lambda _, rows: work(rows)
            )
        parts = {entry["part"] for entry in entries}
        return self.home.with_keys().map(
            lambda shard: work(shard[1].select(columns)[: None if shard[0] in parts else 0])
        )

    def require_all(self, entries: list[Entry], scanned: int) -> None:
        if scanned != (listed := sum(entry["graphs"] for entry in entries)):
            raise InputError(
                f"{self.home} has {scanned:,} graphs where its manifest lists {listed:,}. Restore it, or build anew."
            )
