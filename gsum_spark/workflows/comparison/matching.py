"""The blocks of two summaries, matched: which split, merged, came, went or resized, and how their edges changed."""

from typing import Any, NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import EdgeArrays
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.summary.contents import SummaryContents
from gsum_spark.summary.flows import Flows
from gsum_spark.support.arrays import Flags, Floats, Ints, sums_by

Change = dict[str, Any]

MAX_PAIRS = 1000  # of blocks, in a list of changes
_RESIZED, _FEWEST_NODES = 0.1, 3  # a smaller share of a block, or fewer nodes, are not worth reporting


class Matching:
    """Which old block goes on as which new one. Arrays are indexed by supernode; changes name blocks by stable id."""

    def __init__(self, flows: Flows, sizes: tuple[Ints, Ints], names: tuple[Ints, Ints]) -> None:
        self.flows, (self.old_sizes, self.new_sizes), (self.old_names, self.new_names) = flows, sizes, names
        self.predecessors = flows.predecessors(*sizes)
        self.successors = np.full(len(self.old_sizes), -1)
        self.successors[self.predecessors[self.predecessors >= 0]] = np.flatnonzero(self.predecessors >= 0)
        self.stays = self.successors[flows.old] == flows.new
        self.added = self.new_sizes - np.bincount(flows.new, flows.nodes, len(self.new_sizes)).astype(np.int64)
        self.removed = self.old_sizes - np.bincount(flows.old, flows.nodes, len(self.old_sizes)).astype(np.int64)
        # Flows that are most of a block without a match: where it split off from, or what it merged into.
        self._splits = self._most_of_unmatched(flows.new, self.new_sizes, self.predecessors, flows.old)
        self._merges = self._most_of_unmatched(flows.old, self.old_sizes, self.successors, flows.new)

    def _most_of_unmatched(self, parts: Ints, sizes: Ints, matches: Ints, wholes: Ints) -> Flags:
        """Mark the flows that hold most of an unmatched block, where the block at their other end has several."""
        largest = np.isin(np.arange(len(parts)), self.flows.largest(parts))
        mostly = largest & (2 * self.flows.nodes >= sizes[parts]) & (matches[parts] < 0)
        return np.asarray(mostly & (np.bincount(wholes, mostly | self.stays)[wholes] > 1))

    @property
    def steady(self) -> Ints:
        """The old blocks that go on, and have no part in a split or a merge."""
        taking = np.isin(self.successors, self.flows.new[self._merges])
        return np.setdiff1d(np.flatnonzero((self.successors >= 0) & ~taking), self.flows.old[self._splits])

    def matched(self) -> list[Change]:
        old, new, nodes = (column[self.stays] for column in self.flows)
        columns = {"old": self.old_names[old], "new": self.new_names[new], "shared": nodes}
        return rows_of(columns | {"old_size": self.old_sizes[old], "new_size": self.new_sizes[new]})

    def _grouped(self, marked: Flags, by: Ints, other: Ints, key: str) -> list[Change]:
        """Group the marked flows by their end `by`. A change lists their `other` ends, and the block's own match."""
        chosen = (marked | self.stays) & np.isin(by, by[marked])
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

    def whole_sizes(self) -> dict[str, list[Change]]:
        """List the sizes of the old blocks that split, and of the new ones that others merged into."""
        old, new = np.unique(self.flows.old[self._splits]), np.unique(self.flows.new[self._merges])
        return {
            "split": rows_of({"block": self.old_names[old], "size": self.old_sizes[old]}),
            "merged": rows_of({"block": self.new_names[new], "size": self.new_sizes[new]}),
        }

    def appeared(self) -> list[Change]:
        new = np.setdiff1d(np.flatnonzero(self.predecessors < 0), self.flows.new[self._splits | self._merges])
        return rows_of({"block": self.new_names[new], "size": self.new_sizes[new], "added": self.added[new]}, "size")

    def vanished(self) -> list[Change]:
        old = np.setdiff1d(np.flatnonzero(self.successors < 0), self.flows.old[self._splits | self._merges])
        columns = {"block": self.old_names[old], "size": self.old_sizes[old], "removed": self.removed[old]}
        return rows_of(columns, "size")

    def resized(self, sign: int) -> list[Change]:
        before, after = self.old_sizes[self.steady], self.new_sizes[self.successors[self.steady]]
        columns = {"block": self.new_names[self.successors[self.steady]], "old_size": before, "new_size": after}
        columns["by"] = sign * (after - before)
        marked = columns["by"] >= np.maximum(_RESIZED * before, _FEWEST_NODES)
        return rows_of({name: column[marked] for name, column in columns.items()}, "by")

    def moves(self) -> list[Change]:
        """List the flows between blocks that both go on, which are no part of a split or a merge."""
        old, new, nodes = self.flows
        marked = ~self.stays & (self.successors[old] >= 0) & (self.predecessors[new] >= 0)
        columns = {"from": self.old_names[old[marked]], "to": self.new_names[new[marked]], "nodes": nodes[marked]}
        return rows_of(columns, "nodes", MAX_PAIRS)


