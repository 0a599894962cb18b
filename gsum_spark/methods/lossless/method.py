"""The lossless method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.methods.lossless.options import Lossless
from gsum_spark.report.figures import Fact, Figures, Plot, chosen_point, line, plot_of, ranked_bars
from gsum_spark.storage.manifest import RESOLUTIONS
from gsum_spark.support.text import Printout, TextTable, column_sentences, counted, graph_words, percent, shortened

if TYPE_CHECKING:
    from gsum_spark.storage.manifest import Manifest
    from gsum_spark.summary.stored import StoredSummary

_GLYPH_NOUNS = {"disconnected": "disconnected set", "in_star": "in-star", "out_star": "out-star"}
_TERMS = {
    "Glyph": "The pattern of the edges inside a supernode: a clique, a star, or none (disconnected).",
    "Correction": "An edge to add or remove, after glyphs and superedges are expanded, to get the exact graph.",
}
_STEPS = ("Every node alone", "Twins merged", "After the search")


def _cost_title(manifest: Manifest) -> str:
    return "Bits" if manifest["options"]["cost"] == "bits" else "Superedges, glyphs and corrections"


def _cost_by_step(manifest: Manifest) -> tuple[str, str, Plot]:
    # Earlier releases interpolated the rounds between the second and the last.
    rounds = manifest["metrics"].get("rounds", [])
    measured = dict(zip(_STEPS, (own["cost"] for own in [*rounds[:2], *rounds[-1:]]), strict=False))
    caption = (
        "Each bar is the cost of a whole encoding of the graph, as measured. Twins are nodes with the same "
        "neighbours. The search then merges ever less similar nodes, and last moves single ones."
    )
    return "Cost by step", caption, ranked_bars(measured, _STEPS[-1], _cost_title(manifest))


def _size_by_bands(manifest: Manifest) -> tuple[str, str, Plot]:
    curve, bits = manifest["metrics"]["resolutions"], manifest["options"]["cost"] == "bits"
    bands = [own["bands"] for own in curve]
    sizes = [own["bits_after"] if bits else round(own["relative_size"] * manifest["links"]) for own in curve]
    told = [f"{counted(own['supernodes'], 'supernode')}, at a similarity of {own['similarity']:.2f}" for own in curve]
    traces = [line(bands, sizes, "Each resolution", text=told), chosen_point(bands[-1], sizes[-1], "This summary")]
    caption = f"More bands let less similar nodes merge. Each point is a whole summary, in the folder {RESOLUTIONS}/."
    return "Size by resolution", caption, plot_of(traces, {"title": "Bands"}, {"title": _cost_title(manifest)})


class LosslessMethod(Method[Lossless]):
    name, title, options = "lossless", "Lossless", Lossless
    bytes_per_node, exact = 40, True
    stages: ClassVar[Mapping[str, str]] = {"merge": "Merging nodes"}

    def summarize(self, request: Request[Lossless]) -> Result:
        from gsum_spark.methods.lossless.summarize import summarize_lossless

        return summarize_lossless(request)

    def sentences(self, manifest: Manifest) -> list[str]:
        metrics, tables = manifest["metrics"], manifest["tables"]
        superedges, corrections = (counted(tables[f"{noun}s"], noun) for noun in ("superedge", "correction"))
        supernodes, ratio = counted(manifest["supernodes"], "supernode"), metrics["compression_ratio"]
        saved = f"{percent(abs(ratio))} {'less' if ratio >= 0 else 'more'}"
        told = [
            f"{graph_words(manifest)}, kept exactly in {supernodes}, {superedges} and {corrections}.",
            *column_sentences(manifest),
            f"Relative size: {metrics['relative_size']:.4g} superedges, glyphs and corrections an edge.",
            f"Code: {metrics['bits_before']:,.0f} bits before and {metrics['bits_after']:,.0f} after, {saved}.",
        ]
        if groups := [counted(count, _GLYPH_NOUNS.get(glyph, glyph)) for glyph, count in metrics["glyphs"].items()]:
            told.append(f"Supernodes of several nodes: {', '.join(groups)}.")
        return told

    def listing(self, manifest: Manifest, largest: list[dict[str, Any]]) -> Printout:
        header = ["Supernode", "Nodes", "Glyph", "Hub or member", *["Label"] * manifest["labelled"]]
        named = "name" in largest[0]
        rows = [
            [
                str(row["id"]),
                f"{row['size']:,}",
                row["glyph"] + f" x{row['multiplicity']:,}" * (row["multiplicity"] > 1),
                shortened(row["leader"]),
                "" if row["label"] is None else shortened(row["label"]),
            ][: len(header)]
            + ([row["name"]] if named else [])
            for row in largest
        ]
        return [TextTable([*header, *["Name"] * named], rows, numeric=2)]

    def appendix(self, manifest: Manifest) -> Printout:
        if not (curve := manifest["metrics"].get("resolutions")):
            return []
        header = ["Bands", "Similarity", "Supernodes", "Superedges", "Corrections", "Bits", "Bits saved"]
        rows = [
            [
                f"{own['bands']:,}",
                f"{own['similarity']:.2f}",
                *(f"{own[name]:,.0f}" for name in ("supernodes", "superedges", "corrections", "bits_after")),
                f"{own['compression_ratio']:.1%}",
            ]
            for own in curve
        ]
        return [
            "",
            f"A whole summary for each number of bands is in {RESOLUTIONS}/:",
            TextTable(header, rows, len(header)),
        ]

    def largest(self, summary: StoredSummary, top: int) -> list[dict[str, Any]]:
        """Return the largest supernodes. Their table can be nearly as long as the graph, so it is read in parts."""
        found: list[dict[str, Any]] = []
        for part in summary.tables["supernodes"].stream():
            found += part.sort_by([("size", "descending")])[:top].to_pylist()
            found = sorted(found, key=lambda row: -row["size"])[:top]
        return [row for row in found if row["size"] > 1]

    def figures(self, manifest: Manifest) -> Figures:
        metrics, ratio = manifest["metrics"], manifest["metrics"]["compression_ratio"]
        tiles = [
            (f"{manifest['tables']['corrections']:,}", "corrections"),
            (percent(abs(ratio)), f"{'fewer' if ratio >= 0 else 'more'} bits than without supernodes"),
        ]
        keeps = (
            "The summary keeps the edges exactly. A glyph stands for the edges inside a supernode, a superedge for all "
            "edges between two, and corrections mend the rest."
        )
        keeps = " ".join([keeps, *column_sentences(manifest)])
        heading, caption, plot = (_size_by_bands if "resolutions" in metrics else _cost_by_step)(manifest)
        facts = {"glyph": Fact("Glyph"), "multiplicity": Fact("Its multiplicity", 1), "loops": Fact("Loops a member")}
        legend = "Counts are of the graph's own edges, with the corrections applied and without loops."
        return Figures(
            keeps,
            tiles,
            heading,
            caption,
            plot,
            legend,
            terms=_TERMS,
            facts=facts,
            colour="glyph",
            with_partners=True,
        )
