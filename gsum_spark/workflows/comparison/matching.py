"""The blocks of two summaries, matched: which split, merged, came, went or resized, and how their edges changed."""

from typing import Any, NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Rows
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.summary.contents import Contents
from gsum_spark.summary.flows import Flows
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by

Change = dict[str, Any]

MAX_PAIRS = 1000  # of blocks, in a list of changes
_RESIZED, _FEWEST_NODES = 0.1, 3  # a smaller share of a block, or fewer nodes, are not worth telling


class Matching:
    """Arrays go by supernode. Changes name blocks as people know them."""

    def __init__(self, flows: Flows, sizes: tuple[Ints, Ints], names: tuple[Ints, Ints]) -> None:
        self.flows, (self.old_sizes, self.new_sizes), (self.old_names, self.new_names) = flows, sizes, names
        self.forebears = flows.forebears(*sizes)
        self.heirs = np.full(len(self.old_sizes), -1)
        self.heirs[self.forebears[self.forebears >= 0]] = np.flatnonzero(self.forebears >= 0)
        self.stays = self.heirs[flows.old] == flows.new
        self.added = self.new_sizes - np.bincount(flows.new, flows.nodes, len(self.new_sizes)).astype(np.int64)
        self.removed = self.old_sizes - np.bincount(flows.old, flows.nodes, len(self.old_sizes)).astype(np.int64)
        # Flows that are most of a block without a match: where it split off from, or what it merged into.
        self._splits = self._telling(flows.new, self.new_sizes, self.forebears, flows.old)
        self._merges = self._telling(flows.old, self.old_sizes, self.heirs, flows.new)

    def _telling(self, parts: Ints, sizes: Ints, matches: Ints, wholes: Ints) -> Flags:
        largest = np.isin(np.arange(len(parts)), self.flows.largest(parts))
        mostly = largest & (2 * self.flows.nodes >= sizes[parts]) & (matches[parts] < 0)
        return np.asarray(mostly & (np.bincount(wholes, mostly | self.stays)[wholes] > 1))

    @property
    def steady(self) -> Ints:
        """The old blocks that go on, and have no part in a split or a merge."""
        taking = np.isin(self.heirs, self.flows.new[self._merges])
        return np.setdiff1d(np.flatnonzero((self.heirs >= 0) & ~taking), self.flows.old[self._splits])

    def matched(self) -> list[Change]:
        old, new, nodes = (column[self.stays] for column in self.flows)
        columns = {"old": self.old_names[old], "new": self.new_names[new], "shared": nodes}
        return rows_of(columns | {"old_size": self.old_sizes[old], "new_size": self.new_sizes[new]})

    def _grouped(self, telling: Flags, by: Ints, other: Ints, key: str) -> list[Change]:
        """One change for each block with a telling flow, which lists the other ends of those, and its match."""
        chosen = (telling | self.stays) & np.isin(by, by[telling])
        names, other_names = (self.old_names, self.new_names)[:: 1 if by is self.flows.old else -1]
        changes: dict[int, Change] = {}
        for at in np.flatnonzero(chosen)[np.argsort(-self.flows.nodes[chosen], kind="stable")].tolist():
            change = changes.setdefault(by[at], {"block": int(names[by[at]]), key: [], "nodes": []})
            change[key].append(int(other_names[other[at]]))
            change["nodes"].append(int(self.flows.nodes[at]))
        return list(changes.values())

    def splits(self) -> list[Change]:
        return self._grouped(self._splits, self.flows.old, self.flows.new, "into")

    def merges(self) -> list[Change]:
        return self._grouped(self._merges, self.flows.new, self.flows.old, "from")

    def appeared(self) -> list[Change]:
        new = np.setdiff1d(np.flatnonzero(self.forebears < 0), self.flows.new[self._splits | self._merges])
        return rows_of({"block": self.new_names[new], "size": self.new_sizes[new], "added": self.added[new]}, "size")

    def vanished(self) -> list[Change]:
        old = np.setdiff1d(np.flatnonzero(self.heirs < 0), self.flows.old[self._splits | self._merges])
        columns = {"block": self.old_names[old], "size": self.old_sizes[old], "removed": self.removed[old]}
        return rows_of(columns, "size")

    def resized(self, sign: int) -> list[Change]:
        before, after = self.old_sizes[self.steady], self.new_sizes[self.heirs[self.steady]]
        columns = {"block": self.new_names[self.heirs[self.steady]], "old_size": before, "new_size": after}
        columns["by"] = sign * (after - before)
        telling = columns["by"] >= np.maximum(_RESIZED * before, _FEWEST_NODES)
        return rows_of({name: column[telling] for name, column in columns.items()}, "by")

    def moves(self) -> list[Change]:
        """Flows between blocks that both go on, which no split or merge tells of."""
        old, new, nodes = self.flows
        telling = ~self.stays & (self.heirs[old] >= 0) & (self.forebears[new] >= 0)
        columns = {"from": self.old_names[old[telling]], "to": self.new_names[new[telling]], "nodes": nodes[telling]}
        return rows_of(columns, "nodes", MAX_PAIRS)


