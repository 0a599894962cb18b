"""A summary as it is stored: a manifest and tables, in a folder or not yet written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from gsum_spark.engine.base import Engine
from gsum_spark.engine.local import LocalEngine
from gsum_spark.engine.table import EngineTable, StoredTable
from gsum_spark.io.folder import FileContent, stored_text, write_folder
from gsum_spark.storage.manifest import SUMMARY, Manifest, is_lossless, read_manifest, run_id
from gsum_spark.storage.output import Output
from gsum_spark.support.errors import GsumError, InputError
from gsum_spark.support.progress import stage

if TYPE_CHECKING:
    from gsum_spark.graph.exact import ExactGraph
    from gsum_spark.summary.contents import Contents
    from gsum_spark.summary.queries.answers import QueryRunner

Files = dict[str, bytes]  # by name

UNSTORED = "The summary"  # in messages, in place of a path
_MAX_ROWS_IN_PROCESS = 10_000_000  # up to so many written rows are read back without Spark, saving a dozen jobs
_TABLES = ("nodes", "supernodes", "superedges")
_KEYS = ("method", "directed", "mirrored", "weighted", "nodes", "edges", "supernodes", "options", "metrics")
_LOSSLESS_KEYS = ("rows", "links", "checksum", "bounds", "integer_ids", "labelled", "integer_labels")


@dataclass(frozen=True, eq=False)
class StoredSummary:
    """The manifest and tables (see docs/formats.md) behind a public `Summary`. Heavy modules load on first use."""

    manifest: Manifest
    tables: Mapping[str, EngineTable]
    engine: Engine
    inputs: tuple[str, ...] = ()  # the paths that it came from, which no output may replace
    name: str = UNSTORED  # for messages
    skipped: FileContent | None = None  # the list of the graph's bad rows
    _answers: dict[bool, QueryRunner] = field(default_factory=dict, init=False)

    @property
    def lossless(self) -> bool:
        return is_lossless(self.manifest)

    @property
    def path(self) -> str | None:
        return None if self.name == UNSTORED else self.name

    @cached_property
    def contents(self) -> Contents:
        """The reader that gives the tables as checked arrays."""
        from gsum_spark.summary.bipartite import with_tagged_ids
        from gsum_spark.summary.contents import Contents

        tables = with_tagged_ids(self.tables) if self.manifest.get("bipartite") else self.tables
        return Contents(self.manifest, tables, self.engine, self.name)

    def answers(self, weighted: bool) -> QueryRunner:
        """Return the object that answers queries by node numbers. It keeps what it loads."""
        from gsum_spark.summary.queries.answers import QueryRunner

        if weighted not in self._answers:
            self._answers[weighted] = QueryRunner(self.contents, weighted)
        return self._answers[weighted]

    def require_lossless(self) -> None:
        if not self.lossless:
            raise InputError(f"{self.name} is lossy, and keeps no edges. Use --method lossless.")

    def exact_graph(self) -> ExactGraph:
        """Return the graph that a lossless summary was made from."""
        from gsum_spark.summary.exact import exact_graph

        self.require_lossless()
        return exact_graph(self.manifest, self.contents.tables, self.engine, self.name)

    def save(self, output: Output, make_files: Callable[[StoredSummary], Files]) -> Files:
        """Write the folder, and return the files that `make_files` made from the written tables and put beside them.

        A lossless summary gets its manifest only once its written tables restore the checksum of its input.
        """
        files: Files = {}

        def finish(folder: str) -> None:
            if self.lossless:
                _check(_in_folder(folder, self.manifest, self.engine, output.given))
            small = folder.startswith("/") and sum(self.manifest["tables"].values()) <= _MAX_ROWS_IN_PROCESS
            engine = LocalEngine() if small else self.engine
            files.update(make_files(_in_folder(folder, self.manifest, engine, output.given)))
            for name, content in files.items():
                engine.storage(folder).write(f"{folder}/{name}", [content])

        write_folder(output, self.manifest, self.tables, self.engine, finish, self.skipped)
        return files


def _check(written: StoredSummary) -> None:
    try:
        with stage("check", {}):
            written.exact_graph().verify()
    except InputError as error:
        raise GsumError(f"The summary failed its own check, and was not saved. {error}") from error


def _in_folder(
    folder: str, manifest: Manifest, engine: Engine, name: str, skipped: FileContent | None = None
) -> StoredSummary:
    run = run_id(manifest) if manifest.get("checksums") else None
    tables = {table: StoredTable(f"{folder}/{table}", rows, engine, run) for table, rows in manifest["tables"].items()}
    return StoredSummary(manifest, tables, engine, (name,), name, skipped)


def open_summary(given: str, engine: Engine) -> StoredSummary:
    """Read and check the manifest of a stored summary. Its tables are read when they are asked for."""
    storage = engine.storage(given)
    manifest, folder = read_manifest(storage, given, SUMMARY), storage.resolve(given)
    lossless = is_lossless(manifest)
    missing = [key for key in _KEYS + _LOSSLESS_KEYS * lossless if key not in manifest]
    missing += [name for name in _TABLES + ("corrections",) * lossless if name not in manifest["tables"]]
    if missing:
        raise InputError(f"{given} is damaged: its manifest lacks {missing[0]!r}. Summarize the graph again.")
    skipped = stored_text(storage, folder) if manifest.get("skipped_rows") else None
    return _in_folder(folder, manifest, engine, given, skipped)
