"""Spectral search: each shard keeps its nearest graphs for every query, and those are merged."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Shared
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import KEPT, Database, flat, gathered
from gsum_spark.search.answers import ShardAnswers, answer_schema, answer_table, typed_ids, with_ranks
from gsum_spark.search.index.shards import IndexShards
from gsum_spark.search.kernels.spectra import distances
from gsum_spark.search.options import Spectral
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError

_MAX_VALUES = 20_000_000
_COLUMNS = {"blow-up": "blow_up_spectrum", "paper": "reduced_spectrum"}
_ANSWERS = answer_schema(distance=pa.float64())


def _spectra(rows: pa.Table, column: str) -> tuple[Floats, Ints]:
    return np.array(flat(rows, column)), offsets_of(pc.list_value_length(rows[column]).to_numpy())


def query_spectra(queries: Database, options: Spectral) -> tuple[pa.Table, bool]:
    """Gather the queries' ids, eigenvalues and kept values on the driver. Tell whether all ids are integers."""
    column = _COLUMNS[options.distance]
    if (size := queries.graphs + sum(queries.tables.map(lambda rows: len(flat(rows, column))).gather())) > _MAX_VALUES:
        raise InputError(f"The queries have {size:,} eigenvalues, and one search takes {_MAX_VALUES:,}. Split them.")
    names, rows = gathered(queries, ["graph", column, *[KEPT] * bool(queries.kept)])
    return rows, names.type == pa.int64()


def _score_shard(
    queries: Shared[pa.Table], options: Spectral, integer_ids: bool, rows: pa.Table
) -> tuple[pa.Table, int]:
    """Return each query's `top` nearest graphs among these rows, with ties broken by id, and the number of rows."""
    rows = rows.take(pc.sort_indices(typed_ids(rows["graph"], integer_ids)))
    (values, starts), own = (_spectra(side, _COLUMNS[options.distance]) for side in (queries.value, rows))
    most = min(options.top, len(rows))
    nearest, found = np.empty((len(starts) - 1, most), int), np.empty((len(starts) - 1, most))
    for query in range(len(nearest) if most else 0):
        far = np.round(distances(values[starts[query] : starts[query + 1]], *own, options.distance == "paper"), 7)
        near = np.flatnonzero(far <= np.partition(far, most - 1)[most - 1])
        nearest[query] = near[np.argsort(far[near], kind="stable")[:most]]
        found[query] = far[nearest[query]]
    asked = np.repeat(np.arange(len(nearest)), most)
    return answer_table(_ANSWERS, queries.value, asked, rows, nearest.ravel(), distance=found.ravel()), len(rows)


def _ranked(top: int, answers: pa.Table) -> pa.Table:
    return with_ranks(answers).filter(pc.field("rank") <= top)


def search_spectra(shards: IndexShards, queries: pa.Table, options: Spectral, kept: ExitStack) -> ShardAnswers:
    """Score every shard against the queries' spectra. The answers stay cached in `kept`."""
    columns = ["graph", _COLUMNS[options.distance], *[KEPT] * shards.keeps]
    work = partial(_score_shard, shards.engine.share(queries), options, shards.integer_ids)
    kept.enter_context((scored := shards.scan(shards.entries, columns, work)).cached())
    rows, graphs = map(sum, zip(*scored.map(lambda shard: (len(shard[0]), shard[1])).gather(), strict=True))
    shards.require_all(shards.entries, graphs)
    facts, order = {"shards_read": len(shards.entries)}, [("distance", "ascending")]
    return ShardAnswers(scored.map(lambda shard: shard[0]), _ANSWERS, rows, order, facts, partial(_ranked, options.top))
