"""The groups method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.methods.groups.options import Groups
from gsum_spark.report.figures import BLUE, GREY, Figures, plot_of
from gsum_spark.support.text import counted, percent

if TYPE_CHECKING:
    from gsum_spark.storage.manifest import Manifest


def _measures(manifest: Manifest) -> dict[str, Any]:
    return dict(manifest["metrics"]["by_level"][manifest.get("level", 0)])


def _columns(manifest: Manifest) -> str:
    return " within ".join(manifest["grouped_by"][::-1][manifest.get("level", 0) :])


def _verdict(manifest: Manifest) -> str:
    own = _measures(manifest)
    told = f"They explain {own['explained']:.1%} of the structure; random ones would {own['explained_by_chance']:.1%}."
    inside = f" Of the edges, {percent(own['inside'])} lie inside them; at random {percent(own['inside_by_chance'])}."
    return told if manifest["bipartite"] else told + inside


class GroupsMethod(Method[Groups]):
    name, title, options = "groups", "Groups", Groups
    noun, nouns = "group", "groups"
    bytes_per_node, counts_rows = 12, True
    stages: ClassVar[Mapping[str, str]] = {"group": "Grouping"}

    def node_columns(self, options: Groups) -> tuple[str, ...]:
        return options.columns

    def summarize(self, request: Request[Groups]) -> Result:
        from gsum_spark.methods.groups.summarize import summarize_groups

        return summarize_groups(request)

    def sentences(self, manifest: Manifest) -> list[str]:
        loops = f", with {counted(manifest['loop_rows'], 'loop')}" if manifest.get("loop_rows") else ""
        counts = f"The groups are by {_columns(manifest)}, and count all {counted(manifest['rows'], 'row')}{loops}."
        return [*self.opening(manifest), counts, _verdict(manifest), *self.since_previous(manifest)]

    def figures(self, manifest: Manifest) -> Figures:
        own, by_level = _measures(manifest), manifest["metrics"]["by_level"]
        tiles = [
            (percent(own["explained"]), "of the structure explained"),
            (percent(own["explained_by_chance"]), "explained by random groups"),
        ]
        levels = [f"Level {level}" for level in range(len(by_level))]
        bars = [
            {"type": "bar", "name": name, "x": levels, "y": [one[key] for one in by_level], "marker": {"color": colour}}
            for name, key, colour in (("As given", "explained", BLUE), ("At random", "explained_by_chance", GREY))
        ]
        plot = plot_of(bars, {"title": ""}, {"title": "Share of the structure", "tickformat": ".0%"})
        caption = "Structure is what one end of an edge tells about the other. Random groups have the same sizes."
        keeps = f"The groups are by {_columns(manifest)}. {_verdict(manifest)}"
        return Figures(keeps, tiles, "Structure explained", caption, plot)
