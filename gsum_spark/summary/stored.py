"""A summary: its manifest and tables, in memory or in a folder."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from gsum_spark.engine.base import Engine
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import ComputedTable, EngineTable, StoredTable
from gsum_spark.io.folder import FileContent, skipped_text, stored_text, write_folder
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import REPORT, SUMMARY, Manifest, read_manifest, run_id
from gsum_spark.storage.output import Output, folder_output, page_output
from gsum_spark.summary.options import MAX_EDGES
from gsum_spark.summary.queries.interface import Questions
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.progress import log, stage

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession

    from gsum_spark.graph.exact import ExactGraph
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.summary.contents import Contents

Files = dict[str, bytes]

_MOST_ROWS_NEARBY = 10_000_000  # local tables are then read in this process, which spares a dozen Spark jobs
UNSTORED = "The summary"  # in messages, in place of a path
_TABLES = ("nodes", "supernodes", "superedges")
_KEYS = ("method", "directed", "mirrored", "weighted", "nodes", "edges", "supernodes", "options", "metrics")
_LOSSLESS_KEYS = ("rows", "links", "checksum", "bounds", "integer_ids", "labelled", "integer_labels")


class Summary(Questions):
    """What `summarize` and `load_summary` return. docs/formats.md describes the tables and the manifest."""

    def __init__(
        self,
        manifest: Manifest,
        tables: Mapping[str, EngineTable],
        engine: Engine,
        inputs: tuple[str, ...],
        name: str = UNSTORED,
        skipped: FileContent | None = None,
    ) -> None:
        self._manifest, self._tables, self._engine, self._inputs = manifest, tables, engine, inputs
        self._name, self._skipped = name, skipped

    @classmethod
    def _of(cls, graph: NamedGraph, manifest: Manifest, tables: Mapping[str, ComputedTable]) -> Summary:
        """From the tables as a method makes them."""
        from gsum_spark.summary.sided import for_users

        return cls(manifest, for_users(graph, tables), graph.engine, graph.paths, skipped=skipped_text(graph.skipped))

    def __repr__(self) -> str:
        return "<Summary by {method}: {nodes:,} nodes and {edges:,} edges in {supernodes:,} supernodes>".format_map(
            self._manifest
        )

    @property
    def manifest(self) -> dict[str, Any]:
        """Sizes, options, metrics, versions and stage times."""
        return self._manifest

    @property
    def nodes(self) -> EngineTable:
        """One row a node: its `id` and its `supernode`."""
        return self._tables["nodes"]

    @property
    def supernodes(self) -> EngineTable:
        """One row a supernode: its `id` and `size`."""
        return self._tables["supernodes"]

    @property
    def superedges(self) -> EngineTable:
        """One row for each linked pair of supernodes, `src` and `dst`."""
        return self._tables["superedges"]

    @property
    def corrections(self) -> EngineTable:
        """Of a lossless summary: one row for each pair of nodes, `src` and `dst`, that needs a `delta`."""
        self._lossless_manifest()
        return self._tables["corrections"]

    @cached_property
    def _contents(self) -> Contents:
        from gsum_spark.summary.contents import Contents
        from gsum_spark.summary.sided import for_methods

        tables = for_methods(self._tables) if self._manifest.get("bipartite") else self._tables
        return Contents(self._manifest, tables, self._engine, self._name)

    def restore(self, *, threshold: float | None = None, seed: int = 0, max_edges: int = MAX_EDGES) -> EngineTable:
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
        from gsum_spark.summary.random_graph import Drawing

        return Drawing(self._contents, threshold, max_edges).table(seed)

    def pack(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> int:
        """Write a lossless summary's graph as one `.gsum` file, and return its size. Arguments are as for `save`."""
        from gsum_spark.summary.archive.file import packed_output, write_packed

        scratch = None if work_dir is None else os.fspath(work_dir)
        output = packed_output(self._engine, os.fspath(path), overwrite, scratch, self._inputs)
        return write_packed(self._exact(), output)

    def _lossless_manifest(self) -> Manifest:
        if self._manifest["method"] != "lossless":
            raise InputError(f"{self._name} is lossy, and keeps no edges. Use --method lossless.")
        return self._manifest

    def _exact(self) -> ExactGraph:
        from gsum_spark.summary.exact import exact_graph

        return exact_graph(self._lossless_manifest(), self._contents.tables, self._engine, self._name)

    def _page(self) -> bytes:
        from gsum_spark.report.summary_page import summary_page

        with stage("report", {}):
            return summary_page(self)

    def _repr_html_(self) -> str:
        from gsum_spark.report.page import framed

        return framed(self._page())

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the report: one `.html` file that works offline. `save` puts one into the folder."""
        page_output(self._engine, os.fspath(path), overwrite).write([self._page()])

    def export(self, path: PathLike, *, table: str | None = None, overwrite: bool = False) -> None:
        """Write the supergraph as `.graphml` or `.gexf`, or a `table` as `.csv`, `.tsv` or `.parquet`.

        By default, the table is the one that the file is named after, or else "superedges".
        """
        from gsum_spark.summary.export import export

        export(self, os.fspath(path), table, overwrite, None)

    def to_graphframe(self, spark: SparkSession) -> GraphFrame:
        """The supergraph, with supernodes for vertices. The session needs the GraphFrames jar."""
        from gsum_spark.engine.graph_frames import graph_frame

        return graph_frame(self.supernodes.to_spark(spark), self.superedges.to_spark(spark))

    def save(
        self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None, report: bool = True
    ) -> None:
        """Write a folder that is whole or absent. `overwrite` replaces only what gsum wrote.

        A lossless summary counts as whole only once its written tables restore the checksum of its input.

        Args:
            path: A local path, or on Spark any URI that Hadoop can reach.
            overwrite: Whether an earlier summary at `path` may be replaced.
            work_dir: Where the folder is built; by default beside `path`.
            report: Whether the folder gets a `report.html`.
        """
        self._save(folder_output(self._engine, path, overwrite, work_dir, self._inputs), report)

    def _save(self, output: Output, report: bool, more: Callable[[Summary], Files] | None = None) -> Files:
        """Returns the files that were put beside the tables. `more` makes some from the summary as it was written."""
        files: Files = {}

        def finish(folder: str) -> None:
            if self._manifest["method"] == "lossless":
                _check(self._written(folder, output.given, self._engine))
            small = folder.startswith("/") and sum(self._manifest["tables"].values()) <= _MOST_ROWS_NEARBY
            written = self._written(folder, output.given, engine_for(None) if small else self._engine)
            files.update((_report_of(written) if report else {}) | (more(written) if more else {}))
            for name, content in files.items():
                written._engine.storage(folder).write(f"{folder}/{name}", [content])

        write_folder(output, self._manifest, self._tables, self._engine, finish, self._skipped)
        return files

    def _written(self, folder: str, name: str, engine: Engine) -> Summary:
        return Summary(self._manifest, _stored_tables(folder, self._manifest, engine), engine, (), name)


def _check(written: Summary) -> None:
    try:
        with stage("check", {}):
            written._exact().verify()
    except InputError as error:
        raise GsumError(f"The summary failed its own check, and was not saved. {error}") from error


def _report_of(written: Summary) -> Files:
    try:
        return {REPORT: written._page()}
    except Exception as error:  # hours of work should not be lost for a picture
        log.warning(f"The summary is saved without its report: {error!r}. gsum report tries again.")
        return {}


def refuse_threshold(threshold: float | None) -> None:
    if threshold is not None:
        raise InputError("--threshold is for lossy summaries. A lossless one gives back its graph exactly.")


def _stored_tables(folder: str, manifest: Manifest, engine: Engine) -> dict[str, EngineTable]:
    run = run_id(manifest) if manifest.get("checksums") else None
    return {name: StoredTable(f"{folder}/{name}", rows, engine, run) for name, rows in manifest["tables"].items()}


def load_summary(path: PathLike, *, spark: SparkSession | None = None) -> Summary:
    """Open a stored summary. Tables are read when they are asked for; only a path that is not local needs `spark`."""
    return stored_summary(os.fspath(path), engine_for(spark))


def stored_summary(given: str, engine: Engine) -> Summary:
    storage = engine.storage(given)
    manifest, folder = read_manifest(storage, given, SUMMARY), storage.resolve(given)
    lossless = manifest.get("method") == "lossless"
    missing = [key for key in _KEYS + _LOSSLESS_KEYS * lossless if key not in manifest]
    missing += [name for name in _TABLES + ("corrections",) * lossless if name not in manifest["tables"]]
    if missing:
        raise InputError(f"{given} is damaged: its manifest lacks {missing[0]!r}. Summarize the graph again.")
    skipped = stored_text(storage, folder) if manifest.get("skipped_rows") else None
    return Summary(manifest, _stored_tables(folder, manifest, engine), engine, (given,), given, skipped)
