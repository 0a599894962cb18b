"""Codes each adjacency list as a walk down the binary tree of node numbers: does this half of the range hold a target?

The predictions come from lists that resemble this one, from how often and how lately other lists went the same way, and
from where the range lies. So near ids help, and so do shared neighbours when ids say nothing.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.summary.archive.kernels.arithmetic import (
    CONTEXTS,
    Coder,
    Mixer,
    bit_width,
    code_counted,
    code_mixed,
    fresh_counters,
    fresh_mixer,
    odds_of,
    overrun,
)
from gsum_spark.summary.archive.kernels.references import (
    BEFORE_LAST,
    FIXED,
    INCOMING,
    LAST,
    PLACES,
    SHIFTED,
    References,
    adopt,
    confirm,
    first_from,
    look,
    no_references,
    open_at,
    sees,
    trust_in,
)
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

_MAX_BRANCH_BITS = 22  # in a larger graph, branches of the tree share their records
_VISITS, _VISITOR, _HISTORY = range(3)
_KEPT_USES = 4  # of a counter, from one page to the next. It gave the smallest pages of web graphs
_HOLDERS = 3  # how many of the last rows that hold a target are followed once it is found


class Part(NamedTuple):
    """The lists of nodes `first`, `first + 1`, ...; in an undirected graph, only targets from the node itself on."""

    nodes: int
    first: int
    directed: bool
    offsets: Ints
    targets: Ints  # with room for one more list of `rows` nodes


class Predictor(NamedTuple):
    """What the coder has learnt from the lists so far, to predict the next."""

    branches: Ints  # by branch of the tree: how many lists took it, the last one, and the last choices there
    latest: Ints  # by target, own rows first: the last entry that holds it, from 1
    earlier: Ints  # by entry: the one before with the same target, from 1
    owners: Ints  # by entry: its row
    emptiness: Ints  # counters
    references: References
    mixer: Mixer


class _Walk(NamedTuple):
    """How far the walk for the present list has got."""

    node: int
    incoming: int
    found: int
    last: int  # the last target found, or the node itself
    gap: int  # between the last two
    newest: int  # the highest target of all lists so far


class Odds(NamedTuple):
    """What the coder has learnt that holds for any part: its counters and its weights."""

    emptiness: Ints
    mixer: Mixer

    @classmethod
    def even(cls) -> "Odds":
        return cls(fresh_counters(1024), fresh_mixer())

    def as_start(self) -> "Odds":
        """Return a copy for other lists to start from. It rests on few bits, and so adapts to those quickly."""
        emptiness, counters = (
            own & ~1023 | np.minimum(own & 1023, _KEPT_USES) for own in (self.emptiness, self.mixer.counters)
        )
        weights, uses = self.mixer.weights.copy(), np.zeros_like(self.mixer.uses)
        return Odds(emptiness, self.mixer._replace(counters=counters, weights=weights, uses=uses))

    def copy(self) -> "Odds":
        return Odds(self.emptiness.copy(), Mixer(*(own.copy() for own in self.mixer)))


def fresh_memory(part: Part, odds: Odds) -> Predictor:
    """Return a predictor that has seen no list yet. The coder updates its `odds`."""
    size = 1 << min(int(part.nodes).bit_length() + 1, _MAX_BRANCH_BITS)
    latest = np.zeros(len(part.offsets) - 1 + size, np.int32)
    earlier, owners = (np.empty(len(part.targets), np.int32) for _ in range(2))
    branches, references = np.zeros((size, 3), np.int32), no_references(part.targets)
    return Predictor(branches, latest, earlier, owners, odds.emptiness, references, odds.mixer)


@inner
def _column(part: Part, memory: Predictor, target: int) -> int:
    rows = len(part.offsets) - 1
    return target - part.first if 0 <= target - part.first < rows else rows + (target & len(memory.branches) - 1)


@inner
def _side(node: int, low: int, level: int) -> int:
    """Return where a node lies relative to a range, in steps of the range's length, as a number from 0 to 6."""
    return min(max((node >> level) - (low >> level), -3), 3) + 3


