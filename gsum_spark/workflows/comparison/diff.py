"""Two summaries, block by block."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.graph.ids import Numbering, plain_ids, with_user_ids
from gsum_spark.summary.flows import Flows
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import Alert, InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.workflows.comparison.matching import MatchedPairs, Matching, weighted_alike

_MAX_SUPEREDGES = 20_000_000  # of each summary; the driver needs about 3 GB for so many


def require_drift_limit(fail_above: float | None) -> None:
    if fail_above is not None and not 0 <= fail_above <= 1:
        raise InputError(f"--fail-above is a drift, from 0 to 1, not {fail_above:g}. For 5%, write 0.05.")


def check_drift(drift: float | None, fail_above: float | None) -> None:
    """Raise an Alert if there is a drift and it is above the limit."""
    if drift is not None and fail_above is not None and drift > fail_above:
        raise Alert(f"The drift, {drift:.3g}, is above {fail_above:g}.")


def require_comparable(summary: StoredSummary) -> None:
    name, manifest = summary.name, summary.manifest
    if summary.lossless:
        raise InputError(f"{name} is lossless, and its supernodes are too fine to match. Compare summaries in blocks.")
    if (rows := manifest["tables"]["superedges"]) > _MAX_SUPEREDGES:
        raise InputError(f"{name} has {rows:,} superedges, and diff takes {_MAX_SUPEREDGES:,}. Use a smaller --k.")


def _facts(summary: StoredSummary) -> dict[str, Any]:
    keys = {key: summary.manifest.get(key) for key in ("date", "method", "nodes", "edges", "supernodes")}
    return {"path": summary.path, **keys, "level": summary.manifest.get("level", 0)}


def _moved_rows(numbering: Numbering, before: Ints, matching: Matching, rows: pa.Table) -> pa.Table:
    old, new = before[numbering.find(plain_ids(rows["id"]))], rows["supernode"].to_numpy()
    moved = (old >= 0) & (matching.successors[old] != new)
    columns = {"id": rows["id"], "old": matching.old_names[old], "new": matching.new_names[new]}
    return pa.table(columns | ({"name": rows["name"]} if "name" in rows.column_names else {})).filter(moved)


class Comparison:
    """Two lossy summaries with their blocks matched. The public `Diff` wraps it."""

    def __init__(self, old: StoredSummary, new: StoredSummary) -> None:
        for summary in (old, new):
            require_comparable(summary)
        then, now = old.contents, new.contents
        for kind in ("directed", "bipartite"):
            if getattr(then, kind) != getattr(now, kind):
                raise InputError(f"Only one of {old.name} and {new.name} is of a {kind} graph. Read both graphs alike.")
        if then.manifest["weighted"] and now.manifest["weighted"] and not weighted_alike(then, now):
            notice("Only one of the two summaries has logarithms as weights, so their edges are compared.")
        with stage("compare", {}):
            numbering, labels = now.members
            self._old, self.new, self._before = old, new, then.node_column_for(numbering)
            sizes = then.by_supernode("size")[0], np.bincount(labels)
            self._matching = Matching(Flows.of(self._before, labels), sizes, (then.names, now.names))
            pairs = MatchedPairs.of(then, now, self._matching)
            self._edge_drift, self._densities = pairs.drift, pairs.changes(self._matching, now.directed)
        counts, stays = self._matching.flows.nodes, self._matching.stays
        self._kept, self._moved = int(counts[stays].sum()), int(counts[~stays].sum())
        self._node_drift = self._moved / max(self._kept + self._moved, 1)

    @property
    def drift(self) -> float:
        """From 0 to 1: the share of nodes that changed block, or of edges between blocks that differ, if larger."""
        return max(self._node_drift, self._edge_drift)

    @property
    def moved(self) -> EngineTable:
        """One row for each node that changed block: its `id`, and the stable ids of its `old` and `new` block."""
        contents = self.new.contents
        names = {"name": pa.string()} if "name" in contents.manifest["options"] else {}
        parts = contents.scan("nodes", "id", "supernode", *names)
        shared = parts.engine.share((contents.members.numbering, self._before, self._matching))
        rows = parts.map(lambda own: _moved_rows(*shared.value, own))
        kind = pa.int64() if contents.members.numbering.nodes is None else pa.string()
        table = ComputedTable(rows, pa.schema({"id": kind, "old": pa.int64(), "new": pa.int64()} | names), self._moved)
        return with_user_ids(table, contents.manifest["integer_ids"], ("id",), "id") if contents.bipartite else table

    def to_dict(self) -> dict[str, Any]:
        """Return all that changed, as `gsum diff --json` prints it."""
        matching = self._matching
        others = {"added": int(matching.added.sum()), "removed": int(matching.removed.sum())}
        return {
            "old": _facts(self._old),
            "new": _facts(self.new),
            "directed": self.new.contents.directed,
            "weighted": weighted_alike(self._old.contents, self.new.contents),
            "drift": self.drift,
            "node_drift": self._node_drift,
            "edge_drift": self._edge_drift,
            "nodes": {"kept": self._kept, "moved": self._moved, **others},
            "splits": matching.splits(),
            "merges": matching.merges(),
            "sizes": matching.whole_sizes(),
            "appeared": matching.appeared(),
            "vanished": matching.vanished(),
            "grew": matching.resized(1),
            "shrank": matching.resized(-1),
            "densities": list(map(dict, self._densities)),
            "moves": matching.moves(),
            "matched": matching.matched(),
        }

    def page(self) -> bytes:
        """Return the changes as HTML."""
        from gsum_spark.workflows.comparison.page import diff_page

        return diff_page(self.to_dict(), self._old.contents, self.new.contents, self._before, self._matching)