def rows_of(columns: dict[str, Any], largest: str | None = None, most: int | None = None) -> list[Change]:
    order = slice(None) if largest is None else np.argsort(-columns[largest], kind="stable")[:most]
    values = (column[order].tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


_MIN_RATIO = 1.25
_MIN_DEVIATIONS, _FEWEST_EDGES = 4.0, 10  # chance gives that in one pair of 16,000


class MatchedPairs(NamedTuple):
    """Every pair of blocks that is linked in either summary. An old block without an heir has a number past the new."""

    src: Ints
    dst: Ints
    before: Floats
    after: Floats
    unit: float  # the weight of a usual edge

    @classmethod
    def of(cls, old: Contents, new: Contents, matching: Matching) -> "MatchedPairs":
        weighted = old.manifest["weighted"] and new.manifest["weighted"]
        then, now = (
            Rows(*map(np.concatenate, zip(*own.superedges(weighted).gather(), strict=True))) for own in (old, new)
        )
        numbers = np.where(matching.heirs >= 0, matching.heirs, new.k + np.arange(old.k))
        src, dst = np.append(numbers[then.src], now.src), np.append(numbers[then.dst], now.dst)
        if not new.directed:
            src, dst = np.minimum(src, dst), np.maximum(src, dst)
        keys, position = np.unique(src << 31 | dst, return_inverse=True)
        before = sums_by(position[: len(then.src)], then.weights, len(keys))
        after = sums_by(position[len(then.src) :], now.weights, len(keys))
        unit = (before.sum() + after.sum()) / (old.manifest["edges"] + new.manifest["edges"]) if weighted else 1.0
        return cls(keys >> 31, keys & (2**31 - 1), before, after, float(unit) or 1.0)

    @property
    def drift(self) -> float:
        """The Bray-Curtis dissimilarity of the two supergraphs."""
        return float(np.abs(self.after - self.before).sum() / ((self.after + self.before).sum() or 1))

    def changes(self, matching: Matching, directed: bool) -> list[Change]:
        """Between steady blocks, where they are large and more than chance. The surest come first."""
        steady = matching.heirs[matching.steady]
        among = np.isin(self.src, steady) & np.isin(self.dst, steady)
        src, dst, before, after = self.src[among], self.dst[among], self.before[among], self.after[among]
        cells = [
            np.maximum(
                possible_pairs(matching.old_sizes, matching.forebears[src], matching.forebears[dst], directed), 1
            ),
            np.maximum(possible_pairs(matching.new_sizes, src, dst, directed), 1),
        ]
        then, now, pooled = before / cells[0], after / cells[1], (before + after) / (cells[0] + cells[1])
        deviations = np.abs(now - then) / np.sqrt(
            np.maximum(self.unit * pooled * (1 / cells[0] + 1 / cells[1]), 1e-300)
        )
        telling = (deviations >= _MIN_DEVIATIONS) & (np.maximum(before, after) >= _FEWEST_EDGES * self.unit)
        telling &= np.maximum(then, now) >= _MIN_RATIO * np.minimum(then, now)
        columns = {"src": matching.new_names[src], "dst": matching.new_names[dst], "old_density": then}
        columns |= {"new_density": now, "deviations": deviations.round(1)}
        return rows_of({name: column[telling] for name, column in columns.items()}, "deviations", MAX_PAIRS)
