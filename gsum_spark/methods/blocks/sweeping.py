"""What a task does with its shard in a sweep."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.threads import threads
from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.methods.blocks.kernels.counts import Model, expand, no_ties
from gsum_spark.methods.blocks.kernels.moves import Labels, Rules, draw_partners, follow_moves, move_nodes, rank_blocks
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.hashing import derive

# Shards do not see each other's moves during a sweep. If all nodes moved at once, neighbours would swap for ever.
_SHARE_AMONG_SHARDS = 0.7
_MIN_FOR_LANES = 200_000  # list entries; below that, a step is too short to hand to a thread
_STEPS = 4  # of a sweep in lanes, so that a node misses the moves of a sixteenth of the others, on average
_ENTRIES_A_ROW = 12  # that take as long as a row itself


class Classifier(NamedTuple):
    """All that a task needs to weigh blocks for its nodes."""

    labels: Ints
    model: Model
    class_keys: Ints
    boundary: int


class Sweeps(NamedTuple):
    classifier: Classifier
    rules: Rules
    temperatures: Sequence[float]
    seed: int


class _Lane:
    """The blocks of a shard's nodes, and counts that follow them. `state` is what the kernels take first."""

    def __init__(self, shard: Shard, classifier: Classifier) -> None:
        self.blocks = classifier.labels[shard.first : shard.first + shard.rows].copy()
        self.counts, labels = expand(classifier.model), Labels(classifier.labels, self.blocks)
        self.state = (shard, labels, self.counts, no_ties(self.counts), classifier.class_keys)


def move(shard: Shard, task: Sweeps) -> Ints:
    """The blocks of the shard's nodes after a sweep at each temperature."""
    whole, model = shard.rows == len(task.classifier.labels), task.classifier.model
    if whole and len(shard.neighbours) >= _MIN_FOR_LANES:
        return _move_in_lanes(shard, task)
    lane, share = _Lane(shard, task.classifier), 1.0 if whole else _SHARE_AMONG_SHARDS
    partners = draw_partners(lane.counts, model.pairs[0], task.seed)
    for turn, temperature in enumerate(task.temperatures):
        heat = temperature * model.dispersion
        move_nodes(*lane.state, partners, task.rules, heat, share, derive(task.seed, turn), 0, shard.rows)
    return lane.blocks


def _move_in_lanes(shard: Shard, task: Sweeps) -> Ints:
    """Two lanes take runs of rows in turn, and after each run catch up on the other's moves.

    There are two on any machine, so the result does not depend on its cores.
    """
    work = shard.offsets[:: shard.layers] + _ENTRIES_A_ROW * np.arange(shard.rows + 1)
    runs = list(pairwise(np.searchsorted(work, np.linspace(0, work[-1], 2 * _STEPS + 1)).tolist()))
    model, news = task.classifier.model, [(0, task.classifier.labels[:0].copy())] * 2

    def step(plan: tuple[int, float, int, tuple[int, int]]) -> tuple[int, Ints]:
        own, heat, seed, (start, end) = plan
        follow_moves(*lanes[own].state, *news[1 - own])
        move_nodes(*lanes[own].state, partners, task.rules, heat, 1.0, seed, start, end)
        return start, lanes[own].blocks[start:end].copy()

    with threads() as loop:
        lanes = loop(lambda _: _Lane(shard, task.classifier), range(2))
        partners = draw_partners(lanes[0].counts, model.pairs[0], task.seed)
        for turn, temperature in enumerate(task.temperatures):
            heat, seed = temperature * model.dispersion, derive(task.seed, turn)
            for first in range(0, len(runs), 2):
                news = loop(step, [(own, heat, seed, runs[first + own]) for own in range(2)])
    follow_moves(*lanes[0].state, *news[1])
    return lanes[0].blocks


def rank(shard: Shard, task: tuple[Classifier, bool]) -> tuple[Ints, Floats]:
    classifier, skip_placed = task
    blocks, margins = rank_blocks(*_Lane(shard, classifier).state, skip_placed, classifier.boundary)
    return blocks, (margins / classifier.model.dispersion).astype(np.float32)
