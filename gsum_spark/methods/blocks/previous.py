"""What a fit takes over from an earlier summary: its blocks, and their stable ids."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.blocks.options import MAX_K, Blocks, recorded
from gsum_spark.summary.checks import damaged
from gsum_spark.summary.contents import Contents
from gsum_spark.summary.flows import Flows
from gsum_spark.summary.series import Series
from gsum_spark.summary.stored import UNSTORED, StoredSummary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice


def blocks_for(summary: StoredSummary, graph: NamedGraph) -> Contents:
    """The summary's contents, if it has blocks that this graph's nodes could join."""
    contents = summary.contents
    if contents.k > MAX_K:
        raise damaged(contents.source, "supernodes")
    for kind, other, stored, given in (
        ("directed", "undirected", contents.directed, graph.sharded.directed),
        ("bipartite", "no-bipartite", contents.bipartite, graph.bipartite),
    ):
        if stored != given:
            raise InputError(
                f"{contents.source} is of a graph that is {'not ' * given}{kind}, and this one is read as "
                f"{'not ' * stored}{kind}. Read it with --{kind if stored else other}."
            )
    return contents


class Previous(NamedTuple):
    contents: Contents
    labels: Ints  # by node of the new graph: its earlier block, or ASIDE

    @classmethod
    def of(cls, summary: StoredSummary, graph: NamedGraph) -> "Previous":
        contents = blocks_for(summary, graph)
        if contents.manifest["weighted"] != graph.weighted:
            notice(f"The previous summary was made with{'out' * graph.weighted} --weight, so expect blocks to change.")
        return cls(contents, contents.carried(graph.numbering()).astype(np.int16))

    def continuing(self, options: Blocks) -> Blocks:
        """With the earlier model, unless another is asked for."""
        chosen = options.model is not None or options.unknown is not None
        return options if chosen else replace(options, model=self.contents.manifest["options"].get("model"))

    def fitted_alike(self, fingerprint: str, options: Blocks) -> bool:
        """Whether it was fitted to the same links between the same ids, with the same options."""
        manifest = self.contents.manifest
        same_nodes = manifest["nodes"] == len(self.labels) and self.labels.min() >= 0
        same_options = all(
            manifest["options"].get(key) == own for key, own in recorded(options).items() if key != "unknown"
        )
        return bool(same_nodes and same_options and manifest.get("fingerprint") == fingerprint)

    def forebears(self, labels: Ints) -> Ints:
        """By new block, the earlier one that it continues, or -1."""
        return Flows.of(self.labels, labels).forebears(self.contents.by_supernode("size")[0], np.bincount(labels))


def name_blocks(
    graph: NamedGraph, labels: Ints, previous: Previous | None, series: Series
) -> tuple[Ints, dict[str, Any]]:
    """Each block's stable id, and what the manifest says of them.

    A block has the id of the one that it continues. A new one has that which an earlier try at this run gave it, since
    later runs may know it so; or else the next that is unused.
    """
    taken: Ints = np.empty(0, np.int64)
    names, first, told = np.full(labels.max() + 1, -1), series.next_stable_id, None
    if previous is not None:
        (contents, before), forebears = previous, previous.forebears(labels)
        names, taken = np.where(forebears >= 0, contents.names[forebears], -1), contents.names
        first = max(first, contents.manifest.get("next_stable_id", 0), int(taken.max()) + 1)
        told = {
            "path": None if contents.source == UNSTORED else contents.source,
            "known_nodes": int((before >= 0).sum()),
            "kept_nodes": int((forebears[labels] == before)[before >= 0].sum()),
            "kept_blocks": int((names >= 0).sum()),
            "ended_blocks": len(taken) - int((names >= 0).sum()),
        }
    if series.replaced is not None and (names < 0).any():
        tried = series.replaced.contents
        forebears = Previous(tried, tried.carried(graph.numbering())).forebears(labels)
        names = np.where(
            (names < 0) & (forebears >= 0) & ~np.isin(tried.names[forebears], taken), tried.names[forebears], names
        )
    new = names < 0
    return np.where(new, first + np.cumsum(new) - 1, names), {
        "next_stable_id": first + int(new.sum()),
        "previous": told,
    }
