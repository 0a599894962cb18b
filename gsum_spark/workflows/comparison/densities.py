"""How the edges between matched blocks changed."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.packing import Rows
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.summary.contents import Contents
from gsum_spark.support.arrays import Floats, Ints, sums_by
from gsum_spark.workflows.comparison.changes import MOST_PAIRS, Change, Matching, rows_of

_LEAST_RATIO = 1.25
_LEAST_DEVIATIONS, _FEWEST_EDGES = 4.0, 10  # chance gives that in one pair of 16,000


class Pairs(NamedTuple):
    """Every pair of blocks that is linked in either summary. An old block without an heir has a number past the new."""

    src: Ints
    dst: Ints
    before: Floats
    after: Floats
    unit: float  # the weight of a usual edge

    @classmethod
    def of(cls, old: Contents, new: Contents, matching: Matching) -> "Pairs":
        weighted = old.manifest["weighted"] and new.manifest["weighted"]
        then, now = (
            Rows(*map(np.concatenate, zip(*own.superedges(weighted).gather(), strict=True))) for own in (old, new)
        )
        numbers = np.where(matching.heirs >= 0, matching.heirs, new.k + np.arange(old.k))
        src, dst = np.append(numbers[then.src], now.src), np.append(numbers[then.dst], now.dst)
        if not new.directed:
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        keys, position = np.unique(src << 31 | dst, return_inverse=True)
        before = sums_by(position[: len(then.src)], then.weights, len(keys))
        after = sums_by(position[len(then.src) :], now.weights, len(keys))
        unit = (before.sum() + after.sum()) / (old.manifest["edges"] + new.manifest["edges"]) if weighted else 1.0
        return cls(keys >> 31, keys & (2**31 - 1), before, after, float(unit) or 1.0)

    @property
    def drift(self) -> float:
        """The Bray-Curtis dissimilarity of the two supergraphs."""
        return float(np.abs(self.after - self.before).sum() / ((self.after + self.before).sum() or 1))

    def changes(self, matching: Matching, directed: bool) -> list[Change]:
        """Between steady blocks, where they are large and more than chance. The surest come first."""
        steady = matching.heirs[matching.steady]
        among = np.isin(self.src, steady) & np.isin(self.dst, steady)
        src, dst, before, after = self.src[among], self.dst[among], self.before[among], self.after[among]
        cells = [
            np.maximum(
                possible_pairs(matching.old_sizes, matching.forebears[src], matching.forebears[dst], directed), 1
            ),
            np.maximum(possible_pairs(matching.new_sizes, src, dst, directed), 1),
        ]
        then, now, pooled = before / cells[0], after / cells[1], (before + after) / (cells[0] + cells[1])
        deviations = np.abs(now - then) / np.sqrt(
            np.maximum(self.unit * pooled * (1 / cells[0] + 1 / cells[1]), 1e-300)
        )
        telling = (deviations >= _LEAST_DEVIATIONS) & (np.maximum(before, after) >= _FEWEST_EDGES * self.unit)
        telling &= np.maximum(then, now) >= _LEAST_RATIO * np.minimum(then, now)
        columns = {"src": matching.new_names[src], "dst": matching.new_names[dst], "old_density": then}
        columns |= {"new_density": now, "deviations": deviations.round(1)}
        return rows_of({name: column[telling] for name, column in columns.items()}, "deviations", MOST_PAIRS)
