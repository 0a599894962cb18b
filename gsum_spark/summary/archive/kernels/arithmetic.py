"""A binary arithmetic coder, and probabilities that adapt."""

from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, wide

_LOW, _HIGH, _VALUE, _POSITION = range(4)
CERTAIN = 2**16  # probabilities are from 1 to CERTAIN - 1
_SLOWEST = 1023  # a counter averages over about this many bits at most


class Coder(NamedTuple):
    decoding: bool
    data: Ints  # bytes
    state: Ints

    @classmethod
    def writing(cls, room: int) -> "Coder":
        return cls(False, np.empty(room + 4, np.uint8), np.array([0, 2**32 - 1, 0, 0]))

    @classmethod
    def reading(cls, data: bytes) -> "Coder":
        value = int.from_bytes(data[:4].ljust(4, b"\0"), "big")
        return cls(True, np.frombuffer(data, np.uint8).copy(), np.array([0, 2**32 - 1, value, 4]))

    def written(self) -> bytes | None:
        """All bytes, or None if there was too little room."""
        end = int(self.state[_POSITION])
        return None if end > len(self.data) else self.data[:end].tobytes() + int(self.state[_LOW]).to_bytes(4, "big")

    def exhausted(self) -> bool:
        """Whether decoding took exactly the bytes that there are."""
        return bool(self.state[_POSITION] == len(self.data))


@inner
def overrun(coder: Coder) -> bool:
    return bool(coder.state[_POSITION] > len(coder.data))


@inner
def code_bit(coder: Coder, chance: int, bit: int) -> int:
    """Write `bit`, or read one in its place, and return it. `chance` is that of a 1."""
    low, high, value, position = coder.state[_LOW], coder.state[_HIGH], coder.state[_VALUE], coder.state[_POSITION]
    middle = low + ((high - low) * chance >> 16)
    if coder.decoding:
        bit = 1 if value <= middle else 0
    low, high = (low, middle) if bit else (middle + 1, high)
    while low >> 24 == high >> 24:
        if coder.decoding:
            value = (value & 0xFFFFFF) << 8 | (wide(coder.data[position]) if position < len(coder.data) else 0)
        elif position < len(coder.data):
            coder.data[position] = low >> 24
        low, high, position = (low & 0xFFFFFF) << 8, (high & 0xFFFFFF) << 8 | 0xFF, position + 1
    coder.state[_LOW], coder.state[_HIGH], coder.state[_VALUE], coder.state[_POSITION] = low, high, value, position
    return bit


def fresh_counters(count: int) -> Ints:
    """A counter is the chance of a 1 in 21 bits, then in 10 bits how often it was used."""
    return np.full(count, 1 << 30, np.int32)


@inner
def learn(counters: Ints, slot: int, bit: int) -> None:
    chance, uses = counters[slot] >> 10, counters[slot] & 1023
    step = ((2**21 - 1 - chance) if bit else chance) * 2 // (2 * uses + 3)
    counters[slot] = (chance + step if bit else chance - step) << 10 | min(uses + 1, _SLOWEST)


@inner
def code_counted(coder: Coder, counters: Ints, slot: int, bit: int) -> int:
    bit = code_bit(coder, max(wide(counters[slot]) >> 15, 1), bit)
    learn(counters, slot, bit)
    return bit
