"""The k-summary method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.methods.ksummary.options import KSummary, KSummaryLimits
from gsum_spark.report.figures import Figures, ranked_bars
from gsum_spark.support.text import counted, graph_words, percent

if TYPE_CHECKING:
    from gsum_spark.storage.manifest import Manifest

_TERMS = {
    "Error": "How far the adjacency matrix lies from one in which each pair has the density of its supernodes.",
    "Explained": "How much of the squared error of a summary without edges this one removes.",
    "Route": "One of the algorithms that were tried.",
}


class KSummaryMethod(Method[KSummary]):
    name, title, options = "ksummary", "K-summary", KSummary
    bytes_per_node, limits = 30, KSummaryLimits()
    stages: ClassVar[Mapping[str, str]] = {
        "merge": "Merging nodes",
        "cluster": "Clustering sketches",
        "judge": "Comparing errors",
    }

    def summarize(self, request: Request[KSummary]) -> Result:
        from gsum_spark.methods.ksummary.summarize import summarize_k

        return summarize_k(request, self.limits)

    def sentences(self, manifest: Manifest) -> list[str]:
        metrics, superedges = manifest["metrics"], counted(manifest["tables"]["superedges"], "superedge")
        error, empty = metrics["l2_stored_per_node"], metrics["l2_empty_per_node"]
        told = [
            f"{graph_words(manifest)}, in {counted(manifest['supernodes'], 'supernode')} with {superedges}.",
            f"Error: l2 / n is {error:.4g}, where an empty summary has {empty:.4g}. "
            f"It explains {percent(1 - (error / empty) ** 2)} of the squared weight of the edges.",
            f"Size: {metrics['bits']:,.0f} bits, {percent(metrics['bits'] / metrics['graph_bits'])} of the graph's.",
        ]
        if dropped := manifest["superedges_dropped"]:
            told[-1] += f" Dropped {counted(dropped, 'superedge')} to fit the budget."
        if metrics["judged_by"] != "l2":
            name = "l1 error" if metrics["judged_by"] == "l1" else "cut-norm error, estimated from below,"
            told[1] += f" The {name} is {metrics['route_errors'][metrics['route']]:,.6g}."
        return told

    def figures(self, manifest: Manifest) -> Figures:
        metrics, norm = manifest["metrics"], manifest["metrics"]["judged_by"]
        error, empty = metrics["l2_stored_per_node"], metrics["l2_empty_per_node"]
        tiles = [
            (percent(1 - (error / empty) ** 2), "of the squared weight explained"),
            (percent(metrics["bits"] / metrics["graph_bits"]), "of the graph's bits"),
        ]
        keeps = "The summary keeps each node's supernode, and the density between each two supernodes."
        if dropped := manifest["superedges_dropped"]:
            keeps += f" To fit the budget, it dropped {counted(dropped, 'superedge')}."
        errors = metrics["route_errors"] | ({"an empty summary": empty * manifest["nodes"]} if norm == "l2" else {})
        kept, ranked = metrics["route"], dict(sorted(errors.items(), key=lambda route: route[1]))
        plot = ranked_bars(ranked, kept, f"Error in the {norm} norm")
        caption = f"Each route makes a summary of this size. That by {kept} has the least error, and was kept."
        return Figures(keeps, tiles, "Error by route", caption, plot, terms=_TERMS, with_partners=True)
