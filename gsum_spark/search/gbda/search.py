"""GBDA's search: each shard scores its pairs by a logistic model or by the paper's score, and verifies none.

The paper is Li, Jian, Lian and Chen, "An Efficient Probabilistic Approach for Graph Similarity Search". Its score
sums Lambda1 * Lambda3 / Lambda2 over the distances up to tau. That is no probability, and may be far above 1.
"""

from contextlib import ExitStack
from functools import cache, lru_cache, partial
from math import comb
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Shared
from gsum_spark.search.answers import ShardAnswers, answer_schema, answer_table
from gsum_spark.search.gbda.features import PairFeatures
from gsum_spark.search.index.graphs import PairBatch
from gsum_spark.search.kernels.bounds import GBD, GRAPH, LOWER, QUERY, UNKNOWN
from gsum_spark.search.options import MAX_GBDA_TAU, Gbda, ScoreName
from gsum_spark.search.pairs import pair_bounds
from gsum_spark.search.tiles import Reach, Tile, Tiling
from gsum_spark.support.arrays import Floats, Ints

_SIZE = 2 * MAX_GBDA_TAU + 1  # an edit changes two branches at most
_COMMON_WEIGHT = 0.5  # the weight of shared branches in the second variant; the paper's better choice
_COMPONENTS = 5
LogisticModel = dict[str, Any]
_LEAST, _MOST = 1e-6, 1 - 1e-6  # only a bound makes a pair sure
_PAPER_GAMMA = 0.8
_ANSWERS = answer_schema(gbd=pa.int32(), probability=pa.float64())
_WITH_SCORE = answer_schema(gbd=pa.int32(), probability=pa.float64(), score=pa.float64())


@cache
def _covers(nodes: int, edges: int) -> int:
    """Count the sets of so many edges that touch all the nodes. The terms alternate, so they are added as integers."""
    return int(
        sum((-1) ** (nodes - some) * comb(nodes, some) * comb(comb(some, 2), edges) for some in range(nodes + 1))
    )


def _hypergeometric(hits: int, among: int, marked: int, drawn: int) -> float:
    if not 0 <= hits <= drawn <= among or marked > among:
        return 0.0
    return comb(marked, hits) * comb(among - marked, drawn - hits) / comb(among, drawn)


@lru_cache(maxsize=4096)
def likelihoods(nodes: int, branch_kinds: int) -> Floats:
    """Return Lambda1: for each distance, the chance of each GBD after that many relabellings of a complete graph."""
    from scipy.stats import binom

    pairs, touched = comb(nodes, 2), np.zeros((MAX_GBDA_TAU + 1, _SIZE))
    covered = np.zeros_like(touched)  # Omega2, by relabelled edges and the nodes that they cover
    for edges in range(min(MAX_GBDA_TAU, pairs) + 1):
        for ends in range(min(2 * edges, nodes) + 1):
            covered[edges, ends] = comb(nodes, ends) * _covers(ends, edges) / comb(pairs, edges)
    counts = np.arange(_SIZE)
    for relabelled in range(min(MAX_GBDA_TAU, nodes) + 1):  # Omega4 grows by one relabelled node at a time
        for edges in range(MAX_GBDA_TAU + 1 - relabelled):
            tau = relabelled + edges
            touched[tau] += _hypergeometric(relabelled, nodes + pairs, nodes, tau) * covered[edges]
        fresh = covered * ((nodes - counts).clip(min=0) / max(nodes - relabelled, 1))
        covered = covered - fresh + np.pad(fresh, ((0, 0), (1, 0)))[:, :-1]
    return np.asarray(touched @ binom.pmf(counts, counts[:, None], 1 - 1 / branch_kinds))


def branch_kinds(nodes: int, node_labels: int, edge_labels: int) -> int:
    return max(max(node_labels, 1) * comb(nodes + edge_labels - 1, edge_labels) if nodes else 1, 1)


def jeffreys_prior(table: Floats) -> Floats:
    """Return Lambda3. It sums (d sqrt L / dtau)^2, a quarter of (dL/dtau)^2 / L, because that stays finite."""
    prior = np.sqrt((np.gradient(np.sqrt(table.clip(min=0)), axis=0) ** 2).sum(axis=1))
    return np.asarray(prior / prior.sum())


def fit_mixture(distances: Ints, seed: int) -> list[list[float]]:
    """Fit the prior of GBDs, and return the weight, mean and deviation of each of its Gaussians."""
    from sklearn.mixture import GaussianMixture

    if len(distances) < 2:
        return [[1.0, float(distances.sum()), 1.0]]
    components = min(_COMPONENTS, len(np.unique(distances)))
    mixture = GaussianMixture(components, reg_covar=1 / 12, random_state=seed % 2**32).fit(distances[:, None])
    parts = np.column_stack([mixture.weights_, mixture.means_.ravel(), np.sqrt(mixture.covariances_.ravel())])
    return [[float(f"{value:.5g}") for value in part] for part in sorted(parts.tolist(), key=lambda part: part[1])]


def _mixture_mass(mixture: list[list[float]], distances: Ints) -> Floats:
    """Return Lambda2, the prior probability of each GBD, kept above 0."""
    from scipy.special import ndtr

    weights, means, deviations = np.array(mixture).T
    near = -np.abs(distances[:, None] - means)
    return np.asarray(((ndtr((near + 0.5) / deviations) - ndtr((near - 0.5) / deviations)) @ weights).clip(min=1e-12))


