"""Build an index of a database of graphs, store it, add to it, and search it."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.io.database.graph_table import Database, first_repeat
from gsum_spark.io.database.options import APPENDING, DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.io.stored_folder import add_table, new_manifest, skipped_text, write_folder
from gsum_spark.search.exact import search_exactly
from gsum_spark.search.gbda.fit import fit_priors
from gsum_spark.search.gbda.search import search_gbda
from gsum_spark.search.index.graphs import add_label_counts, unknown_labels_warning
from gsum_spark.search.index.manifest import EDIT, read_index, require_served
from gsum_spark.search.index.shards import IndexShards, StoredShards, UnsavedShards, make_shards, shard_files
from gsum_spark.search.index.spectra import IndexSettings, open_spectra, stored_summaries
from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.search.queries import Queries, SearchResult, merge_answers
from gsum_spark.search.spectral import query_spectra, search_spectra
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import INDEX, Manifest
from gsum_spark.storage.output import Output, folder_output, require_outside
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, stage

_FIRST_TABLE = "graphs"


def _load(engine: Engine, path: str) -> tuple[Manifest, StoredShards]:
    storage = engine.storage(path)
    manifest = read_index(storage, path)
    return manifest, StoredShards(engine, manifest["shards"], storage.resolve(path))


def database_paths(given: Any, options: DatabaseOptions, engine: Engine) -> list[str]:
    """Return the paths that are read for a database. Of a folder with stored summaries, only those are read."""
    paths = [os.fspath(path) for path in (given, options.nodes) if isinstance(path, str | os.PathLike)]
    return list(stored_summaries(given, engine).values()) or paths


def _refuse_known_ids(stored: StoredShards, graphs: int, database: Database) -> None:
    old = stored.scan(stored.entries, ["graph"], lambda rows: rows.append_column("origin", pa.repeat("", len(rows))))
    new = database.tables.map(lambda table: table.select(["graph", "origin"]))
    both = old.union(new).map(lambda table: table.cast(pa.schema(dict.fromkeys(table.column_names, pa.string()))))
    if repeat := first_repeat(both, graphs + database.graphs):
        raise InputError(
            f"{stored.folder} already has a graph {repeat[0]!r} ({repeat[2]}), so nothing was added. "
            "Remove the graphs that it has, or give them other ids."
        )


def _append(old: Manifest, stored: StoredShards, database: Database, shard_edges: int | None, output: Output) -> None:
    """Store the new graphs as a table of their own. GBDA is fitted again each time that the graphs have doubled."""
    engine, table = stored.engine, f"{_FIRST_TABLE}_{secrets.token_hex(6)}"
    with ExitStack() as kept:
        with stage("shards", {}):
            _refuse_known_ids(stored, old["graphs"], database)
            shard_edges = shard_edges or old["options"].get("shard_edges")
            added, facts = make_shards(database, old["for"], table, shard_edges, engine, kept)
        new = old | {name: old[name] + facts[name] for name in ("graphs", "nodes", "edges")}
        new["integer_ids"] &= facts["integer_ids"]
        new["shards"], new["tables"] = old["shards"] + added.entries, old["tables"] | {table: database.graphs}
        if old["for"] == EDIT:
            new["labels"] = add_label_counts([old["labels"], facts["labels"]])
        if old["for"] == EDIT and new["graphs"] >= 2 * old["priors"]["graphs"]:
            with stage("priors", {}):
                size = new["nodes"] + new["edges"]
                new["priors"] = fit_priors([stored, added], new["graphs"], size, old["priors"]["seed"])
        with stage("write", {}):
            check = partial(shard_files, engine, entries=added.entries)
            add_table(engine, output, old, new, table, added.rows, check)


@dataclass(eq=False)
class SearchIndex:
    """What the public `Index` wraps: a manifest, and shards that are stored or not yet written."""

    manifest: Manifest
    shards: IndexShards
    inputs: Sequence[str] = ()  # the paths that were read, which `save` must not replace
    skipped: EngineTable | None = None  # the bad rows that reading left out

    def save(self, path: PathLike, overwrite: bool, work_dir: PathLike | None) -> None:
        """Store a new index, which from then on is read from there."""
        if not isinstance(shards := self.shards, UnsavedShards):
            raise InputError(f"This index is stored in {shards}. To have it elsewhere, copy that folder.")
        output = folder_output(shards.engine, path, overwrite, work_dir, self.inputs)
        tables, check = {_FIRST_TABLE: shards.rows}, partial(shard_files, shards.engine, entries=shards.entries)
        write_folder(output, self.manifest, tables, shards.engine, check, skipped_text(self.skipped))
        self.manifest, self.shards = _load(shards.engine, output.path)

    def append(self, given: Any, options: DatabaseOptions, shard_edges: int | None, work_dir: PathLike | None) -> None:
        """Add graphs to a stored index. Its manifest is read anew first, since another run may have added some."""
        if not isinstance(self.shards, StoredShards):
            raise InputError("Graphs are added to a stored index. Call save first.")
        self.manifest, self.shards = _load(self.shards.engine, self.shards.folder)
        engine, folder = self.shards.engine, self.shards.folder
        require_outside(engine, database_paths(given, options, engine), folder)
        output = folder_output(engine, folder, True, work_dir, ())
        with ExitStack() as kept:
            _append(self.manifest, self.shards, self._read("database", given, options, kept), shard_edges, output)
        self.manifest, self.shards = _load(self.shards.engine, self.shards.folder)

    def _read(self, name: str, given: Any, options: DatabaseOptions, kept: ExitStack) -> Database:
        """Read queries or further graphs in the way that the index's own graphs were read."""
        recalled = self.manifest["options"] | {APPENDING: name == "database"}
        with stage(name, {}):
            if self.manifest["for"] == EDIT:
                return kept.enter_context(open_database(given, options, self.shards.engine, recalled))
            settings = IndexSettings.of(self.manifest["summarizer"])
            return kept.enter_context(open_spectra(given, options, settings, recalled, self.shards.engine))[0]

    def search(self, given: Any, method: Exact | Gbda | Spectral, options: DatabaseOptions) -> SearchResult:
        """Read the queries in `given`, and answer them by `method`."""
        require_served(self.manifest, method)
        if isinstance(method, Spectral):
            result = self._search_spectra(given, method, options)
        else:
            result = self._search_edits(given, method, options)
        result.facts.update(graphs=self.manifest["graphs"], shards=len(self.shards.entries))
        return result

    def _search_spectra(self, given: Any, method: Spectral, options: DatabaseOptions) -> SearchResult:
        with ExitStack() as kept:
            names, spectra = query_spectra(self._read("queries", given, options, kept), method)
        with ExitStack() as kept, stage("search", {}):
            integer_ids = self.manifest["integer_ids"]
            return merge_answers(search_spectra(self.shards, spectra, method, integer_ids, kept), names, integer_ids)

    def _search_edits(self, given: Any, method: Exact | Gbda, options: DatabaseOptions) -> SearchResult:
        with ExitStack() as kept:
            queries = Queries.of(self._read("queries", given, options, kept), getattr(method, "edits", False))
        if warning := unknown_labels_warning(queries.packed, self.manifest["labels"]):
            log.warning(warning)
        with ExitStack() as kept, stage("search", {}):
            shared = self.shards.engine.share(queries)
            if isinstance(method, Exact):
                answers = search_exactly(self.shards, shared, method, kept)
            else:
                answers = search_gbda(self.shards, shared, method, self.manifest, kept)
            answers.facts["warning"] = warning
            return merge_answers(answers, queries.names, self.manifest["integer_ids"])


