"""A log counted by window and pair, and the volumes that all its series are judged against."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gsum_spark.engine.base import Pieces
from gsum_spark.graph.log import TimedRows
from gsum_spark.summary.alerts import WARM_WINDOWS
from gsum_spark.support.arrays import Floats, Ints, order_by, run_starts
from gsum_spark.support.times import DAY, HOUR, WEEK
from gsum_spark.workflows.timeline.kernels import Clock
from gsum_spark.workflows.timeline.options import Windows
from gsum_spark.workflows.timeline.totals import Totals, forecast_totals

_HALF_LIFE, _LEAST_HALF_LIFE = WEEK, 7  # of the past; the second is in windows
_LEAST_PATIENCE = 7
_MEMORY = 14, 50  # the bounds on the two weeks' worth of windows from which a dispersion is learned
_FLOOD = 2  # times the usual volume, past which a window is not its own measure
_LARGEST_BATCH = 20  # rows of a pair in a window that count towards what is usual, so that a flood does not


class Cells(NamedTuple):
    """How many rows each pair has in each window."""

    src: Ints
    dst: Ints
    windows: Ints
    rows: Ints

    def take(self, chosen: Ints) -> "Cells":
        return Cells(*(column[chosen] for column in self))


def cells_of(windows: Windows, rows: TimedRows) -> Cells:
    """Count a shard's log. Its cells are sorted by target and window."""
    own = windows.holding(rows.times).astype(np.int32)
    order = order_by(rows.dst, own, rows.src)
    starts = run_starts(*(columns := (rows.src[order], rows.dst[order], own[order])))
    return Cells(
        columns[0][starts], columns[1][starts], columns[2][starts], np.diff(starts, append=len(order)).astype(np.int32)
    )


class Volumes(NamedTuple):
    """All that tasks need to know of the whole log, by window."""

    rows: Floats
    totals: Totals
    clock: Clock  # for series of rows
    pair_clock: Clock  # for series of pairs or partners
    batches: Floats  # how many rows came together on a pair in the windows before it, weighted by rows

    @property
    def foreseen(self) -> Floats:
        """What turns an expectation that knows its window's level into one from earlier windows alone."""
        return np.asarray(self.totals.expected / self.totals.levels)


def _before(values: Floats, kept: float) -> Floats:
    """Return for each window the sum of the values before it, each of which fades to `kept` of itself a window."""
    return np.array(list(accumulate(values[:-1].tolist(), lambda held, value: kept * (held + value), initial=0.0)))


def _clock(levels: Floats, sides: Ints, windows: Windows, kept: float) -> Clock:
    starts, ages = windows.start_of(np.arange(windows.number)), np.arange(windows.number)
    hours = starts % DAY // HOUR if windows.per(DAY) else np.full(len(starts), -1)
    days = 24 + starts % WEEK // DAY if windows.per(WEEK) else np.full(len(starts), -1)
    cycles = np.array([own for own in map(windows.per, (DAY, WEEK)) if own], np.int64)
    ceilings, open_window = np.maximum.accumulate(levels[::-1])[::-1].copy(), windows.number * windows.open_end - 1
    limits = (
        WARM_WINDOWS,
        max(windows.patience, _LEAST_PATIENCE),
        open_window,
        min(max(2 * WEEK // windows.length, _MEMORY[0]), _MEMORY[1]),
    )
    return Clock(
        levels,
        _before(levels * (sides >= 0), kept),
        ceilings,
        sides,
        np.asarray(kept**ages, float),
        hours,
        days,
        cycles,
        *limits,
    )


def volumes_of(cells: Pieces[Cells], windows: Windows, directed: bool) -> Volumes:
    def sums(own: Cells, _: None) -> Floats:
        own = own if directed else own.take(np.flatnonzero(own.src <= own.dst))  # it lists each pair twice
        batch = np.minimum(own.rows, _LARGEST_BATCH)
        return np.array([np.bincount(own.windows, each, windows.number) for each in (own.rows, None, batch, batch**2)])

    rows, pairs, batched, squares = cells.total(sums, None, lambda parts: np.sum(parts, axis=0)).astype(float)
    totals, kept = forecast_totals(rows, windows), 0.5 ** (1 / max(_HALF_LIFE / windows.length, _LEAST_HALF_LIFE))
    batches = (_before(squares, kept) + 1) / (_before(batched, kept) + 1)
    usual = totals.levels * (_before(pairs, kept) + 1) / (_before(np.minimum(rows, totals.levels * _FLOOD), kept) + 1)
    sides = np.sign(np.maximum(rows, 0.5) - totals.levels).astype(np.int64)
    pair_levels = np.maximum(np.where(sides == 0, np.clip(pairs, usual / _FLOOD, usual * _FLOOD), usual), 0.5)
    return Volumes(
        rows, totals, _clock(totals.levels, sides, windows, kept), _clock(pair_levels, sides, windows, kept), batches
    )
