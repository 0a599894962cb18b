"""The options of the k-summary method. This module is light to import."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import documented, option, require_choice

NormName = Literal["l2", "l1", "cut"]

MAX_K = 100_000  # clustering compares every node with 2k centres


@documented
@dataclass(frozen=True)
class KSummary:
    """A summary of a chosen size with the least error (Riondato, García-Soriano and Bonchi 2017).

    Example:
        summary = gs.summarize(graph, gs.KSummary(k=500))
    """

    k: int | None = option(int, "The number of supernodes.", rivals="size")
    budget: float | None = option(
        float,
        "Instead of k, the share of the graph's bits that the summary may take.",
        metavar="FRACTION",
        rivals="size",
    )
    norm: NormName = option(
        NormName,
        "The error to make small: l2 (the default), l1, or cut for the edges between any two sets of nodes.",
        default="l2",
    )

    def __post_init__(self) -> None:
        require_whole("--k", self.k, 1, MAX_K)
        if (self.k is None) == (self.budget is None):
            raise InputError("A k-summary needs its size: give either --k or --budget.")
        if self.budget is not None and not (isinstance(self.budget, Real) and 0 < self.budget <= 1):
            raise InputError(f"--budget is a share of the graph's bits, above 0 and at most 1, not {self.budget!r}.")
        require_choice("--norm", self.norm, NormName)
