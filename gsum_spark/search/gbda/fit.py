"""Fit GBDA to a sample of a database: one logistic model for each tau, and the paper's prior of GBDs."""

import math
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.threads import on_all_cores
from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import name_keys
from gsum_spark.search.gbda.features import PairFeatures
from gsum_spark.search.gbda.search import LogisticModel, design_matrix, fit_mixture, probabilities
from gsum_spark.search.index.graphs import (
    ROWS,
    SEARCHED,
    LabelTexts,
    PackedGraphs,
    PairBatch,
    branches_of,
    edge_lists,
    packed,
    pair_batch,
    sizes_of,
)
from gsum_spark.search.index.shards import IndexShards
from gsum_spark.search.kernels.bounds import GBD, GRAPH, LOWER, MAX_BRANCHES, QUERY, UNKNOWN
from gsum_spark.search.kernels.graphs import EdgeLists, in_branch_order, to_adjacency
from gsum_spark.search.options import MAX_GBDA_TAU
from gsum_spark.search.pairs import GraphPairs, pair_bounds
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import status
from gsum_spark.support.text import counted

# Near pairs are rare, so each value of the lower bound is a stratum with a quota of its own.
_QUOTAS = np.array([1500] * 9 + [600] * 4 + [150] * (MAX_GBDA_TAU - 12))
_MAX_SCREENED = 2 * 10**8  # pairs
_MAX_ASSIGNED = 3 * 10**7  # After so many cells of assignments, the farthest stratum is given up: it may never fill.
_BLOCK = 96  # graphs on each side of the pairs that are screened together
_MAX_ROUND = 256  # pairs of blocks
_MAX_ALIGNED = 4 * 10**7  # nodes and edges, over all pairs
_STEPS = 300_000  # If a search of so many steps does not decide a pair, its best mapping stands for its distance.
_COPIES, _MAX_COPIED = 500, 2_000_000  # the most edited copies, and their most nodes and edges in all
_GBD_GRAPHS = 300  # The pairs of so many graphs give the paper's prior.
_CHUNK = 500  # pairs that one thread verifies at a time
_SAMPLE_SIZE = 4_000_000  # the expected nodes and edges of the sample; no graph over half of it is taken
_FEW_PAIRS = 10  # with so many sampled pairs, an edited copy counts half; with many more, next to nothing
_INVERSE_PENALTY = 0.3  # scikit-learn's C, at which held-out molecules were best calibrated


def _edited_copy(lists: EdgeLists, number: int, edits: int, seed: int) -> tuple[Ints, Ints, int]:
    """Edit a graph at random. Return its node labels, its edges as rows (src, dst, label), and the edits made."""
    nodes, edges = (slice(*starts[number : number + 2]) for starts in (lists.node_starts, lists.edge_starts))
    labels, made = lists.node_labels[nodes].copy(), 0
    rows = np.column_stack([lists.src[edges], lists.dst[edges], lists.edge_labels[edges]])
    edge_labels = lists.edge_labels if len(lists.edge_labels) else np.zeros(1, np.int32)
    for kind, one, other, label in uniforms(seed, np.arange(4 * edits)).reshape(-1, 4):
        node, partner, edge = int(one * len(labels)), int(other * len(labels)), int(one * len(rows))
        node_label, edge_label = (drawn[int(label * len(drawn))] for drawn in (lists.node_labels, edge_labels))
        if made >= edits:
            break
        if kind < 0.25:
            labels[node], made = node_label, made + (labels[node] != node_label)
        elif kind < 0.45 and len(rows):
            rows[edge, 2], made = edge_label, made + (rows[edge, 2] != edge_label)
        elif kind < 0.65 and len(rows):
            rows, made = np.delete(rows, edge, axis=0), made + 1
        elif kind < 0.8:
            rows = np.vstack([rows, [node, len(labels), edge_label]])
            labels, made = np.append(labels, node_label), made + 2
        elif node != partner and not np.isin(rows[:, :2], (node, partner)).all(axis=1).any():
            rows, made = np.vstack([rows, [node, partner, edge_label]]), made + 1
    return labels, rows, made


def _edited_copies(lists: EdgeLists, numbers: Ints, edits: Ints, seed: int) -> tuple[EdgeLists, Ints]:
    """Return edited copies of non-empty graphs, and a bound on each distance. Labels are drawn by their frequency."""
    copies = [_edited_copy(lists, number, edits[at], derive(seed, at)) for at, number in enumerate(numbers)]
    labels = np.concatenate([np.empty(0, np.int32), *(copy[0] for copy in copies)]).astype(np.int32)
    src, dst, edge_labels = np.vstack([np.empty((0, 3)), *(copy[1] for copy in copies)]).T.astype(np.int32, order="C")
    nodes, edges, made = np.array([(len(one), len(two), most) for one, two, most in copies], np.int64).reshape(-1, 3).T
    return EdgeLists(offsets_of(nodes), labels, offsets_of(edges), src, dst, edge_labels, lists.directed), made


class _TrainingPairs(NamedTuple):
    features: PairFeatures
    distances: Ints
    weights: Floats  # how many pairs each stands for