@contextmanager
def cached_index(
    given: Any, options: DatabaseOptions, purpose: str, settings: IndexSettings, engine: Engine
) -> Iterator[SearchIndex]:
    """Build an index. It stays cached while the context lasts, so that saving it does not make its shards again."""
    seconds: dict[str, float] = {}
    with ExitStack() as kept:
        with ExitStack() as scratch:
            with stage("database", seconds):
                if purpose == EDIT:
                    database = scratch.enter_context(open_database(given, options, engine))
                else:
                    database, settings = scratch.enter_context(open_spectra(given, options, settings, {}, engine))
            with stage("shards", seconds):
                shards, facts = make_shards(database, purpose, _FIRST_TABLE, settings.shard_edges, engine, kept)
            if purpose == EDIT:
                with stage("priors", seconds):
                    size = database.nodes + database.edges
                    facts["priors"] = fit_priors([shards], database.graphs, size, settings.seed)
            else:
                facts["summarizer"] = settings.stored()
            reading = database.options | ({"shard_edges": settings.shard_edges} if settings.shard_edges else {})
            keys = {"for": purpose, **facts, "options": reading, "seconds": seconds, "shards": shards.entries}
            manifest = new_manifest(INDEX, keys, {_FIRST_TABLE: database.graphs}, engine)
        skipped = options.skipped.table() if options.skipped else None
        paths = database_paths(given, options, engine)
        yield SearchIndex(manifest | {"skipped_rows": len(skipped or ())}, shards, paths, skipped)


def open_index(path: str, engine: Engine) -> SearchIndex:
    """Open a stored index. Only its manifest is read now."""
    return SearchIndex(*_load(engine, path))
