"""The options of the lossless method. This module is light to import."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from gsum_spark.io.options import KEEP, Columns
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import documented, option, require_choice

CostName = Literal["bits", "edges"]

ROWS = 2
# The default for each cost. Below 0.2, the threshold of 25 bands, bits are saved mostly by meaningless groups. The cost
# `edges` falls at any similarity, but groups from more than 3 bands get in the way of better pairs.
BANDS = {"bits": 25, "edges": 3}
MAX_BANDS, MAX_ROWS = 1000, 32
MAX_RESOLUTIONS = 32  # the driver holds a few numbers a node for each
SHUFFLES = 20  # how often labels are shuffled to score them, as in the paper


@documented
@dataclass(frozen=True)
class Lossless:
    """TG-SUM (Berberidis, Liang and Akoglu): supernodes with glyphs, superedges, and corrections that make them exact.

    Example:
        rows = gs.summarize(graph, gs.Lossless(cost="edges")).restore()
    """

    cost: CostName = option(
        CostName,
        "What to make small: bits of description (the default), "
        "or edges, the number of superedges, glyphs and corrections.",
        default="bits",
    )
    bands: int | None = option(
        int,
        "The resolution: no merge is made below the similarity (1/bands)^(1/rows), so fewer give a finer summary. "
        "By default 25 for bits, and no such limit for edges.",
        rivals="bands",
    )
    rows: int = option(int, "The minhashes in a band; by default 2.", default=ROWS)
    keep: Columns = option(list[str], KEEP, metavar="COL")
    resolutions: Sequence[int] | None = option(
        list[int],
        "Several numbers of bands. One run then gives a whole summary for each, in resolutions/B of the last one.",
        metavar="B",
        rivals="bands",
    )

    def __post_init__(self) -> None:
        require_whole("--bands", self.bands, 1, MAX_BANDS)
        require_whole("--rows", self.rows, 1, MAX_ROWS)
        require_choice("--cost", self.cost, CostName)
        if self.resolutions is not None:
            if self.bands is not None:
                raise InputError("Give --bands or --resolutions, not both.")
            if isinstance(self.resolutions, str) or not isinstance(self.resolutions, Iterable):
                raise InputError(f"--resolutions takes a list of numbers of bands, not {self.resolutions!r}.")
            for bands in (listed := list(self.resolutions)):
                require_whole("--resolutions", 0 if bands is None else bands, 1, MAX_BANDS)
            if not 0 < len(set(listed)) <= MAX_RESOLUTIONS:
                raise InputError(f"--resolutions takes from 1 to {MAX_RESOLUTIONS} numbers of bands.")
            object.__setattr__(self, "resolutions", tuple(sorted(set(map(int, listed)))))

    @property
    def each_bands(self) -> Sequence[int | None]:
        """The `bands` of each summary to make, from the finest."""
        return self.resolutions or [self.bands and int(self.bands)]
