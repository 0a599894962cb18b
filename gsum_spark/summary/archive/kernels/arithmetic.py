"""A binary arithmetic coder, with two adaptive models: one for whole numbers, and a logistic mixer of contexts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, kernel, routine, wide

_LOW, _HIGH, _VALUE, _POSITION = range(4)
CERTAIN = 2**16  # probabilities are from 1 to CERTAIN - 1
_SLOWEST = 1023  # a counter averages over about this many bits at most


class Coder(NamedTuple):
    """The bytes and the state of an arithmetic encoder or decoder."""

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
        """Return all encoded bytes, or None if there was too little room."""
        end = int(self.state[_POSITION])
        return None if end > len(self.data) else self.data[:end].tobytes() + int(self.state[_LOW]).to_bytes(4, "big")

    def exhausted(self) -> bool:
        """Return whether decoding consumed exactly the bytes that there are."""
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
    """Return counters at even odds. Each holds the chance of a 1 in 21 bits, then how often it was used in 10."""
    return np.full(count, 1 << 30, np.int32)


@inner
def learn(counters: Ints, slot: int, bit: int) -> None:
    chance, uses = counters[slot] >> 10, counters[slot] & 1023
    step = ((2**21 - 1 - chance) if bit else chance) * 2 // (2 * uses + 3)
    counters[slot] = (chance + step if bit else chance - step) << 10 | min(uses + 1, _SLOWEST)


@inner
def code_counted(coder: Coder, counters: Ints, slot: int, bit: int) -> int:
    """Code a bit with the chance that a counter gives, update that counter, and return the bit."""
    bit = code_bit(coder, max(wide(counters[slot]) >> 15, 1), bit)
    learn(counters, slot, bit)
    return bit


_MAX_BITS, _LEARNT_BITS = 62, 6
WIDTH_COUNTERS, DIGIT_COUNTERS = 64, 64 << _LEARNT_BITS  # that `code_number` uses
_WIDTHS, _DIGITS = 4, 4 + 8 * WIDTH_COUNTERS  # where their counters start
COUNTERS = _DIGITS + DIGIT_COUNTERS


@inner
def bit_width(number: int) -> int:
    width = 0
    while number >> width > 0:
        width += 1
    return width


@inner
def code_number(coder: Coder, counters: Ints, widths: int, digits: int, number: int) -> int:
    """Code a number below 2^62 as its width in unary and then its digits, by the counters from those two slots on."""
    width = 0
    while width < _MAX_BITS and code_counted(coder, counters, widths + width, int(number >> width > 0)):
        width += 1
    coded = min(width, 1)
    for digit in range(width - 2, -1, -1):
        bit = number >> digit & 1
        if coded < 1 << _LEARNT_BITS:
            coded = coded << 1 | code_counted(coder, counters, digits + (width << _LEARNT_BITS) + coded, bit)
        else:
            coded = coded << 1 | code_bit(coder, CERTAIN // 2, bit)
    return coded


@kernel
def code_numbers(coder: Coder, counters: Ints, numbers: Ints) -> None:
    """Code numbers below 2^62: whether each repeats the last, and if not, the number."""
    last, repeats = 0, 0
    for place in range(len(numbers)):
        if overrun(coder):
            return
        repeats = repeats << 1 & 2 | code_counted(coder, counters, repeats, int(numbers[place] == last))
        if not repeats & 1:
            widths = _WIDTHS + WIDTH_COUNTERS * bit_width(min(last, 127))
            last = code_number(coder, counters, widths, _DIGITS, numbers[place])
        numbers[place] = last


CONTEXTS, DIRECT = 11, 3  # counters consulted for each bit, and further guesses that are given as log-odds
_INPUTS = CONTEXTS + DIRECT + 1
_CONTEXT_BITS = 16
MIXERS, CHOICES = 3, 512  # each mixer picks its weights by a context of its own
_MAX_ODDS = 2815  # log-odds are in 256ths of a nat
_STEP = 4278222805  # e^(-1/256) in 32 fractional bits
_MAX_WEIGHT = 1 << 22


class Mixer(NamedTuple):
    """A logistic mixer: many contexts each predict a bit, and weights that learn online combine the predictions."""

    contexts: Ints  # set by the caller before each bit
    inputs: Ints  # the caller sets the last DIRECT of these before the bias
    choices: Ints  # set by the caller: which set of weights each mixer uses
    counters: Ints
    weights: Ints  # in 16 fractional bits
    uses: Ints  # of each set of weights
    chances: Ints  # by log-odds
    log_odds: Ints  # by chance / 16
    guesses: Ints


@cache
def _curves() -> tuple[Ints, Ints]:
    falling, upper = 1 << 32, []
    for _ in range(_MAX_ODDS + 1):
        upper.append(min((CERTAIN << 32) // ((1 << 32) + falling), CERTAIN - 1))
        falling = falling * _STEP >> 32
    chances = np.array([CERTAIN - chance for chance in upper[:0:-1]] + upper, np.int32)
    return chances, (np.searchsorted(chances, np.arange(8, CERTAIN, 16)) - _MAX_ODDS).astype(np.int32)


def fresh_mixer() -> Mixer:
    contexts, inputs, choices, guesses = (np.zeros(size, np.int64) for size in (CONTEXTS, _INPUTS, MIXERS, MIXERS))
    weights, uses = np.full((MIXERS * CHOICES, _INPUTS), 9000, np.int64), np.zeros(MIXERS * CHOICES, np.int64)
    inputs[-1] = 256
    counters = fresh_counters(CONTEXTS << _CONTEXT_BITS)
    return Mixer(contexts, inputs, choices, counters, weights, uses, *_curves(), guesses)


@inner
def odds_of(mixer: Mixer, part: int, whole: int) -> int:
    """Return the log-odds of `part` out of `whole`, where 0 <= part < whole."""
    return wide(mixer.log_odds[(part << 12) // whole])


@routine
def code_mixed(coder: Coder, mixer: Mixer, bit: int) -> int:
    """Code a bit with the mixer's prediction, update the weights and counters, and return the bit."""
    contexts, inputs, weights = mixer.contexts, mixer.inputs, mixer.weights
    for which in range(CONTEXTS):
        contexts[which] = which << _CONTEXT_BITS | (contexts[which] * 0x9E3779B1 & 0xFFFFFFFF) >> 32 - _CONTEXT_BITS
        counter = mixer.counters[contexts[which]]
        inputs[which] = mixer.log_odds[counter >> 19] * min(counter & 1023, 4) >> 2  # a new one is trusted less
    total = 0
    for which in range(MIXERS):
        odds, chosen = 0, which * CHOICES + mixer.choices[which]
        for place in range(_INPUTS):
            odds += weights[chosen, place] * inputs[place]
        odds = min(max(odds >> 16, -_MAX_ODDS), _MAX_ODDS)
        total, mixer.guesses[which] = total + odds, mixer.chances[odds + _MAX_ODDS]
    bit = code_bit(coder, wide(mixer.chances[total // MIXERS + _MAX_ODDS]), bit)

    for which in range(MIXERS):
        chosen, error = which * CHOICES + mixer.choices[which], bit * CERTAIN - mixer.guesses[which]
        if abs(error) > 64:
            mixer.uses[chosen] += 1
            error *= 6 + 8000 // (100 + mixer.uses[chosen])
            for place in range(_INPUTS):
                weight = weights[chosen, place] + (error * inputs[place] + (1 << 19) >> 20)
                weights[chosen, place] = min(max(weight, -_MAX_WEIGHT), _MAX_WEIGHT)
    for which in range(CONTEXTS):
        learn(mixer.counters, contexts[which], bit)
    return bit
