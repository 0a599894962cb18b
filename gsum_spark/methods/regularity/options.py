"""The options of the regularity method. This module is light to import."""

import math
from dataclasses import dataclass
from numbers import Real

from gsum_spark.support.errors import InputError, require_whole

EPSILON = 0.1
MOST_K = 512  # a task returns 40 numbers for each pair of classes


@dataclass(frozen=True, kw_only=True)
class Regularity:
    """Equal classes after Szemerédi's lemma, whose dense pairs are the graph without its noise (Fiorucci et al. 2020).

    Args:
        epsilon: Stop at the first partition that is this regular. By default, pairs are judged at 0.1, and refining
            goes on while it finds structure.
        max_k: The most classes; by default a twelfth of the nodes, up to 256.
        threshold: The least density, or mean weight, of a pair that is kept. By default it is told from the densities.
        regular_only: Keep no irregular pair, as in the paper.

    Example:
        clean = gs.summarize(graph, gs.Regularity()).restore()
    """

    epsilon: float | None = None
    max_k: int | None = None
    threshold: float | None = None
    regular_only: bool = False

    def __post_init__(self) -> None:
        require_whole("--max-k", self.max_k, 2, MOST_K)
        if self.epsilon is not None and not (isinstance(self.epsilon, Real) and 0 < self.epsilon < 1):
            raise InputError(f"--epsilon must lie between 0 and 1, not {self.epsilon!r}.")
        if self.threshold is not None and not (isinstance(self.threshold, Real) and 0 <= self.threshold < math.inf):
            raise InputError(f"--threshold is a density, from 0 to 1, not {self.threshold!r}.")


def most_classes(options: Regularity, nodes: int) -> int:
    """Classes of a dozen nodes still have densities that can be told from noise."""
    return int(min(options.max_k or min(max(nodes // 12, min(nodes // 2, 16), 2), 256), nodes))
