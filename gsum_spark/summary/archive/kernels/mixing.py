"""Logistic mixing: many contexts each guess a bit, and weights that learn as they go make one guess of them."""

from functools import cache
from typing import NamedTuple

import numpy as np

from gsum_spark.summary.archive.kernels.arithmetic import CERTAIN, Coder, code_bit, fresh_counters, learn
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import inner, routine, wide

CONTEXTS, DIRECT = 11, 3  # counters consulted for each bit, and further guesses that are given as log-odds
_INPUTS = CONTEXTS + DIRECT + 1
_CONTEXT_BITS = 16
MIXERS, CHOICES = 3, 512  # each mixer picks its weights by a context of its own
_MAX_ODDS = 2815  # log-odds are in 256ths of a nat
_STEP = 4278222805  # e^(-1/256) in 32 fractional bits
_MAX_WEIGHT = 1 << 22


class Mixer(NamedTuple):
    contexts: Ints  # the caller sets these,
    inputs: Ints  # the last DIRECT of these before the bias,
    choices: Ints  # and these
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
    return Mixer(
        contexts, inputs, choices, fresh_counters(CONTEXTS << _CONTEXT_BITS), weights, uses, *_curves(), guesses
    )


@inner
def odds_of(mixer: Mixer, part: int, whole: int) -> int:
    """The log-odds of `part` out of `whole`, where 0 <= part < whole."""
    return wide(mixer.log_odds[(part << 12) // whole])


@routine
def code_mixed(coder: Coder, mixer: Mixer, bit: int) -> int:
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
