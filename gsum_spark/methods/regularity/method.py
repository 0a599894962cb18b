"""The regularity method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.methods.regularity.options import Regularity
from gsum_spark.report.figures import GREY, Figures, chosen_point, line, plot_of
from gsum_spark.support.text import counted, graph_words, percent

if TYPE_CHECKING:
    from gsum_spark.storage.manifest import Manifest

_TERMS = {
    "Regular": "A pair of classes whose edges are spread as evenly as random ones, within the tolerance epsilon.",
    "Kept": "A pair that is dense enough for the reduced graph. The edges of the others count as noise.",
}


class RegularityMethod(Method[Regularity]):
    name, title, options = "regularity", "Regularity", Regularity
    noun, nouns = "class", "classes"
    bytes_per_node = 20
    stages: ClassVar[Mapping[str, str]] = {"groups": "Finding groups", "classes": "Refining classes"}

    def summarize(self, request: Request[Regularity]) -> Result:
        from gsum_spark.methods.regularity.summarize import summarize_regularity

        return summarize_regularity(request)

    def sentences(self, manifest: Manifest) -> list[str]:
        metrics, k, nodes = manifest["metrics"], manifest["supernodes"], manifest["nodes"]
        size = f"{nodes // k:,} or {counted(nodes // k + 1, 'node')}" if nodes % k else counted(nodes // k, "node")
        measure, amount = ("mean weight", "weight") if manifest["weighted"] else ("density", "edges")
        lines = [
            f"{graph_words(manifest)}, in {k:,} classes of {size}.",
            f"The partition is {'' if metrics['epsilon_regular'] else 'not '}{metrics['epsilon']:g}-regular: "
            f"{percent(metrics['irregular_share'])} of its pairs are irregular, and the insides of "
            f"{metrics['irregular_insides']:,} of its classes. Its index is {metrics['index']:.4g}.",
            f"The reduced graph keeps {counted(metrics['kept_superedges'], 'superedge')} of {measure} "
            f"{metrics['threshold']:.3g} and above, with {percent(metrics['kept_share'])} of the {amount}. "
            f"Its blow-up has {counted(metrics['blow_up_edges'], 'edge')}.",
        ]
        if not metrics["epsilon_regular"]:
            lines[1] += " A higher --max-k or --epsilon may give a regular one."
        if metrics["too_sparse"]:
            lines.append(
                f"The graph is too sparse for this to say much: {percent(1 - metrics['dense_share'])} of its "
                f"{amount} lie in pairs less dense than epsilon, which are regular whatever they hold. "
                "Use --method blocks."
            )
        elif metrics["groups"] == 1:
            lines.append("No structure stands out from chance, so any classes would do.")
        return lines

    def figures(self, manifest: Manifest) -> Figures:
        metrics, tried = manifest["metrics"], manifest["metrics"]["refinements"]
        measure, amount = ("mean weight", "weight") if manifest["weighted"] else ("density", "edges")
        only = "regular " * bool(manifest["options"].get("regular_only"))
        rule = (
            f"The reduced graph keeps the {only}pairs with a {measure} of {metrics['threshold']:.3g} or more, the "
            f"threshold: {counted(metrics['kept_superedges'], 'pair')}, counting those inside a class."
        )
        tiles = [
            (f"{metrics['threshold']:.3g}", f"threshold of {measure}"),
            (percent(metrics["irregular_share"]), f"of the pairs irregular, at epsilon {metrics['epsilon']:g}"),
            (percent(metrics["kept_share"]), f"of the {amount} in pairs that are kept"),
        ]
        keeps = (
            "The summary keeps classes of equal size. Its reduced graph has the dense pairs of classes, and takes the "
            "rest for noise."
        )
        if metrics["too_sparse"]:
            keeps += " This graph is too sparse for that to say much: use --method blocks."
        classes = [own["classes"] for own in tried]
        irregular = {"yaxis": "y2", "marker": {"color": GREY}, "line": {"dash": "dot"}}
        traces = [
            line(classes, [own["index"] for own in tried], "Index"),
            line(classes, [own["irregular_share"] for own in tried], "Irregular pairs", **irregular),
            chosen_point(metrics["classes"], metrics["index"], f"Chosen: {metrics['classes']:,} classes"),
        ]
        shares = {"overlaying": "y", "side": "right", "tickformat": ".0%", "range": [0, 1.05], "showgrid": False}
        apart = [count for count, finer in zip(classes, [*classes[1:], math.inf], strict=True) if finer > 1.3 * count]
        axis = {"title": "Classes", "type": "log", "tickvals": apart}
        plot = plot_of(
            traces, axis, {"title": "Index", "rangemode": "tozero"}, yaxis2=shares | {"automargin": True, "dtick": 0.25}
        )
        caption = "The index is the mean squared density. It rises while finer classes find more structure."
        if "edge_type" in manifest:  # the verdicts are on the edges of all types
            return Figures(keeps, tiles, "Index by refinement", caption, plot, terms=_TERMS)
        flags = {"kept": "Kept", "regular": "Regular"}
        return Figures(
            keeps, tiles, "Index by refinement", caption, plot, rule, terms=_TERMS, tie_flags=flags, drawn_ties="kept"
        )
