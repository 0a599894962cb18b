"""The Python interface to search: index a database of graphs, and ask which are near some queries."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from gsum_spark.database.opening import open_database
from gsum_spark.database.options import DatabaseOptions
from gsum_spark.errors import InputError, require_whole
from gsum_spark.execution.backend import backend_of
from gsum_spark.execution.folder import Manifest, folder_output
from gsum_spark.execution.storage import PathLike
from gsum_spark.graph.members import Database
from gsum_spark.progress import counted, log, stage
from gsum_spark.reading.options import Column
from gsum_spark.search import building
from gsum_spark.search.answers import Answers, in_order
from gsum_spark.search.exact import search_exactly
from gsum_spark.search.gbda import search_gbda
from gsum_spark.search.options import MOST_SHARD_EDGES, Exact, Gbda
from gsum_spark.search.queries import Queries, strange_labels
from gsum_spark.search.shelf import Shelf

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Index:
    """What `build_index` and `load_index` return. docs/formats.md describes its folder."""

    def __init__(self, manifest: Manifest, shelf: Shelf, spark: SparkSession | None, inputs: list[str]) -> None:
        self._manifest, self._shelf, self._spark, self._inputs = manifest, shelf, spark, inputs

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
        output = folder_output(self._shelf.backend, path, overwrite, work_dir, self._inputs)
        building.store(self._manifest, self._shelf, output)
        self._manifest, self._shelf = building.load(self._shelf.backend, output.path)

    def append(self, database: Any, **reading: Any) -> None:
        """Add graphs to a stored index, in its folder. The arguments are those of `build_index` for reading.

        Raises:
            InputError: If the index has one of their ids. It is then left as it was.
        """
        self._append(database, DatabaseOptions.of(reading), None)

    def _append(self, given: Any, options: DatabaseOptions, shard_edges: int | None) -> None:
        if not isinstance(folder := self._shelf.home, str):
            raise InputError("Graphs are added to a stored index. Call save first.")
        self._manifest, self._shelf = building.load(self._shelf.backend, folder)
        with ExitStack() as kept:
            building.append(self._manifest, self._shelf, self._read("database", given, options, kept), shard_edges)
        self._manifest, self._shelf = building.load(self._shelf.backend, folder)

    def _read(self, name: str, given: Any, options: DatabaseOptions, kept: ExitStack) -> Database:
        with stage(name, {}):
            return kept.enter_context(open_database(given, options, self._shelf.backend, self._manifest["options"]))

    def search(self, queries: Any, method: Exact | Gbda, **reading: Any) -> Any:
        """The answers, one row a pair of `query` and `graph`: a Spark DataFrame, or without Spark a pandas one.

        Args:
            queries: Anything that `build_index` reads, and `reading` takes its arguments for that.
            method: The method with its options.

        Example:
            index.search(networkx_graph, gs.Exact(tau=3))
        """
        table = self._search(queries, method, DatabaseOptions.of(reading)).table
        return table.to_pandas() if self._spark is None else table.to_spark(self._spark)

    def _search(self, given: Any, method: Exact | Gbda, options: DatabaseOptions) -> Answers:
        if not isinstance(method, Exact | Gbda):
            raise InputError(f"The method must be given as in Exact(tau=3) or Gbda(tau=7), not as {method!r}.")
        with ExitStack() as kept:
            queries = Queries.of(
                self._read("queries", given, options, kept), isinstance(method, Exact) and method.edits
            )
        if warning := strange_labels(queries.packed, self._manifest["labels"]):
            log.warning(warning)
        with ExitStack() as kept, stage("search", {}):
            shared = kept.enter_context(self._shelf.backend.pieces([]).share(queries, lasting=True))
            if isinstance(method, Exact):
                found = search_exactly(self._shelf, shared, method, kept)
            else:
                found = search_gbda(self._shelf, shared, method, self._manifest, kept)
            answers = in_order(found, queries.names, self._manifest["integer_ids"])
        answers.facts.update(graphs=len(self), shards=len(self._shelf.entries), warning=warning)
        return answers


@contextmanager
def cached_index(
    given: Any, options: DatabaseOptions, shard_edges: int | None, seed: int, spark: SparkSession | None
) -> Iterator[Index]:
    """An index that stays cached while the context lasts, which spares a command making its shards twice."""
    require_whole("--seed", seed, 0)
    require_whole("--shard-edges", shard_edges, 1, MOST_SHARD_EDGES)
    backend, seconds = backend_of(spark), dict[str, float]()
    with ExitStack() as kept:
        with ExitStack() as scratch:
            with stage("database", seconds):
                database = scratch.enter_context(open_database(given, options, backend))
            built = building.build(database, shard_edges and int(shard_edges), int(seed), backend, seconds, kept)
        paths = [os.fspath(path) for path in (given, options.nodes) if isinstance(path, str | os.PathLike)]
        yield Index(*built, spark, paths)


def build_index(
    database: Any,
    *,
    spark: SparkSession | None = None,
    format: str | None = None,
    id: Column | None = None,
    src: Column | None = None,
    dst: Column | None = None,
    nodes: PathLike | DataFrame | None = None,
    label: Column | None = None,
    edge_label: Column | None = None,
    shard_edges: int | None = None,
    seed: int = 0,
) -> Index:
    """Read a database of graphs, find their branches, and fit the priors of GBDA.

    Args:
        database: A file, a folder or a glob; a Spark DataFrame; or a NetworkX graph, or a list or a dict of them.
        spark: The session to work on; by default a DataFrame's own. Without one, all work stays in this process.
        format: "tve", "sdf", "gxl", "tudataset", "table" or "edges". By default, told from the content.
        id: The column, or the SDF field, that names a graph.
        src: The column of sources: a name, or a position from 1.
        dst: The column of targets.
        nodes: A table of the graphs' nodes, with their labels.
        label: The attribute, or the column of `nodes`, that labels a node.
        edge_label: The attribute or column that labels an edge.
        shard_edges: How many edges one shard holds; by default 250,000.
        seed: Of the sample that the priors are fitted to.

    Raises:
        InputError: If the input is missing, empty or faulty, or has an id twice.
    """
    options = DatabaseOptions(format, id, src, dst, nodes, label, edge_label)
    with cached_index(database, options, shard_edges, seed, spark or getattr(database, "sparkSession", None)) as index:
        return index


def load_index(path: PathLike, *, spark: SparkSession | None = None) -> Index:
    """Open what `Index.save` or `gsum index` stored. Only its manifest is read now."""
    return Index(*building.load(backend_of(spark), os.fspath(path)), spark, [])
