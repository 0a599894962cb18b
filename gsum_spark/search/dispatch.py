"""One search from start to end: read the queries, hand them to the method, and merge what it finds."""

import os
from contextlib import ExitStack
from typing import Any, NamedTuple

from gsum_spark.engine.base import Engine
from gsum_spark.io.database.graph_table import Database
from gsum_spark.io.database.options import DatabaseOptions, option_names
from gsum_spark.io.formats.sources import table_name
from gsum_spark.search.answers import SearchResult, Side, merge_answers
from gsum_spark.search.exact.best_effort import search_best_effort
from gsum_spark.search.exact.rounds import search_exactly
from gsum_spark.search.gbda.search import search_gbda
from gsum_spark.search.index.graphs import unknown_labels_warning
from gsum_spark.search.index.manifest import EDIT, read_index, require_served
from gsum_spark.search.index.rules import drawing_warnings, read_like, rules_of
from gsum_spark.search.index.shards import IndexShards, StoredShards
from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.search.page import results_page
from gsum_spark.search.queries import Queries
from gsum_spark.search.spectral import query_spectra, search_spectra
from gsum_spark.search.tiles import AgainstQueries, Tiling, WithinIndex
from gsum_spark.storage.manifest import INDEX, Manifest, find_manifest
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, stage


class OpenIndex(NamedTuple):
    """An index that can be searched, or that holds the queries."""

    manifest: Manifest
    shards: IndexShards

    @classmethod
    def load(cls, engine: Engine, path: str) -> "OpenIndex":
        manifest = read_index(storage := engine.storage(path), path)
        facts = manifest["options"].get("directed", False), manifest["integer_ids"], bool(manifest.get("kept"))
        return cls(manifest, StoredShards(engine, manifest["shards"], *facts, storage.resolve(path)))

    @classmethod
    def at(cls, given: Any, engine: Engine) -> "OpenIndex | None":
        """Open `given` if it is the path of an index."""
        if not isinstance(given, str | os.PathLike) or table_name(path := os.fspath(given), engine):
            return None
        manifest = find_manifest(storage := engine.storage(path), storage.resolve(path))
        return cls.load(engine, path) if manifest and manifest["kind"] == INDEX else None

    @property
    def side(self) -> Side:
        return Side(self.manifest["graphs"], self.manifest["integer_ids"], self.manifest.get("kept", {}))

    def is_same(self, other: "OpenIndex") -> bool:
        stored = isinstance(self.shards, StoredShards) and str(self.shards) == str(other.shards)
        return stored or self.shards is other.shards

    def as_queries(self, index: "OpenIndex") -> Database:
        """Return the graphs of this index as the queries for another."""
        mine, theirs = rules_of(self.manifest), rules_of(index.manifest)
        if differing := [rule for rule in mine if {mine[rule], theirs[rule]} == {True, False}]:
            raise InputError(f"Only one of the two indexes was built with --{differing[0]}. Build both alike.")
        tables = self.shards.scan(self.shards.entries, self.shards.columns(with_ids=True), lambda rows: rows)
        database = Database.of(str(self.shards), tables, {"format": "index"}, dict(self.side.kept))
        self.shards.require_all(self.shards.entries, database.graphs)
        return database


def _by_spectra(index: OpenIndex, given: Any, method: Spectral, options: DatabaseOptions) -> SearchResult:
    with ExitStack() as kept, stage("queries", {}):
        database = read_like(index.manifest, given, options, index.shards.engine, False, kept)
        rows, integer_ids = query_spectra(database, method)
    with ExitStack() as kept, stage("search", {}):
        answers = search_spectra(index.shards, rows, method, kept)
        return merge_answers(answers, index.side, Side(len(rows), integer_ids, database.kept))


def _read_queries(index: OpenIndex, given: Any, options: DatabaseOptions) -> tuple[Queries, Side, dict[str, Any]]:
    """Gather the queries. Warn, and return the warnings, if they seem to be labelled or drawn unlike the index."""
    manifest, shards = index
    with ExitStack() as kept, stage("queries", {}):
        if isinstance(given, OpenIndex):
            database = given.as_queries(index)
        else:
            database = read_like(manifest, given, options, shards.engine, False, kept)
        queries, drawn = Queries.of(database, shards.directed), drawing_warnings(manifest, database)
    if warning := unknown_labels_warning(queries.packed, manifest["labels"]):
        log.warning(warning)
    return (
        queries,
        Side(database.graphs, queries.integer_ids, database.kept),
        {"warning": warning, "drawing_warnings": drawn},
    )


def _by_edits(index: OpenIndex, given: Any, method: Exact | Gbda, options: DatabaseOptions, page: bool) -> SearchResult:
    manifest, shards = index
    own = isinstance(given, OpenIndex) and index.is_same(given)
    if own and getattr(method, "top", None):
        raise InputError(
            "An index is searched against itself for the pairs within --tau edits, so drop --top. For the nearest of "
            "each graph, give the database as the queries: each then finds itself too."
        )
    quiet: dict[str, Any] = {"warning": None, "drawing_warnings": []}
    queries, side, warnings = (None, index.side, quiet) if own else _read_queries(index, given, options)
    with ExitStack() as kept, stage("search", {}):
        tiling: Tiling
        if queries is None:
            tiling = WithinIndex(shards, manifest["options"].get("shard_edges"), kept)
        else:
            tiling = AgainstQueries(shards, shards.engine.share(queries))
        if isinstance(method, Gbda):
            answers = search_gbda(tiling, method, manifest, kept)
        elif method.best_effort and isinstance(tiling, AgainstQueries):
            answers = search_best_effort(tiling, method, kept)
        else:
            answers = search_exactly(tiling, method, kept)
        answers.facts.update(warnings, self_search=own)
        result = merge_answers(answers, index.side, side)
    if page:
        with stage("page", {}):
            return result._replace(page=results_page(result, method, manifest, shards, queries))
    return result


def search_index(
    index: OpenIndex, given: Any, method: Exact | Gbda | Spectral, options: DatabaseOptions, page: bool
) -> SearchResult:
    """Answer the queries in `given` by `method`. They may be an index too, and this very one."""
    require_served(index.manifest, method, page)
    if isinstance(given := OpenIndex.at(given, index.shards.engine) or given, OpenIndex):
        options.refuse("queries that are an index", *option_names())
        if {index.manifest["for"], given.manifest["for"]} != {EDIT}:
            raise InputError("An index serves as the queries only in a search by edit distance, and if it is for that.")
        if index.is_same(given) and given.shards.graphs > index.shards.graphs:  # graphs were added since it was loaded
            index = OpenIndex.load(index.shards.engine, str(index.shards))
    if isinstance(method, Spectral):
        result = _by_spectra(index, given, method, options)
    else:
        result = _by_edits(index, given, method, options, page)
    result.facts.update(graphs=index.manifest["graphs"], shards=len(index.shards.entries))
    return result
