"""Randomness as a hash of seed, round and node, so that a retried or moved task gives the same answer."""

import hashlib

import numpy as np

from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.compiled import inner, kernel


def derive(seed: int, *purpose: int | str) -> int:
    """A seed of its own for one purpose, such as `derive(seed, "sweep", 3)`."""
    text = " ".join(map(str, (seed, *purpose)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little", signed=True)


@inner
def mix(seed: int, value: int) -> int:
    """64 well-mixed bits, as a signed integer: the output function of SplitMix64, one-to-one in `value`."""
    bits = np.uint64(seed) + (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inner
def uniform(seed: int, value: int) -> float:
    """A number in [0, 1)."""
    return (mix(seed, value) & (2**53 - 1)) * 2.0**-53


@inner
def below(seed: int, value: int, bound: int) -> int:
    """A whole number in [0, bound)."""
    return int(uniform(seed, value) * bound)


@kernel
def uniforms(seed: int, values: Ints) -> Floats:
    """`uniform` of each value."""
    drawn = np.empty(len(values))
    for i in range(len(values)):
        drawn[i] = uniform(seed, values[i])
    return drawn


@kernel
def hash_texts(seed: int, text: Ints, starts: Ints) -> Ints:
    """64 bits for each run of bytes from one of `starts` up to the next."""
    hashes = np.empty(len(starts) - 1, np.int64)
    for i in range(len(hashes)):
        state = mix(seed, starts[i + 1] - starts[i])
        for start in range(starts[i], starts[i + 1], 7):
            word = 0
            for position in range(start, min(start + 7, starts[i + 1])):
                word = word << 8 | np.int64(text[position])  # type: ignore[assignment]
            state = mix(state, word)
        hashes[i] = state
    return hashes
