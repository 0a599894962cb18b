"""The Python interface to search: index a database of graphs, and ask which are near some queries."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, Literal

from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import EngineTable
from gsum_spark.io.database.graph_table import Database
from gsum_spark.io.database.options import APPENDING, DatabaseOptions, option_names
from gsum_spark.io.database.reader import open_database
from gsum_spark.io.options import Column
from gsum_spark.search import building
from gsum_spark.search.answers import Answers, in_order
from gsum_spark.search.exact import search_exactly
from gsum_spark.search.gbda import search_gbda
from gsum_spark.search.manifest import EDIT, require_served
from gsum_spark.search.options import Exact, Gbda, Spectral, Summarizer, require_buildable
from gsum_spark.search.queries import Queries, strange_labels
from gsum_spark.search.shelf import Shelf
from gsum_spark.search.spectral import query_spectra, search_spectra
from gsum_spark.search.summarizing import Recipe, open_spectra
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import Manifest
from gsum_spark.storage.output import folder_output
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import log, stage
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Index:
    """What `build_index` and `load_index` return. docs/formats.md describes its folder."""

    def __init__(self, manifest: Manifest, shelf: Shelf, spark: SparkSession | None, inputs: list[str]) -> None:
        self._manifest, self._shelf, self._spark, self._inputs = manifest, shelf, spark, inputs
        self._skipped: EngineTable | None = None  # bad rows of the database, until it is stored

    def __repr__(self) -> str:
        return f"<Index of {counted(len(self), 'graph')}>"

    def __len__(self) -> int:
        return int(self._manifest["graphs"])

    @property
    def manifest(self) -> dict[str, Any]:
        """Sizes, labels, options, priors and shards."""
        return self._manifest

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Store a new index, which from then on is read from there. The arguments are those of `Summary.save`."""
        if isinstance(self._shelf.home, str):
            raise InputError(f"This index is stored in {self._shelf.home}. To have it elsewhere, copy that folder.")
        output = folder_output(self._shelf.engine, path, overwrite, work_dir, self._inputs)
        building.store(self._manifest, self._shelf, output, self._skipped)
        self._manifest, self._shelf = building.load(self._shelf.engine, output.path)

    def append(self, database: Any, **reading: Any) -> None:
        """Add graphs to a stored index, in its folder. The arguments are those of `build_index` for reading.

        Raises:
            InputError: If the index has one of their ids. It is then left as it was.
        """
        self._append(database, DatabaseOptions.of(reading), None)

    def _append(self, given: Any, options: DatabaseOptions, shard_edges: int | None) -> None:
        if not isinstance(folder := self._shelf.home, str):
            raise InputError("Graphs are added to a stored index. Call save first.")
        self._manifest, self._shelf = building.load(self._shelf.engine, folder)
        with ExitStack() as kept:
            building.append(self._manifest, self._shelf, self._read("database", given, options, kept), shard_edges)
        self._manifest, self._shelf = building.load(self._shelf.engine, folder)

    def _read(self, name: str, given: Any, options: DatabaseOptions, kept: ExitStack) -> Database:
        """As the index's own graphs were read."""
        recalled = self._manifest["options"] | {APPENDING: name == "database"}
        with stage(name, {}):
            if self._manifest["for"] == EDIT:
                return kept.enter_context(open_database(given, options, self._shelf.engine, recalled))
            recipe = Recipe.of(self._manifest["summarizer"])
            return kept.enter_context(open_spectra(given, options, recipe, recalled, self._spark))[0]

    def search(self, queries: Any, method: Exact | Gbda | Spectral, **reading: Any) -> Any:
        """The answers, one row a pair of `query` and `graph`: a Spark DataFrame, or without Spark a pandas one.

        Args:
            queries: Anything that `build_index` reads, and `reading` takes its arguments for that.
            method: The method with its options.

        Example:
            index.search(networkx_graph, gs.Exact(tau=3))
        """
        table = self._search(queries, method, DatabaseOptions.of(reading)).table
        return table.to_pandas() if self._spark is None else table.to_spark(self._spark)

    def _search(self, given: Any, method: Exact | Gbda | Spectral, options: DatabaseOptions) -> Answers:
        require_served(self._manifest, method)
        if isinstance(method, Spectral):
            answers = self._search_spectra(given, method, options)
        else:
            answers = self._search_edits(given, method, options)
        answers.facts.update(graphs=len(self), shards=len(self._shelf.entries))
        return answers

    def _search_spectra(self, given: Any, method: Spectral, options: DatabaseOptions) -> Answers:
        with ExitStack() as kept:
            names, spectra = query_spectra(self._read("queries", given, options, kept), method)
        with ExitStack() as kept, stage("search", {}):
            integer_ids = self._manifest["integer_ids"]
            return in_order(search_spectra(self._shelf, spectra, method, integer_ids, kept), names, integer_ids)

    def _search_edits(self, given: Any, method: Exact | Gbda, options: DatabaseOptions) -> Answers:
        with ExitStack() as kept:
            queries = Queries.of(self._read("queries", given, options, kept), getattr(method, "edits", False))
        if warning := strange_labels(queries.packed, self._manifest["labels"]):
            log.warning(warning)
        with ExitStack() as kept, stage("search", {}):
            shared = self._shelf.engine.share(queries)
            if isinstance(method, Exact):
                found = search_exactly(self._shelf, shared, method, kept)
            else:
                found = search_gbda(self._shelf, shared, method, self._manifest, kept)
            found.facts["warning"] = warning
            return in_order(found, queries.names, self._manifest["integer_ids"])


