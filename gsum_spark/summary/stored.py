"""A summary: its manifest and tables, in memory or in a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gsum_spark.errors import GsumError, InputError
from gsum_spark.execution.backend import Backend, backend_of
from gsum_spark.execution.folder import (
    SUMMARY,
    Manifest,
    Text,
    folder_output,
    read_manifest,
    skipped_text,
    stored_text,
    write_folder,
)
from gsum_spark.execution.storage import PathLike
from gsum_spark.execution.table import ComputedTable, StoredTable, Table
from gsum_spark.progress import stage
from gsum_spark.summary.options import MAX_EDGES
from gsum_spark.summary.queries.interface import Questions

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession

    from gsum_spark.graph.exact import ExactGraph
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.summary.contents import Contents

_TABLES = ("nodes", "supernodes", "superedges")
_KEYS = ("method", "directed", "mirrored", "weighted", "nodes", "edges", "supernodes", "options", "metrics")
_LOSSLESS_KEYS = ("rows", "links", "checksum", "bounds", "integer_ids", "labelled", "integer_labels")


class Summary(Questions):
    """What `summarize` and `load_summary` return. docs/formats.md describes the tables and the manifest."""

    def __init__(
        self,
        manifest: Manifest,
        tables: Mapping[str, Table],
        backend: Backend,
        inputs: tuple[str, ...],
        name: str = "The summary",
        skipped: Text | None = None,
    ) -> None:
        self._manifest, self._tables, self._backend, self._inputs = manifest, tables, backend, inputs
        self._name, self._skipped = name, skipped

    @classmethod
    def _of(cls, graph: NamedGraph, manifest: Manifest, tables: Mapping[str, ComputedTable]) -> Summary:
        """From the tables as a method makes them."""
        from gsum_spark.summary.sided import for_users

        return cls(manifest, for_users(graph, tables), graph.backend, graph.paths, skipped=skipped_text(graph.skipped))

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

    @property
    def corrections(self) -> Table:
        """Of a lossless summary: one row for each pair of nodes, `src` and `dst`, that needs a `delta`."""
        self._lossless_manifest()
        return self._tables["corrections"]

    @cached_property
    def _contents(self) -> Contents:
        from gsum_spark.summary.contents import Contents
        from gsum_spark.summary.sided import for_methods

        tables = for_methods(self._tables) if self._manifest.get("bipartite") else self._tables
        return Contents(self._manifest, tables, self._backend, self._name)

    def restore(self, *, threshold: float | None = None, seed: int = 0, max_edges: int = MAX_EDGES) -> Table:
        """A table of edges, in no certain order. Nodes without edges, and labels, are in `nodes`.

        A lossless summary gives the rows that it was made from, checked against their checksum. A lossy one draws
        each pair with its density, but a regularity summary gives all pairs of the superedges that it `kept`.

        Args:
            threshold: In place of a draw, take all pairs of this density and above.
            seed: The same summary and seed give the same draw.
            max_edges: Refuse, before any is made, a lossy summary's graph of more edges than this.
        """
        if self._manifest["method"] == "lossless":
            refuse_threshold(threshold)
            return self._exact().edge_table()
        from gsum_spark.summary.drawing import Drawing

        return Drawing(self._contents, threshold, max_edges).table(seed)

    def pack(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> int:
        """Write a lossless summary's graph as one `.gsum` file, and return its size. Arguments are as for `save`."""
        from gsum_spark.archive.file import packed_output, write_packed

        scratch = None if work_dir is None else os.fspath(work_dir)
        output = packed_output(self._backend, os.fspath(path), overwrite, scratch, self._inputs)
        return write_packed(self._exact(), output)

    def _lossless_manifest(self) -> Manifest:
        if self._manifest["method"] != "lossless":
            raise InputError(f"{self._name} is lossy, and keeps no edges. Use --method lossless.")
        return self._manifest

    def _exact(self) -> ExactGraph:
        from gsum_spark.summary.restoring import exact_graph

        return exact_graph(self._lossless_manifest(), self._contents.tables, self._backend, self._name)

    def _check(self, folder: str) -> None:
        """Restore the graph from the tables as they were written."""
        written = Summary(self._manifest, _stored_tables(folder, self._manifest, self._backend), self._backend, ())
        try:
            with stage("check", {}):
                written._exact().verify()
        except InputError as error:
            raise GsumError(f"The summary failed its own check, and was not saved. {error}") from error

    def to_graphframe(self, spark: SparkSession) -> GraphFrame:
        """The supergraph, with supernodes for vertices. The session needs the GraphFrames jar."""
        from gsum_spark.execution.graph_frames import graph_frame

        return graph_frame(self.supernodes.to_spark(spark), self.superedges.to_spark(spark))

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Write a folder that is whole or absent. `overwrite` replaces only what gsum wrote.

        A lossless summary counts as whole only once its written tables restore the checksum of its input.

        Args:
            path: A local path, or on Spark any URI that Hadoop can reach.
            overwrite: Whether an earlier summary at `path` may be replaced.
            work_dir: Where the folder is built; by default beside `path`.
        """
        output = folder_output(self._backend, path, overwrite, work_dir, self._inputs)
        check = self._check if self._manifest["method"] == "lossless" else None
        write_folder(output, self._manifest, self._tables, self._backend, check, self._skipped)


def refuse_threshold(threshold: float | None) -> None:
    if threshold is not None:
        raise InputError("--threshold is for lossy summaries. A lossless one gives back its graph exactly.")


def _stored_tables(folder: str, manifest: Manifest, backend: Backend) -> dict[str, Table]:
    return {name: StoredTable(f"{folder}/{name}", rows, backend) for name, rows in manifest["tables"].items()}


def load_summary(path: PathLike, *, spark: SparkSession | None = None) -> Summary:
    """Open a stored summary. Tables are read when they are asked for; only a path that is not local needs `spark`."""
    given, backend = os.fspath(path), backend_of(spark)
    storage = backend.storage(given)
    manifest, folder = read_manifest(storage, given, SUMMARY), storage.resolve(given)
    lossless = manifest.get("method") == "lossless"
    missing = [key for key in _KEYS + _LOSSLESS_KEYS * lossless if key not in manifest]
    missing += [name for name in _TABLES + ("corrections",) * lossless if name not in manifest["tables"]]
    if missing:
        raise InputError(f"{given} is damaged: its manifest lacks {missing[0]!r}. Summarize the graph again.")
    skipped = stored_text(storage, folder) if manifest.get("skipped_rows") else None
    return Summary(manifest, _stored_tables(folder, manifest, backend), backend, (given,), given, skipped)
