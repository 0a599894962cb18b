"""The search on the true l2 error: merge from single nodes down to k, with moves on the way, then polish."""

import itertools

import numpy as np

from gsum_spark.graph.kernels.supergraph import explained
from gsum_spark.graph.regions import grow_regions
from gsum_spark.methods.ksummary.coarsening import coarsen
from gsum_spark.methods.ksummary.refining import Partition, Refiner, least_error
from gsum_spark.support.hashing import derive

_HEADROOM, _MIN_START = 1.5, 500  # moves begin at so many times k, or at so many supernodes
_STEP, _FINE_STEP = 0.7, 0.85  # the share of the supernodes that is left after a step down
_REGIONS, _MAX_SPREADS = 4, 12  # regions for each supernode, and sweeps to grow them
_MARKUPS = (1.0, 1.5)  # each wins on some real graphs; 2.5 on none
_PATIENCE = 2  # steps down that may be worse than the best, before a budget's k is settled


def _start(refiner: Refiner, k: int, seed: int) -> Partition:
    count = min(max(int(_HEADROOM * k), _MIN_START), refiner.graph.nodes)
    return refiner.measure(coarsen(refiner.graph, count, derive(seed, "coarsen")))


def _descend(refiner: Refiner, partition: Partition, k: int, sweeps: int) -> Partition:
    while partition.k > k:
        partition = refiner.moved(refiner.merged(partition, max(k, int(_STEP * partition.k))), sweeps)
    return refiner.polished(partition)


def search_k(refiner: Refiner, k: int, seed: int) -> Partition:
    return _descend(refiner, _start(refiner, k, seed), k, 2)


def search_regions(refiner: Refiner, k: int, seed: int) -> Partition:
    """For large, sparse communities: two of their nodes share too few neighbours for merges to find them."""
    graph, turns = refiner.graph, itertools.count()
    count, everyone = min(_REGIONS * k, graph.nodes), np.ones(graph.nodes, bool)
    labels = grow_regions(graph, everyone, count, _MAX_SPREADS, lambda: derive(seed, "regions", next(turns)))
    unreached_last = np.where(labels < 0, count, labels).astype(np.int32)
    return _descend(refiner, refiner.moved(refiner.measure(unreached_last), 20), k, 4)


def _best_on_the_way_down(refiner: Refiner, partition: Partition, most_k: int, step: float, price: float) -> Partition:
    best = partition = refiner.merged(partition, most_k, price)
    misses = 0
    while partition.k > refiner.graph.fewest_groups and misses < _PATIENCE:
        partition = refiner.merged(partition, max(int(step * partition.k), 1), price)
        best, misses = (partition, 0) if partition.error <= best.error else (best, misses + 1)
    return best


def search_budget(refiner: Refiner, most_k: int, seed: int) -> Partition:
    """More supernodes leave fewer bits for superedges, so the error has its least at some k.

    A first way down shows what the last superedge that fits is worth. Later ones merge with a price on each.
    """
    start = _start(refiner, most_k, seed)
    plain = _best_on_the_way_down(refiner, start, most_k, _STEP, 0.0)
    if not len(plain.kept.src) or not plain.error:
        return plain
    fine = refiner.merged(start, 4 * plain.k)
    full = plain if len(plain.kept.src) < len(plain.pairs.src) else refiner.merged(fine, 2 * plain.k)
    worths = explained(full.kept, full.sizes, refiner.graph.directed, lifted=False)
    prices = [markup * float(worths.min()) for markup in _MARKUPS] if len(worths) else []
    priced = [_best_on_the_way_down(refiner, fine, most_k, _FINE_STEP, price) for price in prices]
    return refiner.polished(least_error(*(refiner.moved(partition, 3) for partition in (plain, *priced))))
