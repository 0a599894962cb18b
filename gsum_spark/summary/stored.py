"""A summary: its manifest and tables, in memory or in a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from gsum_spark.errors import InputError
from gsum_spark.execution.backend import Backend, backend_of
from gsum_spark.execution.folder import SUMMARY, Manifest, folder_output, read_manifest, write_folder
from gsum_spark.execution.storage import PathLike
from gsum_spark.execution.table import StoredTable, Table

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession

_TABLES = ("nodes", "supernodes", "superedges")
_KEYS = ("method", "directed", "mirrored", "weighted", "nodes", "edges", "supernodes", "options", "metrics")


class Summary:
    """What `summarize` and `load_summary` return. docs/formats.md describes the tables and the manifest."""

    def __init__(
        self, manifest: Manifest, tables: Mapping[str, Table], backend: Backend, inputs: tuple[str, ...]
    ) -> None:
        self._manifest, self._tables, self._backend, self._inputs = manifest, tables, backend, inputs

    def __repr__(self) -> str:
        return "<Summary by {method}: {nodes:,} nodes and {edges:,} edges in {supernodes:,} supernodes>".format_map(
            self._manifest
        )

    @property
    def manifest(self) -> dict[str, Any]:
        """Sizes, options, metrics, versions and stage times."""
        return self._manifest

    @property
    def nodes(self) -> Table:
        """One row a node: its `id` and its `supernode`."""
        return self._tables["nodes"]

    @property
    def supernodes(self) -> Table:
        """One row a supernode: its `id` and `size`."""
        return self._tables["supernodes"]

    @property
    def superedges(self) -> Table:
        """One row for each linked pair of supernodes, `src` and `dst`."""
        return self._tables["superedges"]

    def to_graphframe(self, spark: SparkSession) -> GraphFrame:
        """The supergraph, with supernodes for vertices. The session needs the GraphFrames jar."""
        from gsum_spark.execution.graph_frames import graph_frame

        return graph_frame(self.supernodes.to_spark(spark), self.superedges.to_spark(spark))

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Write a folder that is whole or absent. `overwrite` replaces only what gsum wrote.

        Args:
            path: A local path, or on Spark any URI that Hadoop can reach.
            overwrite: Whether an earlier summary at `path` may be replaced.
            work_dir: Where the folder is built; by default beside `path`.
        """
        output = folder_output(self._backend, path, overwrite, work_dir, self._inputs)
        write_folder(output, self._manifest, self._tables, self._backend)


def load_summary(path: PathLike, *, spark: SparkSession | None = None) -> Summary:
    """Open a stored summary. Tables are read when they are asked for; only a path that is not local needs `spark`."""
    given, backend = os.fspath(path), backend_of(spark)
    storage = backend.storage(given)
    manifest, folder = read_manifest(storage, given, SUMMARY), storage.resolve(given)
    missing = [key for key in _KEYS if key not in manifest] + [
        name for name in _TABLES if name not in manifest["tables"]
    ]
    if missing:
        raise InputError(f"{given} is damaged: its manifest lacks {missing[0]!r}. Summarize the graph again.")
    tables = {name: StoredTable(f"{folder}/{name}", rows, backend) for name, rows in manifest["tables"].items()}
    return Summary(manifest, tables, backend, (given,))
