"""The options of the lossless method. This module is light to import."""

from dataclasses import dataclass
from typing import Literal, get_args

from gsum_spark.support.errors import InputError, require_whole

CostName = Literal["bits", "edges"]

ROWS = 2
# Below the threshold of 25 bands, 0.2, bits are saved mostly by groups that mean nothing. Parts are saved at any
# similarity, but groups from more than 3 bands stand in the way of better pairs.
BANDS = {"bits": 25, "edges": 3}
MOST_BANDS, MOST_ROWS = 1000, 32
SHUFFLES = 20  # of a labelling that is scored, as in the paper


@dataclass(frozen=True)
class Lossless:
    """TG-SUM (Berberidis, Liang and Akoglu): supernodes with glyphs, superedges, and corrections that make them exact.

    Args:
        cost: What to make small: "bits" of description, or "edges", the number of superedges, glyphs and corrections.
        bands: The resolution: no merge is made below the similarity (1 / bands) ** (1 / rows). By default 25 for
            "bits"; "edges" then has no such limit.
        rows: The minhashes in a band.

    Example:
        rows = gs.summarize(graph, gs.Lossless(cost="edges")).restore()
    """

    cost: CostName = "bits"
    bands: int | None = None
    rows: int = ROWS

    def __post_init__(self) -> None:
        require_whole("--bands", self.bands, 1, MOST_BANDS)
        require_whole("--rows", self.rows, 1, MOST_ROWS)
        if self.cost not in get_args(CostName):
            raise InputError(f"--cost must be bits or edges, not {self.cost!r}.")
