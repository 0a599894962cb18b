"""The score of Li, Jian, Lian and Chen, "An Efficient Probabilistic Approach for Graph Similarity Search".

It sums Lambda1 * Lambda3 / Lambda2 over the distances up to tau. It is no probability, and may be far above 1.
"""

from functools import cache, lru_cache
from math import comb
from typing import Any

import numpy as np

from gsum_spark.search.options import MAX_GBDA_TAU, ScoreName
from gsum_spark.support.arrays import Floats, Ints

_SIZE = 2 * MAX_GBDA_TAU + 1  # an edit changes two branches at most
_COMMON_WEIGHT = 0.5  # the weight of shared branches in the second variant; the paper's better choice
_COMPONENTS = 5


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
