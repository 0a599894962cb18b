"""The fast coder of adjacency lists. A list copies from one earlier list, and spells out the rest as gaps.

The *candidates* of a list are the targets of its reference list, and the earlier rows that link to its node. Each gets
one bit. The other targets, its *residuals*, are numbered among the nodes that are no candidates.
"""

from typing import NamedTuple

import numpy as np

from gsum_spark.summary.archive.kernels.arithmetic import (
    DIGIT_COUNTERS,
    WIDTH_COUNTERS,
    Coder,
    bit_width,
    code_counted,
    code_number,
    fresh_counters,
    overrun,
)
from gsum_spark.summary.archive.kernels.lists import Part
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

_DISTANCE, _COUNT, _FIRST, _GAP = range(4)  # the kinds of number
_CONTEXTS, _FLAGS = 512, 2**13  # of each kind of number, and of the bits of candidates
_KIND_COUNTERS = _CONTEXTS * WIDTH_COUNTERS + DIGIT_COUNTERS
_RESIDUAL, _COPIED, _COPIED_TWICE = 1, 2, 3  # how an entry was coded; 0 for a candidate that is not in the reference
_INCOMING = 4
_VOTERS, _VOTING_ENTRIES = 3, 256  # the last rows that hold a target, for so many targets of a list


class CopyMemory(NamedTuple):
    """What the coder has learnt, and its scratch space."""

    counters: Ints
    distances: Ints  # by row: how far back its reference is, or 0. Only the encoder needs them ahead
    origins: Ints  # by entry: how it was coded
    latest: Ints  # by row: the last entry of an earlier row that links to it, from 1
    earlier: Ints  # by entry: the one before with the same target, from 1
    owners: Ints  # by entry: its row
    sources: Ints  # the earlier rows that link to the present one, from the last
    candidates: Ints
    marks: Ints  # by candidate: its origin and _INCOMING; once it is coded, its new origin or 0
    residuals: Ints


def copy_memory(part: Part, distances: Ints) -> CopyMemory:
    rows, room = len(part.offsets) - 1, len(part.targets) + 1
    counters, origins = fresh_counters(4 * _KIND_COUNTERS + _FLAGS), np.empty(room, np.int8)
    return CopyMemory(counters, distances, origins, np.zeros(rows, np.int32), *np.empty((6, room), np.int32))


@kernel
def choose_references(part: Part) -> Ints:
    """Return for each row the distance to the earlier row that it copies most cheaply from, or 0."""
    offsets, targets, rows = part.offsets, part.targets, len(part.offsets) - 1
    distances, votes, voted = np.zeros(rows, np.int32), np.zeros(rows, np.int32), np.empty(rows, np.int32)
    holders, held_by = np.zeros((part.nodes, _VOTERS), np.int32), np.zeros(part.nodes, np.int32)  # rows, from 1
    for row in range(rows):
        start, end, count = offsets[row], offsets[row + 1], 0
        for entry in range(start, end):
            target = targets[entry]
            held_by[target], holder = row + 1, np.int32(row + 1)
            for place in range(_VOTERS):
                holders[target, place], holder = holder, holders[target, place]
                if holder and entry - start < _VOTING_ENTRIES:
                    voted[count] = holder - 1
                    count += votes[holder - 1] == 0
                    votes[holder - 1] += 1
        most, best = 0, 0
        for place in range(count):
            most = max(most, votes[voted[place]])
        for place in range(count):
            other = voted[place]
            length = offsets[other + 1] - offsets[other]
            if 2 * votes[other] > most and length <= 16 * (end - start):
                shared = 0
                for entry in range(offsets[other], offsets[other + 1]):
                    shared += held_by[targets[entry]] == row + 1
                saved = 8 * shared - 2 * min(length - shared, 2 * shared) - 3 * bit_width(row - other)  # in half bits
                if saved > best:
                    best, distances[row] = saved, row - other
            votes[other] = 0
    return distances


@routine
def _number(coder: Coder, memory: CopyMemory, kind: int, context: int, number: int) -> int:
    digits = kind * _KIND_COUNTERS
    return code_number(coder, memory.counters, digits + DIGIT_COUNTERS + context * WIDTH_COUNTERS, digits, number)


@inner
def _list_candidates(part: Part, memory: CopyMemory, row: int, distance: int) -> int:
    """Merge the reference list with the rows that link to this one, and return the number of candidates."""
    waiting, entry, least = 0, memory.latest[row], 0 if part.directed else part.first + row
    while entry:
        memory.sources[waiting], entry = part.first + memory.owners[entry - 1], memory.earlier[entry - 1]
        waiting += 1
    at, end, count = part.offsets[row - distance], part.offsets[row - distance + (distance > 0)], 0
    while at < end or waiting:
        listed = wide(part.targets[at]) if at < end else part.nodes
        source = wide(memory.sources[waiting - 1]) if waiting else part.nodes
        memory.candidates[count] = min(listed, source)
        memory.marks[count] = (memory.origins[at] if listed <= source else 0) + _INCOMING * (source <= listed)
        at, waiting, count = (
            at + (listed <= source),
            waiting - (source <= listed),
            count + (min(listed, source) >= least),
        )
    return count