def _with_distances(batch: PairBatch, bounds: Ints, uppers: Ints, weights: Floats) -> _TrainingPairs:
    def measured(start: int) -> tuple[Ints, Ints, Floats, Ints]:
        own = slice(start, start + _CHUNK)
        features, pairs = PairFeatures.of(batch, bounds[own], refined=True), GraphPairs.of(batch, bounds[own])
        pairs.upper[:] = np.minimum(features.uppers[:, -1], uppers[own])
        pairs.decide(batch, MAX_GBDA_TAU, _STEPS)
        return *features, pairs.upper

    *features, distances = map(
        np.concatenate, zip(*on_all_cores(measured, range(0, len(bounds) + 1, _CHUNK)), strict=True)
    )
    return _TrainingPairs(PairFeatures._make(features), distances, weights)


def _block_rounds(order: Ints) -> Iterator[list[tuple[Ints, Ints]]]:
    """Yield every two blocks of graphs once, and each block early, so that the first pairs come from many graphs.

    The cores share a round. Rounds grow slowly, since the radius is reviewed only between them.
    """
    blocks, done = np.array_split(order, len(order) // _BLOCK + 1), 0
    waiting = (both for gap in range(len(blocks)) for both in zip(blocks, blocks[gap:], strict=False))
    while block_pairs := list(islice(waiting, min(1 + done // 16, _MAX_ROUND))):
        done += len(block_pairs)
        yield block_pairs


def _screen(batch: PairBatch, radii: Ints, blocks: tuple[Ints, Ints]) -> tuple[Ints, int, int]:
    """Return the candidates in two blocks, how many pairs those make, and about how many cells were assigned."""
    asked, numbers = blocks
    bounds = batch.candidates(asked, numbers, radii)
    plausible = batch.candidates(asked[::8].copy(), numbers, radii, assign=False)
    cells = 8 * int((plausible[:, GBD].clip(max=MAX_BRANCHES) ** 2).sum())
    if asked is numbers:
        return bounds[bounds[:, QUERY] < bounds[:, GRAPH]], math.comb(len(asked), 2), cells
    return bounds, len(asked) * len(numbers), cells


def _sampled_pairs(batch: PairBatch, seed: int) -> _TrainingPairs:
    """Draw pairs of the sample by strata. The radius shrinks as strata fill, so the rare ones are cheap to find."""
    count, sizes = len(batch.graphs.starts) - 1, np.add(*sizes_of(batch.graphs))
    quotas = np.ceil(_QUOTAS * min(_MAX_ALIGNED / (_QUOTAS.sum() * (1 + sizes.sum() / max(count, 1))), 1))
    kept, have, pairs_seen = [np.empty((0, 7), np.int32)], np.zeros(len(quotas), int), np.zeros(len(quotas))
    radius, assigned = MAX_GBDA_TAU, 0
    for block_pairs in _block_rounds(np.argsort(uniforms(derive(seed, "blocks"), np.arange(count)))):
        wanted = (have < quotas) & (np.arange(len(quotas)) <= radius)
        if not wanted.any() or pairs_seen.max() > _MAX_SCREENED:
            break
        radius = int(np.flatnonzero(wanted).max())
        screen = partial(_screen, batch, np.full(count, radius))
        parts, pairs, cells = zip(*on_all_cores(screen, block_pairs), strict=True)
        bounds = np.vstack(parts)
        kept.append(bounds[wanted[bounds[:, LOWER]]])
        have += np.bincount(kept[-1][:, LOWER], minlength=len(quotas))
        pairs_seen[wanted] += sum(pairs)
        if (assigned := assigned + sum(cells)) > _MAX_ASSIGNED:
            radius, assigned = radius - 1, 0
    bounds, shares = np.vstack(kept), np.minimum(quotas / have.clip(min=1), 1)
    bounds = bounds[uniforms(derive(seed, "quota"), np.arange(len(bounds))) < shares[bounds[:, LOWER]]]
    weights = 1 / (shares * pairs_seen.clip(min=1))[bounds[:, LOWER]]
    return _with_distances(batch, bounds, np.full(len(bounds), UNKNOWN), weights)


def _edited_pairs(rows: pa.Table, sample: PackedGraphs, seed: int) -> _TrainingPairs:
    """Pair graphs with edited copies of them: a database may lack the near pairs that its queries will make."""
    (lists, labels), (nodes, edges) = edge_lists(rows, bool(sample.graphs.directed)), sizes_of(sample.graphs)
    draws, usable = uniforms(derive(seed, "copies"), np.arange(2 * _COPIES)).reshape(2, -1), np.flatnonzero(nodes)
    numbers = usable[(draws[0, : 8 * len(usable)] * len(usable)).astype(int)]
    numbers = numbers[np.cumsum((nodes + edges)[numbers]) <= _MAX_COPIED]
    copies, uppers = _edited_copies(lists, numbers, np.ceil(MAX_GBDA_TAU ** draws[1]).astype(int), seed)
    labels = LabelTexts(labels.nodes, labels.edges if len(labels.edges) else pa.array([""]))
    branches = branches_of(copies, labels)
    copies, order = in_branch_order(copies, branches)
    batch = pair_batch(PackedGraphs(to_adjacency(copies, branches[order]), labels), sample)
    return _with_distances(batch, pair_bounds(batch, np.arange(len(numbers)), numbers), uppers, np.ones(len(numbers)))


def _sampled_gbds(batch: PairBatch, seed: int) -> Ints:
    count = len(batch.graphs.starts) - 1
    some = np.argsort(uniforms(derive(seed, "gbd"), np.arange(count)))[:_GBD_GRAPHS]
    bounds = batch.candidates(some, some, np.full(count, UNKNOWN), assign=False)
    return np.asarray(bounds[bounds[:, QUERY] < bounds[:, GRAPH], GBD])


def _draw(share: float, salt: int, rows: pa.Table) -> pa.Table:
    small = rows["nodes"].to_numpy().astype(int) + rows["edges"].to_numpy() <= _SAMPLE_SIZE // 2
    return rows.filter(small & (name_keys(rows, salt) / 2**63 <= share))


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _logistic(values: Floats, within: Flags, weights: Floats) -> LogisticModel:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import LogisticRegression

    design = design_matrix(values)
    fitted, seen = np.zeros(design.shape[1]), values if len(values) else np.zeros((1, values.shape[1]))
    if within.all() or not within.any():
        fitted[0] = np.log((within.sum() + 0.5) / ((~within).sum() + 0.5))
    else:
        means, spreads = design[:, 1:].mean(axis=0), design[:, 1:].std(axis=0).clip(min=0.1)
        model = LogisticRegression(C=_INVERSE_PENALTY, solver="newton-cholesky", tol=1e-10)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit((design[:, 1:] - means) / spreads, within, weights)
        fitted[1:] = model.coef_[0] / spreads
        fitted[0] = model.intercept_[0] - fitted[1:] @ means
    return {"weights": _rounded(fitted), "least": seen.min(axis=0).tolist(), "most": seen.max(axis=0).tolist()}


def _best_gamma(chances: Floats, within: Flags, weights: Floats) -> float:
    """Return the cut with the best F1, and of equally good ones the nearest to a half. No best cut lies above that."""
    cuts = np.arange(50, 4, -1) / 100
    chosen = chances >= cuts[:, None]
    f1 = (chosen & within) @ weights / (chosen @ weights + weights[within].sum()).clip(min=1e-300)
    return float(cuts[np.round(f1, 9).argmax()])


def _fit_model(tau: int, sampled: _TrainingPairs, copies: _TrainingPairs) -> LogisticModel:
    """Fit the model for one tau to the pairs that their bounds leave unsure, and choose its gamma.

    The strata's weights would drown the likely pairs, and are needless: the model sees the bound that defines them.
    """
    features = PairFeatures._make(map(np.concatenate, zip(sampled.features, copies.features, strict=True)))
    within, near = np.concatenate([sampled.distances, copies.distances]) <= tau, features.lower <= tau
    real, unsure = np.arange(len(near)) < len(sampled.weights), near & (features.upper(tau) > tau)
    trust = np.where(real, 1, _FEW_PAIRS / (_FEW_PAIRS + (real & unsure).sum()))
    model = _logistic(features.values(tau)[unsure], within[unsure], trust[unsure])
    weights, judged = np.concatenate([sampled.weights, copies.weights]), near & real
    judged = judged if (judged & within).sum() >= _FEW_PAIRS else near & ~real
    gamma = _best_gamma(probabilities(model, tau, features)[judged], within[judged], weights[judged])
    return model | {"gamma": gamma, "pairs": int(unsure.sum())}


def fit_priors(sources: list[IndexShards], graphs: int, size: int, seed: int) -> dict[str, Any]:
    """Return the manifest's `priors` for a database of so many `graphs`, with `size` nodes and edges in all."""
    draw = partial(_draw, min(_SAMPLE_SIZE / (size + graphs), 1), derive(seed, "sample"))
    drawn = [rows for shards in sources for rows in shards.scan(shards.entries, SEARCHED, draw).gather()]
    schema = pa.schema([ROWS.field(name) for name in SEARCHED])
    rows = pa.concat_tables(part.cast(schema) for part in drawn).sort_by("graph")
    sample = packed(rows, sources[0].directed)
    batch = pair_batch(sample, sample)
    status(f"verifying pairs among {counted(len(rows), 'graph')}")
    sampled, copies = _sampled_pairs(batch, seed), _edited_pairs(rows, sample, seed)
    status(f"fitting to {counted(len(sampled.weights) + len(copies.weights), 'pair')}")
    return {
        "seed": seed,
        "refined": True,
        "graphs": graphs,
        "sampled_graphs": len(rows),
        "sampled_pairs": len(sampled.weights),
        "edited_copies": len(copies.weights),
        "sizes": max(len(rows["nodes"].unique()), 1),
        "gbd": fit_mixture(_sampled_gbds(batch, seed), seed),
        "models": [_fit_model(tau, sampled, copies) for tau in range(MAX_GBDA_TAU + 1)],
    }
