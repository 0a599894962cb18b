"""The communities method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from gsum_spark.methods.communities.options import Communities
from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.report.figures import CODE, DOUBT, GREY, Fact, Figures, line, plot_of
from gsum_spark.support.text import counted, percent

if TYPE_CHECKING:
    from gsum_spark.engine.table import ComputedTable
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.storage.manifest import Manifest
    from gsum_spark.summary.stored import StoredSummary

_TERMS = (
    {"Modularity": "The share of the edges inside communities, less the share that chance puts there."} | CODE | DOUBT
)


def _on_level(manifest: Manifest, name: str) -> Any:
    return manifest["metrics"][f"{name}_by_level"][manifest.get("level", 0)]


def _modularity_sentence(manifest: Manifest) -> str:
    metrics, resolution = manifest["metrics"], manifest["options"]["resolution"]
    kind = "Bipartite modularity" if manifest["bipartite"] else "Directed modularity" if manifest["directed"] else ""
    sentence = f"{kind or 'Modularity'}: {_on_level(manifest, 'modularity'):.4f}"
    if (level := metrics["community_level"]) > manifest.get("level", 0):
        sentence += f", and {metrics['modularity_by_level'][level]:.4f} on level {level}, before --max-size split it"
    if resolution != 1:
        sentence += f". The search was at resolution {resolution:g}, where it reached {metrics['objective']:.4f}"
    return f"{sentence}."


def _verdict(manifest: Manifest, nouns: str) -> str:
    saved, by_level = _on_level(manifest, "bits_saved"), manifest["metrics"]["bits_saved_by_level"]
    if manifest["supernodes"] == 1:
        return "The graph was not split."
    bits, best = counted(round(abs(saved)), "bit"), by_level.index(max(by_level))
    if saved > 0:
        each = saved / manifest["edges"]
        return f"The {nouns} are more than chance: they shorten the code by {bits}, {each:,.2f} an edge."
    if by_level[best] > 0:
        return f"These {nouns} lengthen the code by {bits}, as noise does. Those of level {best} shorten it."
    return f"These {nouns} are noise: they lengthen the code by {bits}. A random graph has as good ones."


class CommunitiesMethod(Method[Communities]):
    name, title, options = "communities", "Communities", Communities
    noun, nouns = "community", "communities"
    bytes_per_node, classifies = 20, True
    stages: ClassVar[Mapping[str, str]] = {"leiden": "Finding communities", "bounds": "Meeting the bounds on sizes"}

    def summarize(self, request: Request[Communities]) -> Result:
        from gsum_spark.methods.communities.summarize import summarize_communities

        return summarize_communities(request)

    def classify(self, summary: StoredSummary, graph: NamedGraph) -> tuple[ComputedTable, dict[str, Any]]:
        from gsum_spark.methods.communities.classify import classify_nodes

        return classify_nodes(summary, graph)

    def sentences(self, manifest: Manifest) -> list[str]:
        noun, nouns = self.words(manifest)
        lines = [*self.opening(manifest), _modularity_sentence(manifest), _verdict(manifest, nouns)]
        if manifest["supernodes"] > 1 and not manifest.get("level"):
            lines.append(self.doubt_sentence(manifest))
        if count := _on_level(manifest, "disconnected"):
            lines.append(f"Not connected, to meet a bound on sizes: {counted(count, noun, nouns)}.")
        return [*lines, *self.since_previous(manifest)]

    def figures(self, manifest: Manifest) -> Figures:
        metrics, saved = manifest["metrics"], _on_level(manifest, "bits_saved")
        tiles = [
            (f"{_on_level(manifest, 'modularity'):.3f}", "modularity"),
            (f"{abs(saved) / manifest['edges']:,.2f}", f"bits an edge {'saved' if saved > 0 else 'lost'}"),
            (percent(metrics["doubtful_nodes"] / manifest["nodes"]), "of the nodes in doubt"),
        ]
        keeps = "A community is a set of nodes with more edges inside than chance gives."
        if manifest.get("level"):
            keeps = f"{self.opening(manifest)[-1]} The doubt and the plot are those of the communities."
        counts, found, by_chance = map(list, zip(*metrics["inside_by_count"], strict=True))
        traces = [line(counts, found, "Found"), line(counts, by_chance, "By chance", marker={"color": GREY, "size": 5})]
        axis = {"title": "The largest communities", "type": "log", "dtick": "D2" if counts[-1] < 100 else 1}
        plot = plot_of(traces, axis, {"title": "Share of the edges inside them", "tickformat": ".0%"})
        caption = "Chance keeps the degrees, and pairs the ends of the edges at random. The last gap is the modularity."
        keeps += f" {_verdict(manifest, self.words(manifest)[1])}"
        return Figures(
            keeps, tiles, "Edges inside", caption, plot, terms=_TERMS, facts={"connected": Fact("Connected", True)}
        )