@inner
def _code_candidates(coder: Coder, part: Part, memory: CopyMemory, row: int, count: int, start: int, end: int) -> int:
    """Code which candidates are among the encoder's entries from `start` up to `end`, and return how many."""
    history, taken, last, node = 1, 0, -2, part.first + row
    for place in range(count):
        candidate, mark = memory.candidates[place], wide(memory.marks[place])
        while start < end and part.targets[start] < candidate:
            start += 1
        near = 1 if candidate == node else 2 if candidate == last + 1 else 3 if abs(candidate - node) < 3 else 0
        share = (8 * taken + 3) // (place + 1)
        slot = 4 * _KIND_COUNTERS + ((history * 8 + share) * 8 + mark) * 4 + near
        bit = code_counted(coder, memory.counters, slot, int(start < end and part.targets[start] == candidate))
        history = history << 1 | bit if history < 16 else 16 | (history << 1 | bit) & 15
        memory.marks[place], taken, last = bit * (_COPIED + (mark & _COPIED > 0)), taken + bit, candidate
    return taken


@inner
def _list_residuals(part: Part, memory: CopyMemory, count: int, start: int, end: int) -> int:
    """Number the entries that are no candidates, and return how many there are."""
    place, found = 0, 0
    for entry in range(start, end):
        while place < count and memory.candidates[place] < part.targets[entry]:
            place += 1
        if place == count or memory.candidates[place] != part.targets[entry]:
            memory.residuals[found], found = part.targets[entry] - place, found + 1
    return found


@inner
def _code_residuals(coder: Coder, part: Part, memory: CopyMemory, found: int, origin: int, context: int) -> bool:
    """Code the first residual by its distance from `origin`, and the others as gaps. Tell whether all are nodes."""
    residuals, last, width, before = memory.residuals, 0, 15, 0
    for place in range(found):
        if place:
            left = min(bit_width(found - place), 7)
            gap = _number(coder, memory, _GAP, (width * 4 + (before >> 2)) * 8 + left, residuals[place] - last - 1)
            last, width, before = last + 1 + gap, min(bit_width(gap), 14), width
        else:
            apart = residuals[0] - origin
            apart = _number(coder, memory, _FIRST, context, apart << 1 ^ apart >> 63)
            last = origin + (apart >> 1 ^ -(apart & 1))
        if not 0 <= last < part.nodes:
            return False
        residuals[place] = last
    return True


@inner
def _store(part: Part, memory: CopyMemory, row: int, count: int, found: int, entry: int) -> None:
    """Write the copied candidates and the residuals as one sorted list, from `entry` on."""
    place, residual = 0, 0
    while place < count or residual < found:
        if residual < found and (place == count or memory.residuals[residual] + place < memory.candidates[place]):
            target, origin, residual = memory.residuals[residual] + place, _RESIDUAL, residual + 1
        else:
            target, origin, place = wide(memory.candidates[place]), memory.marks[place], place + 1
        if origin:
            part.targets[entry], memory.origins[entry], column = target, origin, target - part.first
            entry += 1
            if part.directed and row < column < len(memory.latest):
                memory.earlier[entry - 1], memory.owners[entry - 1] = memory.latest[column], row
                memory.latest[column] = entry


@kernel
def code_copies(coder: Coder, part: Part, memory: CopyMemory) -> bool:
    """Encode the part's lists, or decode into them. Return False if the bytes run out or the link count is wrong."""
    offsets, rows = part.offsets, len(part.offsets) - 1
    entry, distance, found, length, first = 0, 0, 0, 0, 0
    for row in range(rows):
        node, end, offsets[row] = part.first + row, offsets[row + 1], entry
        context = min(bit_width(distance), 7) * 8 + min(bit_width(length), 7)
        distance = _number(coder, memory, _DISTANCE, context, memory.distances[row])
        if distance > row or overrun(coder):
            return False
        count = _list_candidates(part, memory, row, distance)
        taken = _code_candidates(coder, part, memory, row, count, entry, end)
        context = (min(bit_width(count - taken), 7) * 8 + min(bit_width(taken), 7)) * 8 + min(bit_width(found), 7)
        found = _number(coder, memory, _COUNT, context, _list_residuals(part, memory, count, entry, end))
        below = 0
        while below < count and memory.candidates[below] < node:
            below += 1
        context = (min(bit_width(first), 15) * 8 + min(bit_width(found), 7)) * 2 + (taken > 0)
        length = taken + found
        if length > len(part.targets) - rows - entry:
            return False
        if found:
            if not _code_residuals(coder, part, memory, found, node - below, context):
                return False
            if memory.residuals[found - 1] + count >= part.nodes:
                return False
            first = abs(memory.residuals[0] - node + below)
        _store(part, memory, row, count, found, entry)
        entry += length
    offsets[rows] = entry
    return entry == len(part.targets) - rows and not overrun(coder)
