"""Which windows are unusual, and what stands out in each."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.summary.alerts import LEAST_HISTORY, WARM_WINDOWS
from gsum_spark.support.arrays import Flags, Floats, Ints, order_by, run_starts
from gsum_spark.workflows.thresholds import bits_among, bits_to_alert
from gsum_spark.workflows.timeline.options import Windows

# The ways in which a window can be unusual. Each has a score a window, which is judged among its own earlier ones.
SIGNS = ("total", "burst", "silence", "broad burst", "broad silence", "group", "loose group", "node", "pair")
_HISTORY = 1000  # the most windows that one is judged among
_LIKE_VOLUME = 0.2  # of its own, which the windows must have that a window is judged among
# Scores are judged by log(offset + bits). Most windows have no group, and one of a few nodes is often chance.
_OFFSETS, _LEAST_SPREAD = np.array([{"group": 400, "loose group": 30}.get(sign, 8) for sign in SIGNS]), 0.1
_FEW, _MOST_CAUTION = 100, 1.4  # among few windows, a threshold is at most so many times what exact chances call for
_SLACK = 2  # bits. A sign may be rare among its like, but it is no rarer than its own model says, give or take these
# In real logs, the rows of one pair and the partners of one node have heavy tails, as Student's t has with few degrees.
_FREEDOMS = np.array([8 if sign in ("burst", "node", "pair") else 100 for sign in SIGNS])
_SURELY_NO_CHANCE = 0.001  # windows that are rarer than this are not taken for ordinary later
_MOST = {"group": 200, "loose group": 200, "surprise": 5}  # rows of a window that stand out; for any other sign, one


def _scores(rows: pa.Table) -> dict[str, Floats]:
    """Return the signs that a piece of scored traffic, groups or events has, row by row."""
    if "by_rows" in rows.column_names:
        deep, broad = rows["by_rows"].to_numpy(), rows["by_breadth"].to_numpy()
        signed = {"burst": deep, "silence": -deep, "broad burst": broad, "broad silence": -broad}
        return {sign: np.maximum(bits, 0) for sign, bits in signed.items()}
    if "group_bits" in rows.column_names:
        return {"group": rows["group_bits"].to_numpy(), "loose group": rows["loose_bits"].to_numpy()}
    ends = rows["src_bits"].to_numpy(), rows["dst_bits"].to_numpy()
    return {"node": np.maximum(*ends), "pair": rows["pair_bits"].to_numpy(), "surprise": rows["surprise"].to_numpy()}


def _joined(parts: list[Floats]) -> Floats:
    return np.asarray(np.max(parts, axis=0))


def window_scores(total_bits: Floats, *scored: Pieces[pa.Table]) -> Floats:
    """Return each window's score for each sign: the sum over its pairs for a group, and else the highest."""

    def of_piece(rows: pa.Table, count: int) -> Floats:
        found, windows = np.zeros((count, len(SIGNS))), rows["window"].to_numpy()
        starts = run_starts(windows)
        for sign, values in _scores(rows).items():
            if sign in SIGNS:
                joined = (np.add if sign.endswith("group") else np.maximum).reduceat(values.astype(float), starts)
                found[windows[starts], SIGNS.index(sign)] = joined
        return found

    scores = _joined([pieces.total(of_piece, len(total_bits), _joined) for pieces in scored])
    scores[:, SIGNS.index("total")] = total_bits
    return scores


class Verdicts(NamedTuple):
    """By window. One that is too early to be judged has 0 bits, and an infinite threshold."""

    signs: Floats  # the bits of each sign
    thresholds: Floats

    @property
    def surprise(self) -> Floats:
        return np.asarray(self.signs.max(axis=1))

    @property
    def alerts(self) -> Flags:
        return np.asarray(self.surprise > self.thresholds)


