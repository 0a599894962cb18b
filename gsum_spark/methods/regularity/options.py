"""The options of the regularity method. This module is light to import."""

import math
from dataclasses import dataclass
from numbers import Real

from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import documented, option

EPSILON = 0.1
MAX_K = 512  # a task returns 40 numbers for each pair of classes


@documented
@dataclass(frozen=True, kw_only=True)
class Regularity:
    """Equal classes after Szemerédi's lemma, whose dense pairs are the graph without its noise (Fiorucci et al. 2020).

    Example:
        clean = gs.summarize(graph, gs.Regularity()).restore()
    """

    epsilon: float | None = option(
        float,
        "Stop at the first partition that is this regular. "
        "By default, pairs are judged at 0.1, and refining goes on while it finds structure.",
    )
    max_k: int | None = option(int, "The most classes; by default a twelfth of the nodes, up to 256.", rivals="size")
    threshold: float | None = option(
        float,
        "The least density, or mean weight, of a pair that is kept. By default, told from the densities.",
        metavar="DENSITY",
    )
    regular_only: bool = option(bool, "Keep no irregular pair, as in the paper.", default=False)

    def __post_init__(self) -> None:
        require_whole("--max-k", self.max_k, 2, MAX_K)
        if self.epsilon is not None and not (isinstance(self.epsilon, Real) and 0 < self.epsilon < 1):
            raise InputError(f"--epsilon must lie between 0 and 1, not {self.epsilon!r}.")
        if self.threshold is not None and not (isinstance(self.threshold, Real) and 0 <= self.threshold < math.inf):
            raise InputError(f"--threshold is a density, from 0 to 1, not {self.threshold!r}.")


def most_classes(options: Regularity, nodes: int) -> int:
    """Return the limit on classes. By default a class has a dozen nodes, so that densities stand out from noise."""
    return int(min(options.max_k or min(max(nodes // 12, min(nodes // 2, 16), 2), 256), nodes))
