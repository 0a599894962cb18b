"""Ids that spell one thing in two ways: 10 and 10.0, 200000 and 2e+05, or a letter with its accent joined or apart."""

import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.support.arrays import Flags

_WITH_ZEROS = r"^(0|-?[1-9][0-9]*)\.0*$"  # 007.0 is left alone, as 007 is
_WITH_EXPONENT = r"^-?[0-9](\.[0-9]+)?[eE][+-]?[0-9]{1,2}$"
_MAY_DIFFER = r"^-?[0-9][0-9]*[.eE]|[\xcc-\xf4]"  # nothing below U+0300 changes in NFC


def _where(ids: pa.Array, pattern: str, change: Callable[[pa.Array], pa.Array]) -> pa.Array:
    chosen = pc.match_substring_regex(ids.cast(pa.large_binary()), pattern).fill_null(False)
    return pc.replace_with_mask(ids, chosen, change(ids.filter(chosen))) if chosen.true_count else ids


def _without_exponents(ids: pa.Array) -> pa.Array:
    numbers = ids.cast(pa.float64()).to_numpy()
    exact = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53)
    return pc.if_else(exact, pa.array(np.where(exact, numbers, 0).astype(np.int64)).cast(ids.type), ids)


def _composed(ids: pa.Array) -> pa.Array:
    """Return ids in NFC. Arrow's `utf8_normalize` only takes letters apart, and never joins them."""
    joined = pc.binary_join(pa.LargeListArray.from_arrays([0, len(ids)], ids), pa.scalar("\n", ids.type))[0].as_py()
    if unicodedata.is_normalized("NFC", joined):
        return ids
    return pa.array([unicodedata.normalize("NFC", own) for own in ids.to_pylist()], ids.type)


def _respelled(ids: pa.Array) -> pa.Array:
    ids = _where(ids, _WITH_ZEROS, lambda own: pc.replace_substring_regex(own, r"\.0*$", ""))
    return _where(_where(ids, _WITH_EXPONENT, _without_exponents), r"[\xcc-\xf4]", _composed)


def normal_form(ids: pa.Array) -> pa.Array:
    """Return ids with whole numbers as plain digits, and other text in Unicode's NFC. Integers stay as they are."""
    return _where(ids.cast(pa.large_string()), _MAY_DIFFER, _respelled) if _is_text(ids) else ids


def _is_text(ids: pa.Array) -> bool:
    return ids.type in (pa.string(), pa.large_string())


class Respellings(NamedTuple):
    """How many ids are another id in a second spelling, and the least such pair."""

    ids: int = 0
    example: tuple[str, str] | None = None

    @classmethod
    def among(cls, ids: pa.Array, is_known: Callable[[pa.Array], Flags]) -> "Respellings":
        """Search distinct ids. `is_known` says which of some normal forms are ids too."""
        normal = normal_form(ids)
        if not _is_text(ids) or not (odd := np.asarray(pc.not_equal(ids, normal))).any():
            return cls()
        ids, normal = ids.filter(odd), normal.filter(odd)
        firsts = pc.index_in(normal, normal).to_numpy()
        known = is_known(normal)
        if not len(respelled := np.flatnonzero(known | (firsts < np.arange(len(ids))))):
            return cls()
        at = int(respelled[pc.sort_indices(ids.take(respelled))[0].as_py()])
        return cls(len(respelled), (ids[at].as_py(), (normal[at] if known[at] else ids[firsts[at]]).as_py()))

    @classmethod
    def total(cls, parts: list["Respellings"]) -> "Respellings":
        return cls(sum(own.ids for own in parts), min((own.example for own in parts if own.example), default=None))

    def warning(self) -> str:
        odd, usual = self.example or ("", "")
        as_text = (
            f"{usual!r} and {odd!r}" if odd.isascii() else f"{usual!a} and {odd!a}, two Unicode forms of {usual!r},"
        )
        more = (
            f", and so are {self.ids - 1:,} more such pairs"
            if self.ids > 2
            else ", as is one more such pair" * (self.ids - 1)
        )
        return f"The ids {as_text} are taken as two nodes{more}. --normalize-ids joins them."
