"""Pairs of known distance for GBDA's fit, from a sample of the database."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.threads import on_all_cores
from gsum_spark.search.editing import edited_copies
from gsum_spark.search.estimate import Evidence
from gsum_spark.search.kernels.bounds import GBD, GRAPH, LOWER, MAX_BRANCHES, QUERY, candidates
from gsum_spark.search.kernels.graphs import in_branch_order, linked
from gsum_spark.search.options import MAX_GBDA_TAU
from gsum_spark.search.packing import Labels, Meeting, Packed, branches_of, edge_lists, meeting, sizes_of
from gsum_spark.search.pairs import UNKNOWN, Pairs, bounded
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive, uniforms

# Near pairs are rare, so each value of the lower bound is a stratum with a quota of its own.
_QUOTAS = np.array([1500] * 9 + [600] * 4 + [150] * (MAX_GBDA_TAU - 12))
_MAX_SCREENED = 2 * 10**8  # pairs
_MAX_ASSIGNED = 3 * 10**7  # cells, after which the farthest stratum is given up: it may never fill
_BLOCK = 96  # graphs on each side of the pairs that are screened together
_LONGEST_TURN = 256  # pairs of blocks
_MAX_ALIGNED = 4 * 10**7  # nodes and edges, over all pairs
_STEPS = 300_000  # of search for a pair. If they do not decide it, the best mapping found stands for its distance.
_COPIES, _MAX_COPIED = 500, 2_000_000  # and their nodes and edges
_GBD_GRAPHS = 300  # whose pairs give the paper's prior
_CHUNK = 500


class Examples(NamedTuple):
    evidence: Evidence
    distances: Ints
    weights: Floats  # how many pairs each stands for


def _verified(met: Meeting, found: Ints, bounds: Ints, weights: Floats) -> Examples:
    evidence, radii = Evidence.of(met, found), np.full(len(met.queries.starts) - 1, MAX_GBDA_TAU)

    def distances(start: int) -> Ints:
        pairs = Pairs.of(met, found[start : start + _CHUNK])
        pairs.upper[:] = np.minimum(evidence.upper, bounds)[start : start + _CHUNK]
        pairs.narrow(met, radii, _STEPS)
        return pairs.upper

    parts = on_all_cores(distances, range(0, len(found), _CHUNK))
    return Examples(evidence, np.concatenate([np.empty(0, int), *parts]), weights)


def _turns(order: Ints) -> Iterator[list[tuple[Ints, Ints]]]:
    """Every two blocks once, and each block early, so that the first pairs come from many graphs.

    Cores share a turn. Turns grow slowly, since the radius is reviewed only between them.
    """
    blocks, done = np.array_split(order, len(order) // _BLOCK + 1), 0
    waiting = (both for gap in range(len(blocks)) for both in zip(blocks, blocks[gap:], strict=False))
    while turn := list(islice(waiting, min(1 + done // 16, _LONGEST_TURN))):
        done += len(turn)
        yield turn


def _screen(met: Meeting, radii: Ints, blocks: tuple[Ints, Ints]) -> tuple[Ints, int, int]:
    """The candidates in two blocks, how many pairs those make, and about how many cells were assigned."""
    asked, numbers = blocks
    found = candidates(met.queries, met.census, asked, radii, met.graphs, numbers, True)
    plausible = candidates(met.queries, met.census, asked[::8].copy(), radii, met.graphs, numbers, False)
    cells = 8 * int((plausible[:, GBD].clip(max=MAX_BRANCHES) ** 2).sum())
    if asked is numbers:
        return found[found[:, QUERY] < found[:, GRAPH]], math.comb(len(asked), 2), cells
    return found, len(asked) * len(numbers), cells


def sampled_pairs(met: Meeting, seed: int) -> Examples:
    """From graphs that meet themselves. The radius shrinks as strata fill, which makes the rare ones cheap to find."""
    count, sizes = len(met.graphs.starts) - 1, np.add(*sizes_of(met.graphs))
    quotas = np.ceil(_QUOTAS * min(_MAX_ALIGNED / (_QUOTAS.sum() * (1 + sizes.sum() / max(count, 1))), 1))
    kept, have, screened = [np.empty((0, 7), np.int32)], np.zeros(len(quotas), int), np.zeros(len(quotas))
    radius, assigned = MAX_GBDA_TAU, 0
    for turn in _turns(np.argsort(uniforms(derive(seed, "blocks"), np.arange(count)))):
        wanted = (have < quotas) & (np.arange(len(quotas)) <= radius)
        if not wanted.any() or screened.max() > _MAX_SCREENED:
            break
        radius = int(np.flatnonzero(wanted).max())
        parts, pairs, cells = zip(*on_all_cores(partial(_screen, met, np.full(count, radius)), turn), strict=True)
        found = np.vstack(parts)
        kept.append(found[wanted[found[:, LOWER]]])
        have += np.bincount(kept[-1][:, LOWER], minlength=len(quotas))
        screened[wanted] += sum(pairs)
        if (assigned := assigned + sum(cells)) > _MAX_ASSIGNED:
            radius, assigned = radius - 1, 0
    found, shares = np.vstack(kept), np.minimum(quotas / have.clip(min=1), 1)
    found = found[uniforms(derive(seed, "quota"), np.arange(len(found))) < shares[found[:, LOWER]]]
    weights = 1 / (shares * screened.clip(min=1))[found[:, LOWER]]
    return _verified(met, found, np.full(len(found), UNKNOWN), weights)


def edited_pairs(rows: pa.Table, sample: Packed, seed: int) -> Examples:
    (lists, labels), (nodes, edges) = edge_lists(rows), sizes_of(sample.graphs)
    draws, usable = uniforms(derive(seed, "copies"), np.arange(2 * _COPIES)).reshape(2, -1), np.flatnonzero(nodes)
    numbers = usable[(draws[0, : 8 * len(usable)] * len(usable)).astype(int)]
    numbers = numbers[np.cumsum((nodes + edges)[numbers]) <= _MAX_COPIED]
    copies, bounds = edited_copies(lists, numbers, np.ceil(MAX_GBDA_TAU ** draws[1]).astype(int), seed)
    labels = Labels(labels.nodes, labels.edges if len(labels.edges) else pa.array([""]))
    branches = branches_of(copies, labels)
    copies, order = in_branch_order(copies, branches)
    met = meeting(Packed(linked(copies, branches[order]), labels), sample)
    return _verified(met, bounded(met, np.arange(len(numbers)), numbers), bounds, np.ones(len(numbers)))


def sampled_gbds(met: Meeting, seed: int) -> Ints:
    count = len(met.graphs.starts) - 1
    some = np.argsort(uniforms(derive(seed, "gbd"), np.arange(count)))[:_GBD_GRAPHS]
    found = candidates(met.queries, met.census, some, np.full(count, UNKNOWN), met.graphs, some, False)
    return np.asarray(found[found[:, QUERY] < found[:, GRAPH], GBD])
