"""Randomness as a hash of seed, round and node, so that a retried or moved task gives the same answer."""

import hashlib

import numpy as np

from gsum_spark.support.arrays import Floats, Ints, places_in
from gsum_spark.support.compiled import inner, kernel


def derive(seed: int, *purpose: int | str) -> int:
    """Return a separate seed for one purpose, such as `derive(seed, "sweep", 3)`."""
    text = " ".join(map(str, (seed, *purpose)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little", signed=True)


@inner
def mix(seed: int, value: int) -> int:
    """Hash to a signed 64-bit integer, by the output function of SplitMix64. It is one-to-one in `value`."""
    bits = np.uint64(seed) + (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ (bits >> np.uint64(31)))  # type: ignore[return-value]


@inner
def uniform(seed: int, value: int) -> float:
    """Hash to a number in [0, 1)."""
    return (mix(seed, value) & (2**53 - 1)) * 2.0**-53


@inner
def below(seed: int, value: int, bound: int) -> int:
    """Hash to a whole number in [0, bound)."""
    return int(uniform(seed, value) * bound)


@kernel
def uniforms(seed: int, values: Ints) -> Floats:
    """Apply `uniform` to each value."""
    drawn = np.empty(len(values))
    for i in range(len(values)):
        drawn[i] = uniform(seed, values[i])
    return drawn


def uniforms_in(seed: int, nodes: slice) -> Floats:
    """Apply `uniform` to each of a range of nodes."""
    return uniforms(seed, places_in(nodes))


@kernel
def mix_in(hashes: Ints, values: Ints) -> None:
    """Change each hash so that it depends on its value too."""
    for i in range(len(hashes)):
        hashes[i] = mix(hashes[i], values[i])


@kernel
def hash_texts(seed: int, text: Ints, starts: Ints) -> Ints:
    """Hash each text to 64 bits. Text i is the bytes from `starts[i]` up to `starts[i + 1]`."""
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
