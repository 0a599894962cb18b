"""Building an index from a database, storing it, and adding to a stored one."""

import secrets
from contextlib import ExitStack
from functools import partial
from typing import Any

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.io.database.graph_table import Database, first_repeat
from gsum_spark.io.folder import add_table, new_manifest, skipped_text, write_folder
from gsum_spark.search.manifest import EDIT, read_index
from gsum_spark.search.packing import ROWS
from gsum_spark.search.priors import fit_priors
from gsum_spark.search.queries import tell_unlabelled
from gsum_spark.search.sharding import add_label_counts, label_counts, shard_database, shard_entries, shard_spectra
from gsum_spark.search.shelf import Shelf, shard_files
from gsum_spark.search.spectra import SPECTRA
from gsum_spark.search.summaries import Recipe
from gsum_spark.storage.manifest import INDEX, Manifest
from gsum_spark.storage.output import Output
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage

_FIRST_TABLE = "graphs"
_SIZES = ("graphs", "nodes", "edges")


def _shelved(
    database: Database, purpose: str, table: str, shard_edges: int | None, engine: Engine, kept: ExitStack
) -> tuple[Shelf, dict[str, Any]]:
    """The shards, cached in `kept`, and what a manifest says of them."""
    shards = shard_database(database, shard_edges) if purpose == EDIT else shard_spectra(database)
    kept.enter_context(shards.cached(on_disk=True))
    entries, integers = shard_entries(shards, table)
    facts: dict[str, Any] = {name: getattr(database, name) for name in _SIZES} | {"integer_ids": integers}
    if purpose == EDIT:
        facts["labels"] = label_counts(shards)
        for kind in ("node", "edge"):
            tell_unlabelled(database.name, kind, facts["labels"][f"{kind}s"])
    return Shelf(engine, entries, shards), facts


def build(
    database: Database, purpose: str, recipe: Recipe, engine: Engine, seconds: dict[str, float], kept: ExitStack
) -> tuple[Manifest, Shelf]:
    with stage("shards", seconds):
        shelf, facts = _shelved(database, purpose, _FIRST_TABLE, recipe.shard_edges, engine, kept)
    if purpose == EDIT:
        with stage("priors", seconds):
            facts["priors"] = fit_priors([shelf], database.graphs, database.nodes + database.edges, recipe.seed)
    else:
        facts["summarizer"] = recipe.stored()
    options = database.options | ({"shard_edges": recipe.shard_edges} if recipe.shard_edges else {})
    keys = {"for": purpose, **facts, "options": options, "seconds": seconds, "shards": shelf.entries}
    return new_manifest(INDEX, keys, {_FIRST_TABLE: database.graphs}, engine), shelf


def _table(manifest: Manifest, shelf: Shelf) -> ComputedTable:
    assert not isinstance(shelf.home, str)
    return ComputedTable(
        shelf.home, ROWS if manifest["for"] == EDIT else SPECTRA, sum(entry["graphs"] for entry in shelf.entries)
    )


def store(manifest: Manifest, shelf: Shelf, output: Output, skipped: EngineTable | None) -> None:
    engine, tables = shelf.engine, {_FIRST_TABLE: _table(manifest, shelf)}
    check = partial(shard_files, engine, entries=shelf.entries)
    write_folder(output, manifest, tables, engine, check, skipped_text(skipped))


def load(engine: Engine, path: str) -> tuple[Manifest, Shelf]:
    storage = engine.storage(path)
    manifest = read_index(storage, path)
    return manifest, Shelf(engine, manifest["shards"], storage.resolve(path))


def _refuse_known(stored: Shelf, graphs: int, database: Database) -> None:
    old = stored.scan(stored.entries, ["graph"], lambda rows: rows.append_column("origin", pa.repeat("", len(rows))))
    new = database.tables.map(lambda table: table.select(["graph", "origin"]))
    both = old.union(new).map(lambda table: table.cast(pa.schema(dict.fromkeys(table.column_names, pa.string()))))
    if repeat := first_repeat(both, graphs + database.graphs):
        raise InputError(
            f"{stored.home} already has a graph {repeat[0]!r} ({repeat[2]}), so nothing was added. "
            "Remove the graphs that it has, or give them other ids."
        )


def append(old: Manifest, stored: Shelf, database: Database, shard_edges: int | None) -> None:
    """The new graphs get a table of their own. The priors are fitted again each time that the graphs have doubled."""
    engine, folder, table = stored.engine, str(stored.home), f"{_FIRST_TABLE}_{secrets.token_hex(6)}"
    with ExitStack() as kept:
        with stage("shards", {}):
            _refuse_known(stored, old["graphs"], database)
            shard_edges = shard_edges or old["options"].get("shard_edges")
            shelf, facts = _shelved(database, old["for"], table, shard_edges, engine, kept)
        new = old | {name: old[name] + facts[name] for name in _SIZES}
        new["integer_ids"] &= facts["integer_ids"]
        new["shards"], new["tables"] = old["shards"] + shelf.entries, old["tables"] | {table: database.graphs}
        if old["for"] == EDIT:
            new["labels"] = add_label_counts([old["labels"], facts["labels"]])
        if old["for"] == EDIT and new["graphs"] >= 2 * old["priors"]["graphs"]:
            with stage("priors", {}):
                size = new["nodes"] + new["edges"]
                new["priors"] = fit_priors([stored, shelf], new["graphs"], size, old["priors"]["seed"])
        with stage("write", {}):
            add_table(
                engine, folder, old, new, table, _table(old, shelf), lambda at: shard_files(engine, at, shelf.entries)
            )
