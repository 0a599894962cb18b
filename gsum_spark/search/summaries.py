"""The rows of a spectral index: from graphs, which are summarized, or from summaries as they are."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.database.graph_table import Database, refuse_repeats
from gsum_spark.io.database.notices import FileNotices
from gsum_spark.io.database.options import DatabaseOptions, option_names
from gsum_spark.io.database.reader import find_database
from gsum_spark.io.database.whole_graphs import Row, Work, each_graph
from gsum_spark.io.formats.sources import table_name
from gsum_spark.methods.run import summarize
from gsum_spark.search.options import DEFAULT_SUMMARIZER, SUMMARIZERS, Summarizer
from gsum_spark.search.spectra import SPECTRA, Outline
from gsum_spark.storage.manifest import MANIFEST, SUMMARY, find_manifest
from gsum_spark.summary.stored import StoredSummary, open_summary
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flags_of
from gsum_spark.support.progress import status

_SMALL = 200  # nodes. Molecules have no blocks, and would all lie at distance 0.
_WITH_ORIGIN = SPECTRA.append(pa.field("origin", pa.string()))


class Recipe(NamedTuple):
    """How an index summarizes a graph."""

    summarizer: Summarizer | None
    seed: int
    shard_edges: int | None

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Recipe:
        """From what `stored` gives, or from the manifest of a summary."""
        options, kind = stored["options"], SUMMARIZERS.get(stored["method"])
        if kind is None and stored["method"] != "none":
            raise InputError(f"This gsum cannot summarize by {stored['method']!r}. Upgrade gsum-spark.")
        names = [name for name, flag in flags_of(kind).items() if not flag.is_input] if kind else []
        summarizer: Any = kind(**{name: options[name] for name in names if name in options}) if kind else "none"
        return cls(summarizer, options.get("seed", 0), options.get("shard_edges"))

    def stored(self) -> dict[str, Any]:
        names = [name for name, kind in SUMMARIZERS.items() if isinstance(self.summarizer, kind)]
        given = vars(self.summarizer) if names else {}
        options = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
        return {
            "method": (*names, "none")[0],
            "options": options | {"seed": self.seed, "shard_edges": self.shard_edges},
        }

    def row(self, graph: NamedGraph | None) -> Row:
        """A graph is its own summary if it has too few nodes for the one asked for, or is small and gets one block."""
        method = self.summarizer
        if graph is not None and method not in (None, "none") and graph.sharded.nodes > (getattr(method, "k", 0) or 0):
            outline = Outline.of_summary(summarize(graph, method, self.seed))
            if len(outline.sizes) > 1 or graph.sharded.nodes > _SMALL:
                return outline.row()
        return Outline.of_graph(graph).row()


def stored_summaries(given: Any, engine: Engine) -> dict[str, str]:
    """The paths of the summaries at or under a path, by their folders' names, or if those repeat by their paths."""
    if not isinstance(given, str | os.PathLike) or table_name(os.fspath(given), engine):
        return {}
    storage = engine.storage(name := os.fspath(given))
    folders = [file.path.rpartition("/")[0] for file in storage.find(name) if file.path.endswith(f"/{MANIFEST}")]
    paths = [folder for folder in folders if (find_manifest(storage, folder) or {}).get("kind") == SUMMARY]
    names = [path.rpartition("/")[2] for path in paths]
    if len(set(names)) < len(names):
        names = [posixpath.relpath(path, posixpath.commonpath(paths)) for path in paths]
    return dict(zip(names, paths, strict=True))


def _held(given: Any, engine: Engine) -> dict[str, Any]:
    """By name: summaries, stored or not, and graphs that have been read. Empty for any other database."""
    if paths := stored_summaries(given, engine):
        return {name: open_summary(path, engine) for name, path in paths.items()}
    listed = (
        given if isinstance(given, Mapping) else dict(enumerate(given if isinstance(given, list | tuple) else [given]))
    )
    ours = all(isinstance(one, StoredSummary | NamedGraph) for one in listed.values())
    return {str(name): one for name, one in listed.items()} if ours else {}


def _held_row(name: str, one: Any, recipe: Recipe) -> Row:
    status(name)
    if isinstance(one, StoredSummary):
        return {"graph": name, "origin": one.name, **Outline.of_summary(one).row()}
    return {"graph": name, "origin": "a Graph", **recipe.row(one if one.sharded.edges else None)}


def _table(rows: list[Row]) -> pa.Table:
    return pa.Table.from_pylist(rows, _WITH_ORIGIN)


@contextmanager
def open_spectra(
    given: Any, options: DatabaseOptions, recipe: Recipe, recalled: dict[str, Any], engine: Engine
) -> Iterator[tuple[Database, Recipe]]:
    """SPECTRA, cached while the context lasts. A recipe without a summarizer gives way to that of the first summary."""
    options.refuse("spectral search, which goes by the links alone", "nodes", "label", "edge_label")
    held = _held(given, engine)
    if recipe.summarizer is None:
        lossy = [one for one in held.values() if isinstance(one, StoredSummary) and not one.lossless]
        recipe = (
            Recipe.of(lossy[0].manifest) if lossy else recipe._replace(summarizer=SUMMARIZERS[DEFAULT_SUMMARIZER]())
        )
    with ExitStack() as kept:
        with ExitStack() as scratch:
            if held:
                options.refuse("summaries", *option_names())
                name, stored = "the summaries", {"format": "summaries"}
                rows = engine.pieces([[_held_row(*one, recipe) for one in held.items()]])
            else:
                found = find_database(given, engine, options)
                options = options.recalling(recalled, found.format)
                name, stored = found.name, options.stored(found.format)
                rows = each_graph(given, found, Work(recipe.row, options, recipe.shard_edges), engine, scratch)
            scratch.enter_context(rows.cached(on_disk=True))
            said = rows.map(lambda own: FileNotices.joined(row.get("notices", FileNotices()) for row in own)).gather()
            FileNotices.joined(said).tell(options.skipped)
            tables = rows.map(_table)
            kept.enter_context(tables.cached(on_disk=True))
            database = Database.of(name, tables, stored)
        refuse_repeats(database)
        yield database, recipe
