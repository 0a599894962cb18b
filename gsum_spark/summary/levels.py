"""Supernodes within groups within groups: the hierarchy as arrays. Level 0 is the supernodes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints


def level_column(level: int) -> str:
    """Return the column of `nodes` that has each node's group on a level."""
    return f"level_{level}" if level else "supernode"


def on_each_level(labels: Ints, parents: Sequence[Ints]) -> Iterator[Ints]:
    """Yield the labels, and then their ancestors on each level. A negative label stays -1."""
    yield labels
    for above in parents:
        yield (labels := np.append(above, above.dtype.type(-1))[labels])


class Hierarchy(NamedTuple):
    """The groups of a stored summary. Each list has an array for each level, indexed by the group's id."""

    parents: list[Ints]  # the top level has none
    sizes: list[Ints]  # in nodes
    stable_ids: list[Ints]
