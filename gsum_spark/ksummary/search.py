"""The search on the true l2 error: merge from single nodes down to k, with moves on the way, then polish."""

from gsum_spark.graph.kernels.supergraph import explained
from gsum_spark.hashing import derive
from gsum_spark.ksummary.coarsening import coarsen
from gsum_spark.ksummary.refining import Partition, Refiner, least_error

_HEADROOM, _LEAST_START = 1.5, 500  # moves begin at so many times k, or at so many supernodes
_STEP, _FINE_STEP = 0.7, 0.85  # the share of the supernodes that is left after a step down
_PATIENCE = 2  # steps down that may be worse than the best, before a budget's k is settled


def _start(refiner: Refiner, k: int, seed: int) -> Partition:
    count = min(max(int(_HEADROOM * k), _LEAST_START), refiner.graph.nodes)
    return refiner.measure(coarsen(refiner.graph, count, derive(seed, "coarsen")))


def search_k(refiner: Refiner, k: int, seed: int) -> Partition:
    partition = _start(refiner, k, seed)
    while partition.k > k:
        partition = refiner.moved(refiner.merged(partition, max(k, int(_STEP * partition.k))), 2)
    return refiner.polished(partition)


def _best_on_the_way_down(refiner: Refiner, partition: Partition, most_k: int, step: float, price: float) -> Partition:
    best = partition = refiner.merged(partition, most_k, price)
    misses = 0
    while partition.k > 1 and misses < _PATIENCE:
        partition = refiner.merged(partition, max(int(step * partition.k), 1), price)
        best, misses = (partition, 0) if partition.error <= best.error else (best, misses + 1)
    return best


def search_budget(refiner: Refiner, most_k: int, seed: int) -> Partition:
    """More supernodes leave fewer bits for superedges, so the error has its least at some k.

    A first way down shows what the last superedge that fits is worth. A second merges with that price on each.
    """
    start = _start(refiner, most_k, seed)
    plain = _best_on_the_way_down(refiner, start, most_k, _STEP, 0.0)
    worths = explained(plain.kept, plain.sizes, refiner.graph.directed, lifted=False)
    if not len(worths) or not plain.error:
        return plain
    priced = _best_on_the_way_down(refiner, refiner.merged(start, 4 * plain.k), most_k, _FINE_STEP, float(worths.min()))
    return refiner.polished(least_error(refiner.moved(plain, 3), refiner.moved(priced, 3)))
