"""A database into shards of graphs of like size, so that a search need not read those that are too large or small."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.ids import TEXT, usual_integers
from gsum_spark.graph.kernels.rows import split_by
from gsum_spark.io.database.graph_table import MEMBERS, Database, by_name, flat, name_keys
from gsum_spark.search.options import SHARD_EDGES
from gsum_spark.search.packing import with_branches
from gsum_spark.search.spectra import SPECTRA
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.support.errors import InputError

_MAX_SHARDS = 40_000  # which a manifest can list
_SPECTRA_LOAD = 1_000_000  # graphs, supernodes and superedges in a shard
_MAX_LABELS, _LONGEST_LABEL = 5000, 100  # that it counts


class _Plan(NamedTuple):
    """Sizes lie along a line on which a shard is 1 long. A graph's place in the stretch of its size is a hash."""

    sizes: Ints
    starts: Floats


def _size_keys(table: pa.Table) -> Ints:
    return np.asarray(table["nodes"].to_numpy().astype(int) << 32 | table["edges"].to_numpy())


def _route(plan: _Plan, table: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    at = np.searchsorted(plan.sizes, _size_keys(table))
    places = plan.starts[at] + np.diff(plan.starts)[at] * (name_keys(table, 1) % 2**20 / 2**20)
    return ((shard, table.select(MEMBERS.names).take(rows)) for shard, rows in split_by(places.astype(int)))


def _build(_shard: int, parts: list[pa.Table]) -> pa.Table:
    members = pa.concat_tables(parts) if parts else MEMBERS.empty_table()
    return with_branches(members.sort_by([(name, "ascending") for name in ("nodes", "edges", "graph")]))


def shard_database(database: Database, shard_edges: int | None) -> Pieces[pa.Table]:
    """A shard of graphs that are larger than `shard_edges` holds about one, so some are empty."""
    counted = database.tables.map(lambda table: np.stack(np.unique(_size_keys(table), return_counts=True))).gather()
    keys, counts = np.concatenate(counted, axis=1)
    sizes, places = np.unique(keys, return_inverse=True)
    loads = np.maximum(sizes >> 32, sizes & (2**32 - 1)).clip(min=1)
    room = shard_edges or max(SHARD_EDGES, 2 * (database.nodes + database.edges) // _MAX_SHARDS)
    plan = _Plan(sizes, np.append(0, np.cumsum(np.minimum(loads / room, 1) * sums_by(places, counts))))
    if (shards := int(np.ceil(plan.starts[-1]))) > _MAX_SHARDS:
        raise InputError(f"{database.name} would make over {_MAX_SHARDS:,} shards. Raise --shard-edges.")
    shared = database.tables.engine.share(plan)
    return database.tables.regroup(lambda table: _route(shared.value, table), shards, _build)


def shard_spectra(database: Database) -> Pieces[pa.Table]:
    """By a hash of the id: no size rules a graph out."""

    def build(_shard: int, parts: list[pa.Table]) -> pa.Table:
        return pa.concat_tables([SPECTRA.empty_table(), *(part.select(SPECTRA.names) for part in parts)]).sort_by(
            "graph"
        )

    def load(table: pa.Table) -> int:
        return len(table) + len(flat(table, "sizes")) + len(flat(table, "src"))

    shards = min(sum(database.tables.map(load).gather()) // _SPECTRA_LOAD + 1, database.graphs, _MAX_SHARDS)
    return database.tables.regroup(partial(by_name, shards), shards, build)


def _entry(table: str, shard: tuple[int, pa.Table]) -> dict[str, Any]:
    part, rows = shard
    ranges = {name: list(pc.min_max(rows[name]).as_py().values()) for name in ("nodes", "edges")}
    integers = bool(usual_integers(rows["graph"].cast(TEXT).combine_chunks()).all())
    return {"table": table, "part": part, "graphs": len(rows), **ranges, "integer_ids": integers}


def shard_entries(shards: Pieces[pa.Table], table: str) -> tuple[list[dict[str, Any]], bool]:
    """What a manifest says of each shard that is not empty, and whether all ids are integers."""
    entries = shards.with_keys().map(partial(_entry, table)).gather()
    integers = [entry.pop("integer_ids") for entry in entries]
    return [entry for entry in entries if entry["graphs"]], all(integers)


def add_label_counts(parts: list[dict[str, Any]]) -> dict[str, Any]:
    """The commonest labels of `nodes` and of `edges`, and whether these are `complete`."""
    added: dict[str, Any] = {"complete": all(part["complete"] for part in parts)}
    for kind in ("nodes", "edges"):
        counts = Counter[str]()
        for part in parts:
            counts.update(part[kind])
        short = (entry for entry in counts.items() if len(entry[0]) <= _LONGEST_LABEL)
        added[kind] = dict(sorted(short, key=lambda entry: (-entry[1], entry[0]))[:_MAX_LABELS])
        added["complete"] &= len(added[kind]) == len(counts)
    return added


def _count_labels(rows: pa.Table, _: None) -> dict[str, Any]:
    counts: dict[str, Any] = {"complete": True}
    for kind in ("node", "edge"):
        names, uses = pc.value_counts(flat(rows, f"{kind}_labels")).flatten()
        common = np.argsort(-uses.to_numpy(), kind="stable")[: _MAX_LABELS + 1]
        counts[f"{kind}s"] = dict(zip(names.take(common).to_pylist(), uses.take(common).to_pylist(), strict=True))
    return add_label_counts([counts])


def label_counts(shards: Pieces[pa.Table]) -> dict[str, Any]:
    return shards.total(_count_labels, None, add_label_counts)
