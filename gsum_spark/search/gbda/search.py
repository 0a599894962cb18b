"""GBDA's search: each shard scores its pairs by a logistic model or by the paper's score, and verifies none."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Shared
from gsum_spark.search.gbda.paper import paper_scores
from gsum_spark.search.index.graphs import SEARCHED, PairBatch, packed, pair_batch
from gsum_spark.search.index.shards import IndexShards
from gsum_spark.search.kernels.bounds import GBD, GRAPH, LOWER, QUERY
from gsum_spark.search.options import Gbda
from gsum_spark.search.pairs import UNKNOWN, PairFeatures, pair_bounds, screen_pairs
from gsum_spark.search.queries import Queries, ShardAnswers
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

# The model for one tau: its `weights`, the `least` and `most` value of each feature in the fit, and `gamma`.
LogisticModel = dict[str, Any]
_LEAST, _MOST = 1e-6, 1 - 1e-6  # only a bound makes a pair sure
_PAPER_GAMMA = 0.8
_ANSWERS = pa.schema({"query": pa.int32(), "graph": pa.string(), "gbd": pa.int32(), "probability": pa.float64()})
_WITH_SCORE = _ANSWERS.append(pa.field("score", pa.float64()))


def design_matrix(values: Floats) -> Floats:
    """Return the terms of the model: 1, the features and their logarithms. Index format 1 stores their weights."""
    return np.column_stack([np.ones(len(values)), values, np.log1p(values)])


def probabilities(model: LogisticModel, tau: int, features: PairFeatures) -> Floats:
    """Return each pair's probability of lying within tau: 0 or 1 where its bounds say so, and else the model's.

    Features are clipped to the range that the model has seen. Six digits hide what differs between machines.
    """
    odds = (design_matrix(features.values.clip(model["least"], model["most"])) * model["weights"]).sum(axis=1)
    guessed = np.round(0.5 + 0.5 * np.tanh(odds / 2), 6).clip(_LEAST, _MOST)
    return np.where(features.lower > tau, 0.0, np.where(features.upper <= tau, 1.0, guessed))


def _probabilities(batch: PairBatch, bounds: Ints, tau: int, fit: dict[str, Any]) -> Floats:
    chances, near = np.zeros(len(bounds)), bounds[:, LOWER] <= tau
    chances[near] = probabilities(fit["model"], tau, PairFeatures.of(batch, bounds[near]))
    return chances


def _score_shard(
    queries: Shared[Queries], options: Gbda, gamma: float, fit: Shared[dict[str, Any]], rows: pa.Table
) -> tuple[pa.Table, int, int]:
    """Return the answers, and the counts of graphs and candidates. For the paper's score, only the GBD filters."""
    batch, fitted, tau = pair_batch(queries.value.packed, packed(rows)), options.score == "fitted", options.tau
    schema, radii = _ANSWERS if fitted else _WITH_SCORE, np.full(len(queries.value.names), tau if fitted else UNKNOWN)
    tables, candidates = [schema.empty_table()], 0
    query_nodes, graph_nodes = np.diff(batch.queries.starts), np.diff(batch.graphs.starts)
    for bounds in screen_pairs(batch, radii, assign=fitted):
        bounds = bounds[bounds[:, GBD] <= 2 * tau]
        if fitted:
            scores = _probabilities(batch, bounds, tau, fit.value)
        else:
            nodes = np.maximum(query_nodes[bounds[:, QUERY]], graph_nodes[bounds[:, GRAPH]])
            scores = paper_scores(options.score, tau, bounds[:, GBD], nodes, fit.value)
        candidates, passed = candidates + len(bounds), (scores >= gamma) & (scores > 0)
        bounds, scores = bounds[passed], scores[passed]
        columns = [bounds[:, QUERY], rows["graph"].take(bounds[:, GRAPH]), bounds[:, GBD]]
        if not fitted:
            columns += [_probabilities(batch, pair_bounds(batch, bounds[:, QUERY], bounds[:, GRAPH]), tau, fit.value)]
        tables.append(pa.table([*columns, scores], schema=schema))
    return pa.concat_tables(tables), len(rows), candidates


def search_gbda(
    shards: IndexShards, queries: Shared[Queries], options: Gbda, manifest: dict[str, Any], kept: ExitStack
) -> ShardAnswers:
    """Find the pairs whose probability, or score, is at least gamma. The answers stay cached in `kept`."""
    fitted, model = options.score == "fitted", manifest["priors"]["models"][options.tau]
    gamma = float((model["gamma"] if fitted else _PAPER_GAMMA) if options.gamma is None else options.gamma)
    radii = np.full(len(queries.value.names), options.tau if fitted else 2 * options.tau)
    entries = shards.within(queries.value.packed.graphs, radii, edges_count=fitted)
    status(counted(len(entries), "shard"))
    needed = {key: manifest[key] for key in ("graphs", "nodes", "labels", "priors")} | {"model": model}
    fit = shards.engine.share(needed)
    scored = shards.scan(entries, SEARCHED, partial(_score_shard, queries, options, gamma, fit))
    kept.enter_context(scored.cached())
    totals = np.sum([(0, 0, 0), *scored.map(lambda shard: (len(shard[0]), *shard[1:])).gather()], axis=0).tolist()
    shards.require_all(entries, totals[1])
    facts = {"shards_read": len(entries), "candidates": totals[2], "gamma": gamma}
    order = [("probability" if fitted else "score", "descending"), ("gbd", "ascending")]
    schema = _ANSWERS if fitted else _WITH_SCORE
    return ShardAnswers(scored.map(lambda shard: shard[0]), schema, totals[0], order, facts)