@routine
def _code_half(
    coder: Coder, part: Part, memory: Predictor, row: _Walk, root: int, low: int, level: int, left_found: int, bit: int
) -> int:
    """Code whether the 2^level nodes from `low` on hold a target. For a right half, the left held `left_found`."""
    references, mixer, branches, mask = memory.references, memory.mixer, memory.branches, len(memory.branches) - 1
    right, start = low >> level & 1, low >> level + 1 << level + 1
    votes = look(references, start, start + (1 << level), start + (2 << level), right == 1)
    branch = root + low >> level
    own, sibling, parent = branch & mask, (branch ^ 1) & mask, branch >> 1 & mask
    visits, both = wide(branches[own, _VISITS]), wide(branches[parent, _VISITS])
    others = max(branches[sibling, _VISITS] - right, 0)
    age = bit_width(row.node + 1 - branches[own, _VISITOR]) + 1 >> 1 if visits else 15
    deep, kind, side = level * 2 + right, min(level, 5) * 2 + right, _side(row.node, low, level)
    last, shifted, incoming = sees(references, LAST), sees(references, SHIFTED), sees(references, INCOMING)
    known = int(part.first <= low and low + (1 << level) <= row.node)  # whether all links from there have been seen
    here, there, found = bit_width(votes.here >> 6), bit_width(votes.there >> 6), bit_width(row.found)
    run = _side(row.last + 1, low, level) * 7 + _side(row.last + row.gap, low, level)
    best = (bit_width(votes.best >> 6) * 4 + votes.best_sees) * 12 + kind

    contexts, inputs = mixer.contexts, mixer.inputs
    contexts[0] = ((deep * 7 + side) * 7 + _side(row.newest + 1, low, level)) * 2 + (visits > 0)
    contexts[1] = (
        (((kind * 4 + last) * 4 + sees(references, BEFORE_LAST)) * 8 + trust_in(references, LAST)) * 8
        + trust_in(references, BEFORE_LAST)
    ) * 2 + (side == 3)
    contexts[2] = (((kind * 4 + shifted) * 4 + last) * 8 + trust_in(references, SHIFTED)) * 7 + side
    contexts[3] = (((deep * 4 + incoming) * 2 + known) * 8 + trust_in(references, INCOMING)) * 2 + (here > 0)
    contexts[4] = (deep * 16 + here) * 16 + there
    contexts[5] = (best * 4 + last) * 4 + min(votes.count_here, 3)
    contexts[6] = (kind * 256 + (branches[own, _HISTORY] & 255)) * 16 + age
    contexts[7] = (deep * 32 + bit_width(visits)) * 32 + bit_width(others)
    contexts[8] = ((deep * 12 + min(found, 11)) * 8 + min(bit_width(left_found), 7)) * 8 + min(
        bit_width(row.incoming), 7
    )
    contexts[9] = ((kind * 49 + run) * 4 + min(found, 3)) * 8 + min(bit_width(row.gap), 3) * 2 + (here > 0)
    contexts[10] = (kind * PLACES + votes.count_here) * PLACES + votes.count_there
    inputs[CONTEXTS] = odds_of(mixer, 2 * visits + 1, 2 * max(both, visits) + 2)
    inputs[CONTEXTS + 1] = odds_of(mixer, votes.here + 200, votes.either + 400)
    inputs[CONTEXTS + 2] = odds_of(mixer, 2 * left_found + 1, 2 * left_found + 2 + (2 << level)) if right else 0
    mixer.choices[0] = deep * 4 + (side == 3) * 2 + (visits > 0)
    mixer.choices[1] = (min(here >> 1, 5) * 4 + min(there >> 1, 3)) * 16 + min(level, 1) * 8 + right * 4 + incoming
    mixer.choices[2] = ((last * 4 + (trust_in(references, LAST) >> 1)) * 8 + min(found, 7)) * 2 + right
    bit = code_mixed(coder, mixer, bit)
    branches[own, _HISTORY] = (branches[own, _HISTORY] << 1 | bit) & 0xFFFF
    return bit


