"""Search: index a database of graphs, and ask which are near some queries."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from gsum_spark.api.facade import Facade, unwrap
from gsum_spark.engine.session import engine_for
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.search.index.spectra import IndexSettings
from gsum_spark.search.options import Exact, Gbda, Spectral, Summarizer, require_buildable
from gsum_spark.search.run import SearchIndex, cached_index, open_index
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.output import page_output
from gsum_spark.support.options import takes_options
from gsum_spark.support.text import counted

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


def _unwrapped(database: Any) -> Any:
    """Replace a `Graph` or a `Summary`, alone or in a list or a dict, with its inner object."""

    def inner(one: Any) -> Any:
        return unwrap(one, type(one)) if isinstance(one, Facade) and not isinstance(one, Index) else one

    if isinstance(database, Mapping):
        return {name: inner(one) for name, one in database.items()}
    return list(map(inner, database)) if isinstance(database, list | tuple) else inner(database)


class Index(Facade[SearchIndex]):
    """What `build_index` and `load_index` return. docs/formats.md describes its folder."""

    _made_by = "build_index or load_index"

    def __init__(self, inner: SearchIndex, spark: SparkSession | None) -> None:
        super().__init__(inner)
        self._spark = spark

    def __repr__(self) -> str:
        return f"<Index of {counted(len(self), 'graph')}>"

    def __len__(self) -> int:
        return int(self._inner.manifest["graphs"])

    @property
    def manifest(self) -> dict[str, Any]:
        """The index's manifest: its sizes, labels, options, priors and shards."""
        return self._inner.manifest

    def save(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Store a new index, which from then on is read from there. The arguments are those of `Summary.save`."""
        self._inner.save(path, overwrite, work_dir)

    def append(self, database: Any, *, work_dir: PathLike | None = None, **reading: Any) -> None:
        """Add graphs to a stored index, in its folder. The arguments are those of `build_index` for reading.

        The new shards are built in `work_dir`, if it is given, and then moved into the index.

        Raises:
            InputError: If the index has one of their ids. It is then left as it was.
        """
        self._inner.append(_unwrapped(database), DatabaseOptions.of(reading), None, work_dir)

    def search(
        self, queries: Any, method: Exact | Gbda | Spectral, *, page: PathLike | None = None, **reading: Any
    ) -> Any:
        """Return a row for each `query` and `graph` that match: a Spark DataFrame, or without Spark a pandas one.

        Args:
            queries: Anything that `build_index` reads. `reading` takes the same arguments as there. Or an index:
                with this very one, each pair of its graphs that match is returned once.
            method: The method with its options.
            page: An .html file to write or replace, which draws the queries beside their matches.

        Example:
            index.search("CC(=O)Oc1ccccc1C(=O)O", gs.Exact(top=5, best_effort=True))
            index.search(index, gs.Exact(tau=2))
        """
        output = None if page is None else page_output(self._inner.shards.engine, os.fspath(page), True, None)
        given = unwrap(queries, Index) if isinstance(queries, Index) else _unwrapped(queries)
        found = self._inner.search(given, method, DatabaseOptions.of(reading), page is not None)
        if output:
            output.write([found.page])
        return found.table.to_pandas() if self._spark is None else found.table.to_spark(self._spark)


@takes_options(DatabaseOptions)
def build_index(
    database: Any,
    *,
    spark: SparkSession | None = None,
    purpose: Literal["edit", "spectral"] = "edit",
    summarizer: Summarizer | None = None,
    shard_edges: int | None = None,
    seed: int = 0,
    **reading: Any,
) -> Index:
    """Read a database of graphs, and prepare it for search by edit distance, or by spectra.

    Args:
        database: A file, a folder or a glob; a Spark, pandas or Arrow table; or a NetworkX graph or a SMILES, or a
            list or a dict of them. For spectral search also a `Graph`, a `Summary`, a list or a dict of those, or
            stored summaries.
        spark: The session to work on; by default a DataFrame's own. Without one, all work stays in this process.
        purpose: "edit" serves `Exact` and `Gbda`, and "spectral" serves `Spectral`.
        summarizer: For spectral search: a lossy method with its options, such as `KSummary(k=20)`, or "none".
        shard_edges: How many edges one task holds; by default 250,000, or for spectral search a million.
        seed: The seed of the sample that GBDA is fitted to, or of the summaries.

    Raises:
        InputError: If the input is missing, empty or faulty, or has an id twice.
    """
    require_buildable(purpose, summarizer, seed, shard_edges)
    settings = IndexSettings(summarizer, int(seed), shard_edges and int(shard_edges))
    spark = spark or getattr(database, "sparkSession", None)
    with cached_index(_unwrapped(database), DatabaseOptions(**reading), purpose, settings, engine_for(spark)) as index:
        return Index(index, spark)


def load_index(path: PathLike, *, spark: SparkSession | None = None) -> Index:
    """Open what `Index.save` or `gsum index` stored. Only its manifest is read now."""
    return Index(open_index(os.fspath(path), engine_for(spark)), spark)