def rows_of(columns: dict[str, Any], largest: str | None = None, most: int | None = None) -> list[Change]:
    """Turn columns into rows. With `largest`, sort them down that column and keep the first `most`."""
    order = slice(None) if largest is None else np.argsort(-columns[largest], kind="stable")[:most]
    values = (column[order].tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


_MIN_RATIO = 1.25
_MIN_DEVIATIONS, _FEWEST_EDGES = 4.0, 10  # chance gives that in one pair of 16,000


def weighted_alike(old: SummaryContents, new: SummaryContents) -> bool:
    """Tell whether both summaries have weights on one scale. If not, they are compared by their edges."""
    logarithms = {str(own.manifest["options"].get("weight_as")).startswith("log") for own in (old, new)}
    return bool(old.manifest["weighted"] and new.manifest["weighted"] and len(logarithms) == 1)


class MatchedPairs(NamedTuple):
    """Every pair of blocks that is linked in either summary. Unmatched old blocks are numbered after the new."""

    src: Ints
    dst: Ints
    before: Floats
    after: Floats
    unit: float  # the weight of a usual edge

    @classmethod
    def of(cls, old: SummaryContents, new: SummaryContents, matching: Matching) -> "MatchedPairs":
        weighted = weighted_alike(old, new)
        then, now = (
            EdgeArrays(*map(np.concatenate, zip(*own.superedges(weighted).gather(), strict=True))) for own in (old, new)
        )
        numbers = np.where(matching.successors >= 0, matching.successors, new.k + np.arange(old.k))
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
        """List the changes of density between steady blocks that are large and beyond chance, the surest first."""
        steady = matching.successors[matching.steady]
        among = np.isin(self.src, steady) & np.isin(self.dst, steady)
        src, dst, before, after = self.src[among], self.dst[among], self.before[among], self.after[among]
        cells = [
            np.maximum(
                possible_pairs(matching.old_sizes, matching.predecessors[src], matching.predecessors[dst], directed), 1
            ),
            np.maximum(possible_pairs(matching.new_sizes, src, dst, directed), 1),
        ]
        then, now, pooled = before / cells[0], after / cells[1], (before + after) / (cells[0] + cells[1])
        deviations = np.abs(now - then) / np.sqrt(
            np.maximum(self.unit * pooled * (1 / cells[0] + 1 / cells[1]), 1e-300)
        )
        marked = (deviations >= _MIN_DEVIATIONS) & (np.maximum(before, after) >= _FEWEST_EDGES * self.unit)
        marked &= np.maximum(then, now) >= _MIN_RATIO * np.minimum(then, now)
        columns = {"src": matching.new_names[src], "dst": matching.new_names[dst], "old_density": then}
        columns |= {"new_density": now, "deviations": deviations.round(1)}
        return rows_of({name: column[marked] for name, column in columns.items()}, "deviations", MAX_PAIRS)