@routine
def _open_row(part: Part, memory: Predictor, row: int) -> int:
    """Set the references up, and return how many earlier rows link to this one."""
    references, offsets, end = memory.references, part.offsets, len(part.targets)
    least = 0 if part.directed else part.first + row
    for place, back in ((LAST, 1), (BEFORE_LAST, 2), (SHIFTED, 1)):
        start, stop = offsets[max(row - back, 0)], offsets[max(row - back + 1, 0)]
        open_at(references, place, -1, first_from(part.targets, start, stop, least - (place == SHIFTED)), stop, 0, 0)
    references.used[0], entry, start = FIXED, memory.latest[row], end
    while entry:
        start, source = start - 1, wide(memory.owners[entry - 1])
        part.targets[start], entry = part.first + source, memory.earlier[entry - 1]
        if references.used[0] < (PLACES - 2 if not part.directed else FIXED + 5):
            adopt(references, source, offsets[source], offsets[source + 1], least + (not part.directed), 0)
    open_at(references, INCOMING, -1, start if part.directed else end, end, 0, 0)
    return end - start


@routine
def _record(part: Part, memory: Predictor, row: int, entry: int, target: int) -> None:
    """Store a target, and follow the rows that it makes likely: those that hold it too, and its own."""
    references, offsets, column = memory.references, part.offsets, _column(part, memory, target)
    part.targets[entry] = target
    confirm(references, target)
    holder = memory.latest[column]
    memory.earlier[entry], memory.owners[entry], memory.latest[column] = holder, row, entry + 1
    for _ in range(_HOLDERS):
        if holder and memory.owners[holder - 1] < row:
            other = wide(memory.owners[holder - 1])
            adopt(references, other, offsets[other], offsets[other + 1], target + 1, 1)
            holder = memory.earlier[holder - 1]
    if column < row:
        adopt(references, column, offsets[column], offsets[column + 1], target + 1, 0)


@kernel
def code_lists(coder: Coder, part: Part, memory: Predictor) -> bool:
    """Encode the part's lists, or decode into them. Return False if the bytes run out or the link count is wrong."""
    offsets, targets, branches, rows = part.offsets, part.targets, memory.branches, len(part.offsets) - 1
    depth, entry, newest, history = max(bit_width(part.nodes - 1), 1), 0, 0, 0
    entered_at = np.zeros(depth + 1, np.int64)
    for row in range(rows):
        node, end, offsets[row] = part.first + row, offsets[row + 1], entry
        incoming, least = _open_row(part, memory, row), 0 if part.directed else node
        context = (history * 8 + min(bit_width(incoming), 7)) * 2 + (node > newest)
        history = (history << 1 | code_counted(coder, memory.emptiness, context, int(entry < end))) & 63
        low, level, last, gap = 0, depth if history & 1 else depth + 1, node, 0
        while level <= depth:  # the range of 2^level nodes from `low` on is known to hold a target
            if overrun(coder) or entry == len(targets) - rows:
                return False
            branch = ((1 << depth) + low >> level) & len(branches) - 1
            branches[branch, _VISITS] = min(branches[branch, _VISITS] + 1, 1 << 30)
            branches[branch, _VISITOR], entered_at[level] = node, entry
            if level:
                level -= 1
                state, middle = _Walk(node, incoming, entry - offsets[row], last, gap, newest), low + (1 << level)
                if middle <= least or (
                    middle < part.nodes
                    and not _code_half(
                        coder, part, memory, state, 1 << depth, low, level, 0, int(targets[entry] < middle)
                    )
                ):
                    low = middle
                continue
            _record(part, memory, row, entry, low)
            entry, last, gap, newest = entry + 1, low, max(low - last, 0), max(newest, low)
            state = _Walk(node, incoming, entry - offsets[row], last, gap, newest)
            while level <= depth:  # climb to the next right half that holds a target
                middle = low + (1 << level)
                if not low >> level & 1 and middle < part.nodes:
                    holds = entry < end and targets[entry] < middle + (1 << level)
                    if _code_half(
                        coder, part, memory, state, 1 << depth, middle, level, entry - entered_at[level], int(holds)
                    ):
                        low = middle
                        break
                level += 1
                low = low >> level << level
    offsets[rows] = entry
    return entry == len(targets) - rows and not overrun(coder)
