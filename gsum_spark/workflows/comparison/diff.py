"""Two summaries, block by block."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable, EngineTable
from gsum_spark.graph.ids import Numbering, plain_ids
from gsum_spark.graph.sides import published
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.manifest import Manifest
from gsum_spark.storage.output import page_output
from gsum_spark.summary.matching import Flows
from gsum_spark.summary.stored import UNSTORED, Summary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage
from gsum_spark.workflows.comparison.changes import Matching
from gsum_spark.workflows.comparison.densities import Pairs
from gsum_spark.workflows.comparison.sentences import drift_words

_MOST_SUPEREDGES = 20_000_000  # of each summary; the driver needs about 3 GB for so many


def require_comparable(name: str, manifest: Manifest) -> None:
    if manifest["method"] == "lossless":
        raise InputError(f"{name} is lossless, and its supernodes are too fine to match. Compare summaries in blocks.")
    if (rows := manifest["tables"]["superedges"]) > _MOST_SUPEREDGES:
        raise InputError(f"{name} has {rows:,} superedges, and diff takes {_MOST_SUPEREDGES:,}. Use a smaller --k.")


def _facts(summary: Summary) -> dict[str, Any]:
    keys = {key: summary.manifest.get(key) for key in ("date", "method", "nodes", "edges", "supernodes")}
    return {"path": None if summary._name == UNSTORED else summary._name, **keys}


def _moved_rows(numbering: Numbering, before: Ints, matching: Matching, rows: pa.Table) -> pa.Table:
    old, new = before[numbering.find(plain_ids(rows["id"]))], rows["supernode"].to_numpy()
    moved = (old >= 0) & (matching.heirs[old] != new)
    return pa.table({"id": rows["id"], "old": matching.old_names[old], "new": matching.new_names[new]}).filter(moved)


class Diff:
    """What `diff` returns. docs/scheduled-runs.md explains the drift, and lists the keys of `to_dict`."""

    def __init__(self, old: Summary, new: Summary) -> None:
        for summary in (old, new):
            require_comparable(summary._name, summary.manifest)
        then, now = old._contents, new._contents
        for kind in ("directed", "bipartite"):
            if getattr(then, kind) != getattr(now, kind):
                raise InputError(
                    f"Only one of {old._name} and {new._name} is of a {kind} graph. Read both graphs alike."
                )
        with stage("compare", {}):
            numbering, labels = now.members
            self._old, self._new, self._before = old, new, then.carried(numbering)
            sizes = then.by_supernode("size")[0], np.bincount(labels)
            self._matching = Matching(Flows.of(self._before, labels), sizes, (then.names, now.names))
            pairs = Pairs.of(then, now, self._matching)
            self._edge_drift, self._densities = pairs.drift, pairs.changes(self._matching, now.directed)
        counts, stays = self._matching.flows.nodes, self._matching.stays
        self._kept, self._moved = int(counts[stays].sum()), int(counts[~stays].sum())
        self._node_drift = self._moved / max(self._kept + self._moved, 1)

    def __repr__(self) -> str:
        return f"<Diff with a drift of {drift_words(self.drift)}>"

    def _repr_html_(self) -> str:
        from gsum_spark.report.page import framed

        return framed(self._page())

    @property
    def drift(self) -> float:
        """From 0 to 1: the share of nodes that changed block, or of edges between blocks that differ, if larger."""
        return max(self._node_drift, self._edge_drift)

    @property
    def moved(self) -> EngineTable:
        """One row for each node that changed block: its `id`, and the stable ids of its `old` and `new` block."""
        contents = self._new._contents
        parts = contents.scan("nodes", "id", "supernode")
        shared = parts.engine.share((contents.members.numbering, self._before, self._matching))
        rows = parts.map(lambda own: _moved_rows(*shared.value, own))
        kind = pa.int64() if contents.members.numbering.nodes is None else pa.string()
        table = ComputedTable(rows, pa.schema({"id": kind, "old": pa.int64(), "new": pa.int64()}), self._moved)
        return published(table, contents.manifest["integer_ids"], ("id",), "id") if contents.bipartite else table

    def to_dict(self) -> dict[str, Any]:
        """All that changed, as `gsum diff --json` prints it."""
        matching, manifests = self._matching, (self._old.manifest, self._new.manifest)
        others = {"added": int(matching.added.sum()), "removed": int(matching.removed.sum())}
        return {
            "old": _facts(self._old),
            "new": _facts(self._new),
            **{key: all(manifest[key] for manifest in manifests) for key in ("directed", "weighted")},
            "drift": self.drift,
            "node_drift": self._node_drift,
            "edge_drift": self._edge_drift,
            "nodes": {"kept": self._kept, "moved": self._moved, **others},
            "splits": matching.splits(),
            "merges": matching.merges(),
            "appeared": matching.appeared(),
            "vanished": matching.vanished(),
            "grew": matching.resized(1),
            "shrank": matching.resized(-1),
            "densities": list(map(dict, self._densities)),
            "moves": matching.moves(),
            "matched": matching.matched(),
        }

    def _page(self) -> bytes:
        from gsum_spark.workflows.comparison.diff_page import diff_page

        return diff_page(self.to_dict(), self._matching)

    def report(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the changes as one `.html` file."""
        page_output(self._new._engine, os.fspath(path), overwrite).write([self._page()])
