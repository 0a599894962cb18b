"""Short names for groups: from what sets them apart, or else from their best-known members."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.ids import TEXT
from gsum_spark.io.values import NUMBER, clipped, matches
from gsum_spark.methods.describing.attributes import Attribute
from gsum_spark.support.arrays import Ints

_TRAITS, _MEMBERS = 2, 2  # in a name
_MAX_CHARACTERS = 40  # of a value or a member's name
_YES, _NO = "^(?i:true|yes)$", "^(?i:false|no)$"


def joined(*parts: str | pa.Array) -> pa.Array:
    """Join texts row by row. A row with a null is null."""
    columns = (pa.scalar(own, TEXT) if isinstance(own, str) else own.cast(TEXT) for own in (*parts, ""))
    return pc.binary_join_element_wise(*columns)


def in_a_name(text: pa.Array) -> pa.Array:
    """Cut texts to the length that a part of a name may have."""
    return clipped(text.cast(TEXT), _MAX_CHARACTERS, "..")


def _first_of_each(words: pa.Array, groups: Ints, count: int, most: int) -> pa.Array:
    """List the first words of each of `count` groups, which are sorted. A group without any gets null."""
    kept = np.arange(len(groups)) - np.searchsorted(groups, groups) < most
    offsets = np.searchsorted(groups[kept], np.arange(count + 1))
    lists = pa.LargeListArray.from_arrays(offsets, words.filter(kept), mask=pa.array(np.diff(offsets) == 0))
    return pc.binary_join(lists, pa.scalar(", ", TEXT))


def trait_words(traits: pa.Table, attributes: list[Attribute], groups: int) -> pa.Array:
    """Return the strongest traits of each of so many groups, or null. One that under half have is given its share."""
    order = [("group", "ascending"), ("divergence", "descending"), ("attribute", "ascending"), ("value", "ascending")]
    traits = traits.sort_by(order)
    numbers, shares = traits["attribute"].to_numpy(), traits["share"].to_numpy()
    titles, values = (
        pa.array([own.title for own in attributes], TEXT).take(numbers),
        in_a_name(traits["value"].combine_chunks()),
    )
    is_number = np.array([own.quartiles is not None for own in attributes])[numbers]
    ways = [
        (is_number & matches(values, "^0$"), joined("low ", titles)),
        (is_number, joined("high ", titles)),
        (matches(values, _YES), titles),
        (matches(values, _NO), joined("not ", titles)),
        (matches(values, f"{NUMBER}|^.$"), joined(titles, " ", values)),
    ]
    words = values
    for applies, own in reversed(ways):
        words = pc.if_else(applies, own, words)
    percents = pa.array((100 * shares).astype(np.int64))
    words = pc.if_else((shares < 0.5) & ~is_number, joined(words, " ", percents, "%"), words)
    return _first_of_each(words, traits["group"].to_numpy(), groups, _TRAITS)


def group_names(traits: pa.Array, levels: Ints, leaders: pa.ListArray) -> pa.Array:
    """Name groups by their traits, with the first of their `leaders` where others of the level have the same.

    A group without traits is named by its leaders.
    """
    members = _first_of_each(
        in_a_name(leaders.flatten()), leaders.value_parent_indices().to_numpy(), len(leaders), _MEMBERS
    )
    codes = joined(pa.array(levels), " ", traits).dictionary_encode(null_encoding="encode").indices.to_numpy()
    told_apart = joined(traits, ": ", in_a_name(pc.list_element(leaders, 0)))
    return pc.coalesce(pc.if_else(np.bincount(codes)[codes] > 1, told_apart, traits), members).cast(pa.string())
