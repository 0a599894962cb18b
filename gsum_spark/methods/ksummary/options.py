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
    min_size: int | None = option(int, "The fewest nodes that a supernode may have.")

    def __post_init__(self) -> None:
        require_whole("--k", self.k, 1, MAX_K)
        require_whole("--min-size", self.min_size, 1)
        if (self.k is None) == (self.budget is None):
            raise InputError("A k-summary needs its size: give either --k or --budget.")
        if self.budget is not None and not (isinstance(self.budget, Real) and 0 < self.budget <= 1):
            raise InputError(f"--budget is a share of the graph's bits, above 0 and at most 1, not {self.budget!r}.")
        require_choice("--norm", self.norm, NormName)


@dataclass(frozen=True)
class KSummaryLimits:
    """How much work the search does. These are not options; lower ones send a small graph down a large one's paths."""

    min_start: int = 500  # supernodes; tasks merge down to at least this many before the driver takes over
    max_start: int = 150_000  # supernodes that the driver takes over under --min-size
    step: float = 0.7  # the share of the supernodes that is left after each step of merges on the driver
    max_pairs: int = 1_000_000  # superedges that the driver holds and broadcasts: about 50 MB as centres
    max_sweeps: int = 20  # of moves in a row
    splits: int = 4  # how often polishing may try new supernodes in place of the cheapest merges
    max_k_for_regions: int = 250  # so that all pairs of regions fit the driver
    max_k_for_restart: int = 30  # up to here a start often ends in a poor optimum, and another is cheap
    samples: tuple[float, ...] = (0.1, 0.3, 0.6, 1.0)  # candidates for each centre, by sweep; k-means|| needs about 5
    lloyd_rounds: int = 6
    cut_steps: int | None = None  # of the search for the cut norm; by default as many as `evaluate` takes
