"""An index of a database of graphs: building, storing and extending it, and searching it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import EngineTable
from gsum_spark.io.database.graph_table import Database
from gsum_spark.io.database.options import APPENDING, DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.search import building
from gsum_spark.search.answers import Answers, in_order
from gsum_spark.search.exact import search_exactly
from gsum_spark.search.gbda import search_gbda
from gsum_spark.search.manifest import EDIT, require_served
from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.search.queries import Queries, strange_labels
from gsum_spark.search.shelf import Shelf
from gsum_spark.search.spectral import query_spectra, search_spectra
from gsum_spark.search.summaries import Recipe, open_spectra
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import Manifest
from gsum_spark.storage.output import folder_output
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, stage


class SearchIndex:
    """What the public `Index` wraps: a manifest, and shards that are stored or not yet written."""

    def __init__(
        self, manifest: Manifest, shelf: Shelf, inputs: Sequence[str] = (), skipped: EngineTable | None = None
    ) -> None:
        self.manifest, self._shelf, self._inputs, self._skipped = manifest, shelf, inputs, skipped

    def save(self, path: PathLike, overwrite: bool, work_dir: PathLike | None) -> None:
        """Store a new index, which from then on is read from there."""
        if isinstance(self._shelf.home, str):
            raise InputError(f"This index is stored in {self._shelf.home}. To have it elsewhere, copy that folder.")
        output = folder_output(self._shelf.engine, path, overwrite, work_dir, self._inputs)
        building.store(self.manifest, self._shelf, output, self._skipped)
        self.manifest, self._shelf = building.load(self._shelf.engine, output.path)

    def append(self, given: Any, options: DatabaseOptions, shard_edges: int | None) -> None:
        if not isinstance(folder := self._shelf.home, str):
            raise InputError("Graphs are added to a stored index. Call save first.")
        self.manifest, self._shelf = building.load(self._shelf.engine, folder)
        with ExitStack() as kept:
            building.append(self.manifest, self._shelf, self._read("database", given, options, kept), shard_edges)
        self.manifest, self._shelf = building.load(self._shelf.engine, folder)

    def _read(self, name: str, given: Any, options: DatabaseOptions, kept: ExitStack) -> Database:
        """As the index's own graphs were read."""
        recalled = self.manifest["options"] | {APPENDING: name == "database"}
        with stage(name, {}):
            if self.manifest["for"] == EDIT:
                return kept.enter_context(open_database(given, options, self._shelf.engine, recalled))
            recipe = Recipe.of(self.manifest["summarizer"])
            return kept.enter_context(open_spectra(given, options, recipe, recalled, self._shelf.engine))[0]

    def search(self, given: Any, method: Exact | Gbda | Spectral, options: DatabaseOptions) -> Answers:
        require_served(self.manifest, method)
        if isinstance(method, Spectral):
            answers = self._search_spectra(given, method, options)
        else:
            answers = self._search_edits(given, method, options)
        answers.facts.update(graphs=self.manifest["graphs"], shards=len(self._shelf.entries))
        return answers

    def _search_spectra(self, given: Any, method: Spectral, options: DatabaseOptions) -> Answers:
        with ExitStack() as kept:
            names, spectra = query_spectra(self._read("queries", given, options, kept), method)
        with ExitStack() as kept, stage("search", {}):
            integer_ids = self.manifest["integer_ids"]
            return in_order(search_spectra(self._shelf, spectra, method, integer_ids, kept), names, integer_ids)

    def _search_edits(self, given: Any, method: Exact | Gbda, options: DatabaseOptions) -> Answers:
        with ExitStack() as kept:
            queries = Queries.of(self._read("queries", given, options, kept), getattr(method, "edits", False))
        if warning := strange_labels(queries.packed, self.manifest["labels"]):
            log.warning(warning)
        with ExitStack() as kept, stage("search", {}):
            shared = self._shelf.engine.share(queries)
            if isinstance(method, Exact):
                found = search_exactly(self._shelf, shared, method, kept)
            else:
                found = search_gbda(self._shelf, shared, method, self.manifest, kept)
            found.facts["warning"] = warning
            return in_order(found, queries.names, self.manifest["integer_ids"])


@contextmanager
def cached_index(
    given: Any, options: DatabaseOptions, purpose: str, recipe: Recipe, engine: Engine
) -> Iterator[SearchIndex]:
    """An index that stays cached while the context lasts, which spares a command making its shards twice."""
    seconds: dict[str, float] = {}
    with ExitStack() as kept:
        with ExitStack() as scratch:
            with stage("database", seconds):
                if purpose == EDIT:
                    database = scratch.enter_context(open_database(given, options, engine))
                else:
                    database, recipe = scratch.enter_context(open_spectra(given, options, recipe, {}, engine))
            manifest, shelf = building.build(database, purpose, recipe, engine, seconds, kept)
        skipped = options.skipped.table() if options.skipped else None
        paths = [os.fspath(path) for path in (given, options.nodes) if isinstance(path, str | os.PathLike)]
        yield SearchIndex(manifest | {"skipped_rows": len(skipped or ())}, shelf, paths, skipped)


def open_index(path: str, engine: Engine) -> SearchIndex:
    """Open a stored index. Only its manifest is read now."""
    return SearchIndex(*building.load(engine, path))