def paper_scores(name: ScoreName, tau: int, gbd: Ints, nodes: Ints, manifest: dict[str, Any]) -> Floats:
    """Score the pairs that have these GBDs, and whose larger graphs have so many `nodes`."""
    if name == "paper-v2":
        gbd = np.rint(nodes - _COMMON_WEIGHT * (nodes - gbd)).astype(int)
    if name == "paper-v1":
        nodes = np.full(len(nodes), round(manifest["nodes"] / manifest["graphs"]))
    scores, possible, labels = np.zeros(len(gbd)), gbd <= 2 * tau, manifest["labels"]
    for size in np.unique(nodes[possible]).tolist():
        table = likelihoods(size, branch_kinds(size, len(labels["nodes"]), len(labels["edges"])))
        own = possible & (nodes == size)
        scores[own] = (jeffreys_prior(table)[: tau + 1] @ table[: tau + 1])[gbd[own]]
    priors = manifest["priors"]  # the paper's Lambda3 adds up to 1 over all distances and all sizes of graphs
    return np.asarray(scores / priors["sizes"] / _mixture_mass(priors["gbd"], gbd))


# The model for one tau: its `weights`, the `least` and `most` value of each feature in the fit, and `gamma`.


def design_matrix(values: Floats) -> Floats:
    """Return the terms of the model: 1, the features and their logarithms. Index format 1 stores their weights."""
    return np.column_stack([np.ones(len(values)), values, np.log1p(values)])


def probabilities(model: LogisticModel, tau: int, features: PairFeatures) -> Floats:
    """Return each pair's probability of lying within tau: 0 or 1 where its bounds say so, and else the model's.

    Features are clipped to the range that the model has seen. Six digits hide what differs between machines.
    """
    values = features.values(tau).clip(model["least"], model["most"])
    odds = (design_matrix(values) * model["weights"]).sum(axis=1)
    guessed = np.round(0.5 + 0.5 * np.tanh(odds / 2), 6).clip(_LEAST, _MOST)
    return np.where(features.lower > tau, 0.0, np.where(features.upper(tau) <= tau, 1.0, guessed))


def _probabilities(batch: PairBatch, bounds: Ints, tau: int, fit: dict[str, Any]) -> Floats:
    chances, near = np.zeros(len(bounds)), bounds[:, LOWER] <= tau
    features = PairFeatures.of(batch, bounds[near], fit["priors"].get("refined", False), tau)
    chances[near] = probabilities(fit["model"], tau, features)
    return chances


def _score_tile(options: Gbda, gamma: float, fit: Shared[dict[str, Any]], tile: Tile) -> tuple[pa.Table, int, int]:
    """Return the answers, and the counts of graphs and candidates. For the paper's score, only the GBD filters."""
    batch, fitted, tau = tile.batch, options.score == "fitted", options.tau
    schema, radii = _ANSWERS if fitted else _WITH_SCORE, np.full(len(tile.queries), tau if fitted else UNKNOWN)
    tables, candidates = [schema.empty_table()], 0
    query_nodes, graph_nodes = np.diff(batch.queries.starts), np.diff(batch.graphs.starts)
    for bounds in tile.screened(radii, fitted):
        bounds = bounds[bounds[:, GBD] <= 2 * tau]
        if fitted:
            scores = _probabilities(batch, bounds, tau, fit.value)
        else:
            nodes = np.maximum(query_nodes[bounds[:, QUERY]], graph_nodes[bounds[:, GRAPH]])
            scores = paper_scores(options.score, tau, bounds[:, GBD], nodes, fit.value)
        candidates, passed = candidates + len(bounds), (scores >= gamma) & (scores > 0)
        (asked, numbers, gbd), scores = bounds[passed][:, [QUERY, GRAPH, GBD]].T, scores[passed]
        chances = scores if fitted else _probabilities(batch, pair_bounds(batch, asked, numbers), tau, fit.value)
        measures = {"gbd": gbd, "probability": chances, "score": scores}
        tables.append(answer_table(schema, tile.queries, asked, tile.graphs, numbers, **measures))
    return pa.concat_tables(tables), tile.read, candidates


def search_gbda(tiling: Tiling, options: Gbda, manifest: dict[str, Any], kept: ExitStack) -> ShardAnswers:
    """Find the pairs whose probability, or score, is at least gamma. The answers stay cached in `kept`."""
    fitted, model = options.score == "fitted", manifest["priors"]["models"][options.tau]
    gamma = float((model["gamma"] if fitted else _PAPER_GAMMA) if options.gamma is None else options.gamma)
    radii = np.full(tiling.numbers, options.tau if fitted else 2 * options.tau)
    needed = {key: manifest[key] for key in ("graphs", "nodes", "labels", "priors")} | {"model": model}
    work = partial(_score_tile, options, gamma, tiling.shards.engine.share(needed))
    entries, scored = tiling.scan(Reach(radii, edges=fitted), work)
    kept.enter_context(scored.cached())
    totals = np.sum([(0, 0, 0), *scored.map(lambda tile: (len(tile[0]), *tile[1:])).gather()], axis=0).tolist()
    tiling.shards.require_all(entries, totals[1])
    facts = {"shards_read": len(entries), "candidates": totals[2], "gamma": gamma}
    order = [("probability" if fitted else "score", "descending"), ("gbd", "ascending")]
    schema = _ANSWERS if fitted else _WITH_SCORE
    return ShardAnswers(scored.map(lambda tile: tile[0]), schema, totals[0], order, facts)
