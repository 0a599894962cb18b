"""GBDA: each shard scores its pairs, and none is verified."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Shared
from gsum_spark.search.answers import Found
from gsum_spark.search.estimate import Evidence, probabilities
from gsum_spark.search.kernels.bounds import GBD, GRAPH, LOWER, QUERY
from gsum_spark.search.options import Gbda
from gsum_spark.search.packing import SEARCHED, Meeting, meeting, packed
from gsum_spark.search.pairs import UNKNOWN, bounded, screened
from gsum_spark.search.paper import paper_scores
from gsum_spark.search.queries import Queries
from gsum_spark.search.shelf import Shelf
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

_PAPER_GAMMA = 0.8
_ANSWERS = pa.schema({"query": pa.int32(), "graph": pa.string(), "gbd": pa.int32(), "probability": pa.float64()})
_WITH_SCORE = _ANSWERS.append(pa.field("score", pa.float64()))


def _probabilities(met: Meeting, found: Ints, tau: int, known: dict[str, Any]) -> Floats:
    chances, near = np.zeros(len(found)), found[:, LOWER] <= tau
    chances[near] = probabilities(known["model"], tau, Evidence.of(met, found[near]))
    return chances


def _score_shard(
    queries: Shared[Queries], options: Gbda, gamma: float, known: Shared[dict[str, Any]], rows: pa.Table
) -> tuple[pa.Table, int, int]:
    """The answers, and how many graphs and candidates there were. The paper's score knows no bound but the GBD's."""
    met, fitted, tau = meeting(queries.value.packed, packed(rows)), options.score == "fitted", options.tau
    schema, radii = _ANSWERS if fitted else _WITH_SCORE, np.full(len(queries.value.names), tau if fitted else UNKNOWN)
    tables, candidates = [schema.empty_table()], 0
    for found in screened(met, radii, assign=fitted):
        found = found[found[:, GBD] <= 2 * tau]
        if fitted:
            scores = _probabilities(met, found, tau, known.value)
        else:
            nodes = np.maximum(
                np.diff(met.queries.starts)[found[:, QUERY]], np.diff(met.graphs.starts)[found[:, GRAPH]]
            )
            scores = paper_scores(options.score, tau, found[:, GBD], nodes, known.value)
        candidates, passed = candidates + len(found), (scores >= gamma) & (scores > 0)
        found, scores = found[passed], scores[passed]
        more = [] if fitted else [_probabilities(met, bounded(met, found[:, QUERY], found[:, GRAPH]), tau, known.value)]
        columns = [found[:, QUERY], rows["graph"].take(found[:, GRAPH]), found[:, GBD], *more, scores]
        tables.append(pa.table(columns, schema=schema))
    return pa.concat_tables(tables), len(rows), candidates


def search_gbda(
    shelf: Shelf, queries: Shared[Queries], options: Gbda, manifest: dict[str, Any], kept: ExitStack
) -> Found:
    fitted, model = options.score == "fitted", manifest["priors"]["models"][options.tau]
    gamma = float((model["gamma"] if fitted else _PAPER_GAMMA) if options.gamma is None else options.gamma)
    radii = np.full(len(queries.value.names), options.tau if fitted else 2 * options.tau)
    entries = shelf.within(queries.value.packed.graphs, radii, edges_count=fitted)
    status(counted(len(entries), "shard"))
    needed = {key: manifest[key] for key in ("graphs", "nodes", "labels", "priors")} | {"model": model}
    known = shelf.engine.share(needed)
    scored = shelf.scan(entries, SEARCHED, partial(_score_shard, queries, options, gamma, known))
    kept.enter_context(scored.cached())
    totals = np.sum([(0, 0, 0), *scored.map(lambda shard: (len(shard[0]), *shard[1:])).gather()], axis=0).tolist()
    shelf.require_all(entries, totals[1])
    facts = {"shards_read": len(entries), "candidates": totals[2], "gamma": gamma}
    order = [("probability" if fitted else "score", "descending"), ("gbd", "ascending")]
    return Found(scored.map(lambda shard: shard[0]), _ANSWERS if fitted else _WITH_SCORE, totals[0], order, facts)
