"""What a method provides. All else, from flags to reports and nightly runs, is built on this.

A method is a folder with a subclass of `Method`, and a line in `registry`. `gsum --help` imports the subclass and its
options, so these import what is heavy only when it is used.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from gsum_spark.support.text import counted, graph_words, percent

if TYPE_CHECKING:
    from gsum_spark.engine.table import ComputedTable
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.report.figures import Figures
    from gsum_spark.storage.manifest import Manifest
    from gsum_spark.summary.stored import RunSeries, StoredSummary
    from gsum_spark.support.text import Printout

Options = TypeVar("Options")


@dataclass(frozen=True)
class Request(Generic[Options]):
    """All that a method is given."""

    graph: NamedGraph  # cached; for a lossy method, it has an edge between two nodes
    options: Options
    seed: int
    series: RunSeries  # the earlier runs, for a method with the option `previous`
    seconds: dict[str, float]  # the time of each stage, which the method adds to


@dataclass(frozen=True)
class Result:
    """All that a method gives back. The facts of the graph and of the run, names, profiles and layers are added."""

    tables: dict[str, ComputedTable]  # as docs/formats.md has them; `nodes` has a piece for each shard
    options: dict[str, Any]  # as they were used, for the manifest
    metrics: dict[str, Any]
    keys: dict[str, Any]  # any other keys of the manifest
    graph: NamedGraph | None = None  # the graph, if the method read further inputs into it
    resolutions: Mapping[int, Result] = field(default_factory=dict)  # whole summaries that are stored within this one


class Method(ABC, Generic[Options]):
    """A way to summarize a graph."""

    name: ClassVar[str]  # for --method, and in manifests
    title: ClassVar[str]  # of its flags in --help
    options: type[Options]  # a frozen dataclass, whose fields are declared with `option` and become flags
    noun: ClassVar[str] = "supernode"
    nouns: ClassVar[str] = "supernodes"
    stages: ClassVar[Mapping[str, str]] = {}  # what the progress line says during each stage of its own
    # On the driver. It is below the traced slope of its peak, so that no graph is refused that might fit.
    bytes_per_node: ClassVar[int]
    exact: ClassVar[bool] = False  # whether its summaries give the graph back; weights must then be whole numbers
    classifies: ClassVar[bool] = False  # whether it implements `classify`
    counts_rows: ClassVar[bool] = False  # whether it only adds up rows, so that loops and negative weights count too

    def node_columns(self, options: Options) -> tuple[str, ...]:
        """Return the columns of the list of nodes that it needs, as attributes or labels of the graph."""
        return ()

    @abstractmethod
    def summarize(self, request: Request[Options]) -> Result:
        """Summarize the graph. The same request gives the same tables on every engine."""

    @abstractmethod
    def sentences(self, manifest: Manifest) -> list[str]:
        """Return the lines that open the printout of a summary."""

    @abstractmethod
    def figures(self, manifest: Manifest) -> Figures:
        """Return what the report shows of this method's own measures."""

    def words(self, manifest: Manifest) -> tuple[str, str]:
        """Return what one and several of a summary's supernodes are called. Those of an upper level are groups."""
        return ("group", "groups") if manifest.get("level") else (self.noun, self.nouns)

    def opening(self, manifest: Manifest) -> list[str]:
        """Return the sentence on the size of a lossy summary, and one on which upper level it is."""
        groups, pairs = counted(manifest["supernodes"], *self.words(manifest)), manifest["tables"]["superedges"]
        lines = [f"{graph_words(manifest)}, in {groups} with {counted(pairs, 'superedge')}."]
        if level := manifest.get("level"):
            finest = counted(manifest["finest_supernodes"], self.noun, self.nouns)
            lines.append(f"These are the groups on level {level} of a summary in {finest}.")
        return lines

    def doubt_sentence(self, manifest: Manifest) -> str:
        doubtful = manifest["metrics"]["doubtful_nodes"]
        amount = f"{counted(doubtful, 'node')} ({percent(doubtful / manifest['nodes'])})" if doubtful else "no node"
        return f"In doubt: {amount} with a margin under 1 bit."

    def since_previous(self, manifest: Manifest) -> list[str]:
        """Return the sentence on what changed since the previous summary, if there was one."""
        if not (previous := manifest.get("previous")):
            return []
        kept, known = previous["kept_blocks"], previous["known_nodes"]
        how = "found again by a fresh fit" if previous.get("afresh") else "kept"
        return [
            f"Since {previous['path'] or 'the previous summary'}: {counted(kept, self.noun, self.nouns)} {how}, "
            f"{manifest['supernodes'] - kept:,} new and {previous['ended_blocks']:,} ended. "
            f"Of {counted(known, 'known node')}, {known - previous['kept_nodes']:,} changed {self.noun}."
        ]

    def largest(self, summary: StoredSummary, top: int) -> list[dict[str, Any]]:
        """Return the `top` largest supernodes, as `--json` prints them."""
        from gsum_spark.methods.largest import largest_supernodes

        return largest_supernodes(summary, top)

    def listing(self, manifest: Manifest, largest: list[dict[str, Any]]) -> Printout:
        """Return the part of the printout that lists what `largest` gave, which is not empty."""
        from gsum_spark.methods.largest import supernode_listing

        return supernode_listing(manifest, largest, *self.words(manifest))

    def appendix(self, manifest: Manifest) -> Printout:
        """Return what ends the printout."""
        return []

    def classify(self, summary: StoredSummary, graph: NamedGraph) -> tuple[ComputedTable, dict[str, Any]]:
        """Place the new nodes of a cached graph. Return a row for each node, and the counts that are printed."""
        raise NotImplementedError
