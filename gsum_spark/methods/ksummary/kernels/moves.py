"""Moves of single nodes: each proposes its best against frozen centres, and those that clash least are made."""

from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard, row_count, span, weight_at
from gsum_spark.methods.ksummary.kernels.centres import Centres
from gsum_spark.methods.ksummary.kernels.losses import Joiner, Tally, add_link, cheapest, clear, loss, norm_of
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import kernel, wide


class Proposals(NamedTuple):
    """By node. One that is alone in its supernode has no gains."""

    targets: Ints
    gains: Floats  # of the index, if it alone moved to its target
    gains_alone: Floats  # if it became a supernode of its own


@kernel
def propose(shard: Shard, labels: Ints, centres: Centres, tally: Tally) -> Proposals:
    count = row_count(shard)
    targets, gains, gains_alone = np.zeros(count, np.int32), np.zeros(count), np.zeros(count)
    for row in range(count):
        home, keys = wide(labels[shard.first + row]), wide(0)
        if centres.sizes[home] == 1:
            continue
        for layer in range(shard.layers):
            start, end = span(shard, row, layer, layer + 1)
            for entry in range(start, end):
                key = labels[shard.neighbours[entry]] * shard.layers + layer
                keys = add_link(tally, keys, key, weight_at(shard, entry))
        joiner = Joiner(1.0, 0.0, home, keys)
        norm = norm_of(centres, tally, joiner)
        gains_alone[row] = loss(centres, tally, joiner, norm, home, home >= 0)
        targets[row], least = cheapest(centres, tally, joiner, norm, 0.0)
        gains[row] = gains_alone[row] - least
        clear(tally, keys)
    return Proposals(targets, gains, gains_alone)


@kernel
def admit(nodes: Ints, targets: Ints, labels: Ints, room: Ints) -> Ints:
    """The labels after these moves, in order, as far as each supernode has `room` for changes."""
    moved = labels.copy()
    for node in nodes:
        home, target = labels[node], targets[node]
        if room[home] > 0 and room[target] > 0:
            moved[node] = target
            room[home] -= 1
            room[target] -= 1
    return moved
