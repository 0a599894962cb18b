"""Build an index of a database of graphs, store it, add to it, and search it."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.io.database.graph_table import Database, first_repeat
from gsum_spark.io.database.kept import STRING, common_type
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.io.database.smiles_sources import GivenSmiles
from gsum_spark.io.stored_folder import add_table, new_manifest, skipped_text, write_folder
from gsum_spark.search.answers import SearchResult
from gsum_spark.search.dispatch import OpenIndex, search_index
from gsum_spark.search.gbda.fit import fit_priors
from gsum_spark.search.index.graphs import add_label_counts
from gsum_spark.search.index.manifest import EDIT
from gsum_spark.search.index.rules import drawing_warnings, read_like, rules_of
from gsum_spark.search.index.shards import IndexShards, StoredShards, UnsavedShards, make_shards, shard_files
from gsum_spark.search.index.spectra import IndexSettings, open_spectra, stored_summaries
from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import INDEX, Manifest
from gsum_spark.storage.output import Output, folder_output, require_outside
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, stage

_FIRST_TABLE = "graphs"


def in_place_of_path(given: Any, engine: Engine) -> Any:
    """Return SMILES that were given as text in a form that no reader takes for a path, and anything else as it is."""
    if isinstance(given, str) and not given.strip():
        raise InputError("The path, or the SMILES, is empty. Check the arguments.")
    return GivenSmiles.of(given, engine) or given


def database_paths(given: Any, options: DatabaseOptions, engine: Engine) -> list[str]:
    """Return the paths that are read for a database. Of a folder with stored summaries, only those are read."""
    paths = [os.fspath(path) for path in (given, options.nodes) if isinstance(path, str | os.PathLike)]
    return list(stored_summaries(given, engine).values()) or paths


def _refuse_known_ids(stored: IndexShards, graphs: int, database: Database) -> None:
    old = stored.scan(stored.entries, ["graph"], lambda rows: rows.append_column("origin", pa.repeat("", len(rows))))
    new = database.tables.map(lambda table: table.select(["graph", "origin"]))
    both = old.union(new).map(lambda table: table.cast(pa.schema(dict.fromkeys(table.column_names, pa.string()))))
    if repeat := first_repeat(both, graphs + database.graphs):
        raise InputError(
            f"{stored} already has a graph {repeat[0]!r} ({repeat[2]}), so nothing was added. "
            "Remove the graphs that it has, or give them other ids. --id names a column of ids."
        )


def _append(old: Manifest, stored: IndexShards, database: Database, shard_edges: int | None, output: Output) -> None:
    """Store the new graphs as a table of their own. GBDA is fitted again each time that the graphs have doubled."""
    engine, table = stored.engine, f"{_FIRST_TABLE}_{secrets.token_hex(6)}"
    types = zip_longest(old.get("kept", {}).items(), database.kept.values())
    database = database._replace(kept={name: common_type([before, now]) for (name, before), now in types})
    if changed := [name for name, kind in database.kept.items() if kind == STRING != old["kept"][name]]:
        log.warning(f"The kept column {changed[0]!r} is text from now on, as the new graphs' values have another type.")
    with ExitStack() as kept:
        with stage("shards", {}):
            _refuse_known_ids(stored, old["graphs"], database)
            shard_edges = shard_edges or old["options"].get("shard_edges")
            added, facts = make_shards(database, old["for"], table, shard_edges, engine, kept)
        new = old | {name: old[name] + facts[name] for name in ("graphs", "nodes", "edges")}
        new["integer_ids"], new["kept"] = old["integer_ids"] and facts["integer_ids"], facts["kept"]
        new["shards"], new["tables"] = old["shards"] + added.entries, old["tables"] | {table: database.graphs}
        if old["for"] == EDIT:
            new["rules"] = rules_of(old)
            drawing_warnings(old, database)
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
        self.manifest, self.shards = OpenIndex.load(shards.engine, output.path)

    def append(self, given: Any, options: DatabaseOptions, shard_edges: int | None, work_dir: PathLike | None) -> None:
        """Add graphs to a stored index. Its manifest is read anew first, since another run may have added some."""
        if not isinstance(self.shards, StoredShards):
            raise InputError("Graphs are added to a stored index. Call save first.")
        engine, folder = self.shards.engine, self.shards.folder
        self.manifest, self.shards = OpenIndex.load(engine, folder)
        require_outside(engine, database_paths(given := in_place_of_path(given, engine), options, engine), folder)
        output = folder_output(engine, folder, True, work_dir, ())
        with ExitStack() as kept:
            with stage("database", {}):
                database = read_like(self.manifest, given, options, engine, True, kept)
            _append(self.manifest, self.shards, database, shard_edges, output)
        self.manifest, self.shards = OpenIndex.load(engine, folder)

    def search(
        self, given: Any, method: Exact | Gbda | Spectral, options: DatabaseOptions, page: bool = False
    ) -> SearchResult:
        """Answer the queries in `given` by `method`, with a `page` of the answers or without."""
        given = OpenIndex(given.manifest, given.shards) if isinstance(given, SearchIndex) else given
        given = given if isinstance(given, OpenIndex) else in_place_of_path(given, self.shards.engine)
        return search_index(OpenIndex(self.manifest, self.shards), given, method, options, page)


@contextmanager
def cached_index(
    given: Any, options: DatabaseOptions, purpose: str, settings: IndexSettings, engine: Engine
) -> Iterator[SearchIndex]:
    """Build an index. It stays cached while the context lasts, so that saving it does not make its shards again."""
    seconds, given = dict[str, float](), in_place_of_path(given, engine)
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
    return SearchIndex(*OpenIndex.load(engine, path))