@contextmanager
def cached_index(
    given: Any, options: DatabaseOptions, purpose: str, recipe: Recipe, spark: SparkSession | None
) -> Iterator[Index]:
    """An index that stays cached while the context lasts, which spares a command making its shards twice."""
    engine, seconds = engine_for(spark), dict[str, float]()
    with ExitStack() as kept:
        with ExitStack() as scratch:
            with stage("database", seconds):
                if purpose == EDIT:
                    database = scratch.enter_context(open_database(given, options, engine))
                else:
                    database, recipe = scratch.enter_context(open_spectra(given, options, recipe, {}, spark))
            built = building.build(database, purpose, recipe, engine, seconds, kept)
        paths = [os.fspath(path) for path in (given, options.nodes) if isinstance(path, str | os.PathLike)]
        index = Index(*built, spark, paths)
        index._skipped = options.skipped.table() if options.skipped else None
        index._manifest["skipped_rows"] = len(index._skipped or ())
        yield index


def build_index(
    database: Any,
    *,
    spark: SparkSession | None = None,
    purpose: Literal["edit", "spectral"] = "edit",
    summarizer: Summarizer | None = None,
    format: str | None = None,
    id: Column | None = None,
    src: Column | None = None,
    dst: Column | None = None,
    nodes: PathLike | DataFrame | None = None,
    label: Column | None = None,
    edge_label: Column | None = None,
    weight: Column | None = None,
    header: bool | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    quotes: bool | None = None,
    sheet: str | None = None,
    skip_bad_rows: bool | None = None,
    shard_edges: int | None = None,
    seed: int = 0,
) -> Index:
    """Read a database of graphs, and prepare it for search by edit distance, or by spectra.

    Args:
        database: A file, a folder or a glob; a Spark DataFrame; or a NetworkX graph, or a list or a dict of them.
            For spectral search also a `Graph`, a `Summary`, a list or a dict of those, or stored summaries.
        spark: The session to work on; by default a DataFrame's own. Without one, all work stays in this process.
        purpose: "edit" serves `Exact` and `Gbda`, and "spectral" serves `Spectral`.
        summarizer: For spectral search: `Blocks`, `KSummary` or `Regularity` with their options, or "none".
        format: "tve", "sdf", "gxl", "tudataset", "table" or "edges". By default, told from the content.
        id: The column, or the SDF field, that names a graph.
        src: The column of sources: a name, or a position from 1.
        dst: The column of targets.
        nodes: A table of the graphs' nodes, with their labels.
        label: The attribute, or the column of `nodes`, that labels a node.
        edge_label: The attribute or column that labels an edge.
        weight: For spectral search, the attribute or column of weights.
        header: Whether the first row of text names the columns.
        separator: What separates the fields of text: a character, "tab" or "blanks".
        encoding, decimal, quotes, sheet, skip_bad_rows: As for `read_graph`.
        shard_edges: How many edges one task holds; by default 250,000, or for spectral search a million.
        seed: Of the sample that GBDA is fitted to, or of the summaries.

    Raises:
        InputError: If the input is missing, empty or faulty, or has an id twice.
    """
    arguments = locals()
    options = DatabaseOptions(**{name: arguments[name] for name in option_names()})
    require_buildable(purpose, summarizer, seed, shard_edges)
    recipe = Recipe(summarizer, int(seed), shard_edges and int(shard_edges))
    with cached_index(database, options, purpose, recipe, spark or getattr(database, "sparkSession", None)) as index:
        return index


def load_index(path: PathLike, *, spark: SparkSession | None = None) -> Index:
    """Open what `Index.save` or `gsum index` stored. Only its manifest is read now."""
    return Index(*building.load(engine_for(spark), os.fspath(path)), spark, [])
