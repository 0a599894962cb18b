"""What a fit takes over from an earlier summary: its blocks, and their stable ids."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gsum_spark.arrays import Ints
from gsum_spark.blocks.options import MOST_K, Blocks, recorded
from gsum_spark.errors import InputError
from gsum_spark.graph.named import NamedGraph
from gsum_spark.progress import notice
from gsum_spark.summary.checks import damaged
from gsum_spark.summary.contents import Contents
from gsum_spark.summary.matching import Flows
from gsum_spark.summary.stored import UNSTORED, Summary


def blocks_for(summary: Summary, graph: NamedGraph) -> Contents:
    """The summary's contents, if it has blocks that this graph's nodes could join."""
    contents = summary._contents
    require_blocks(summary)
    if contents.k > MOST_K:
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


def require_blocks(summary: Summary) -> None:
    if (method := summary.manifest["method"]) != "blocks":
        raise InputError(f"{summary._name} was made by --method {method}, and has no block model. Name one that has.")


def fresh_lineage(k: int) -> tuple[Ints, dict[str, Any]]:
    """Each block's stable id, and what the manifest says of them."""
    return np.arange(k), {"next_stable_id": k, "previous": None}


class Previous(NamedTuple):
    contents: Contents
    labels: Ints  # by node of the new graph: its earlier block, or ASIDE

    @classmethod
    def of(cls, summary: Summary, graph: NamedGraph) -> "Previous":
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

    def lineage(self, labels: Ints, sizes: Ints) -> tuple[Ints, dict[str, Any]]:
        """As `fresh_lineage`. A block that continues an earlier one has its id, and any other a new one."""
        manifest, names = self.contents.manifest, self.contents.names
        forebears = Flows.of(self.labels, labels).forebears(self.contents.by_supernode("size")[0], sizes)
        first, new, known = (
            max(manifest.get("next_stable_id", 0), int(names.max()) + 1),
            forebears < 0,
            self.labels >= 0,
        )
        told = {
            "path": None if self.contents.source == UNSTORED else self.contents.source,
            "known_nodes": int(known.sum()),
            "kept_nodes": int((forebears[labels] == self.labels)[known].sum()),
            "kept_blocks": int((~new).sum()),
            "ended_blocks": len(names) - int((~new).sum()),
        }
        stable_ids = np.where(new, first + np.cumsum(new) - 1, names[forebears])
        return stable_ids, {"next_stable_id": first + int(new.sum()), "previous": told}