def judged(bits: Floats, volumes: Floats, windows: Windows, false_alarms: float) -> Verdicts:
    """Judge each window among the ordinary ones before it. While a log is still gathering speed, there are too few."""
    scores, ordinary, run = np.log(_OFFSETS + bits), list[int](), 0
    signs, thresholds = np.zeros(scores.shape), np.full(len(scores), np.inf)
    start = WARM_WINDOWS + windows.late_start
    while start < len(scores):
        own = slice(start, start + 1 + len(ordinary) // 50)  # among many, a few more change little
        rare, earlier = np.inf, np.array(ordinary, np.int64)
        unripe = min(len(earlier) // 3, max(len(earlier) - 2 * LEAST_HISTORY, 0), _HISTORY // 5)
        earlier = earlier[unripe:]  # the first ones were scored when little was known
        if len(earlier := earlier[volumes[earlier] >= _LIKE_VOLUME * volumes[start]]) >= LEAST_HISTORY:
            among = np.append(np.arange(len(scores))[own], earlier)
            found = np.minimum(
                bits_among(scores[among], scores[earlier], _LEAST_SPREAD, _FREEDOMS), bits[among] + _SLACK
            )
            signs[own], before = found[: -len(earlier)], found[-len(earlier) :].max(axis=1)
            most = _MOST_CAUTION * math.log2(len(SIGNS) / false_alarms) if len(earlier) < _FEW else np.inf
            thresholds[own] = min(bits_to_alert(before, false_alarms), most)
            rare = bits_to_alert(before, min(false_alarms, _SURELY_NO_CHANCE))
        for window, surprise in enumerate(signs[own].max(axis=1), start):
            run = run + 1 if surprise > rare else 0
            lasting = run > windows.patience and signs[window, SIGNS.index("total")] <= rare  # an outage never is
            ordinary += [window] * (run <= 1 or bool(lasting))
        ordinary, start = ordinary[-_HISTORY:], own.stop
    return Verdicts(signs, thresholds)


def _highest(rows: pa.Table, scores: Floats, most: int) -> Ints:
    """Return the rows with the `most` highest positive scores of each window. Of equal ones, the first count."""
    places = np.flatnonzero(scores > 0)
    bits = scores[places].astype(np.float32).view(np.int32)  # those of a positive float sort as it does
    places = places[order_by(rows["window"].to_numpy()[places], -bits, np.arange(len(places)))]
    starts = run_starts(rows["window"].to_numpy()[places])
    return places[np.arange(len(places)) - np.repeat(starts, np.diff(starts, append=len(places))) < most]


def leading_events(events: pa.Table) -> pa.Table:
    """Keep of a shard's scored events those that `window_scores` and `standing_out` may need."""
    windows, kept = events["window"].to_numpy(), []
    starts = run_starts(windows)
    for sign, scores in _scores(events).items():
        if sign in _MOST:
            kept.append(_highest(events, scores, _MOST[sign]))
        else:  # no sorting is needed for the one highest
            tied = np.flatnonzero(
                scores == np.repeat(np.maximum.reduceat(scores, starts), np.diff(starts, append=len(scores)))
            )
            kept.append(tied[run_starts(windows[tied])])
    return events.take(np.unique(np.concatenate(kept)))


def standing_out(pieces: Pieces[pa.Table], windows: Ints) -> dict[str, pa.Table]:
    """Return for each sign, and for `surprise`, the rows with the highest `score` in each of these windows."""

    def top(sign: str, rows: pa.Table) -> pa.Table:
        ends = ("src_node", "dst_node") if "src_node" in rows.column_names else ("src", "dst")
        rows = rows.sort_by([(end, "ascending") for end in ends])
        return rows.take(_highest(rows, rows["score"].to_numpy(), _MOST.get(sign, 1)))

    def of_piece(rows: pa.Table, windows: Ints) -> dict[str, pa.Table]:
        rows = rows.filter(np.isin(rows["window"].to_numpy(), windows))
        return {sign: top(sign, rows.append_column("score", pa.array(own))) for sign, own in _scores(rows).items()}

    def joined(parts: list[dict[str, pa.Table]]) -> dict[str, pa.Table]:
        return {sign: top(sign, pa.concat_tables(part[sign] for part in parts)) for sign in parts[0]}

    return pieces.total(of_piece, windows, joined)
