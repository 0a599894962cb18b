"""The options of a search for similar nodes. This module is light to import."""

import math
from dataclasses import dataclass

from gsum_spark.support.errors import InputError, require_whole

MAX_PAIRS = 10_000_000
_MISSED = 0.02  # the share of missed pairs just at the threshold; those above it are missed far less often
_HIT_PER_BAND = 0.1  # the chance that such a pair shares a band; less spares false candidates, but needs more bands
_MAX_ROWS = 16


@dataclass(frozen=True)
class Similarity:
    """The least Jaccard similarity of a pair, and the minhash bands, of `rows` hashes each, that find such pairs."""

    jaccard: float = 0.5
    max_pairs: int = MAX_PAIRS

    def __post_init__(self) -> None:
        require_whole("--max-pairs", self.max_pairs, 1)
        if not 0.01 <= self.jaccard <= 1:
            raise InputError(f"--jaccard must be from 0.01 to 1, not {self.jaccard}.")

    @property
    def rows(self) -> int:
        wanted = math.log(_HIT_PER_BAND) / math.log(self.jaccard) if self.jaccard < 1 else _MAX_ROWS
        return max(min(round(wanted), _MAX_ROWS), 1)

    @property
    def bands(self) -> int:
        return math.ceil(math.log(_MISSED) / math.log1p(-(self.jaccard**self.rows))) if self.jaccard < 1 else 1
