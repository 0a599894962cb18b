"""The blocks method: its entry in the table of methods, its printout and its figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from gsum_spark.methods.blocks.options import Blocks
from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.report.figures import CODE, DOUBT, Fact, Figures, chosen_point, line, plot_of
from gsum_spark.support.text import counted, percent

if TYPE_CHECKING:
    from gsum_spark.engine.table import ComputedTable
    from gsum_spark.graph.named import NamedGraph
    from gsum_spark.storage.manifest import Manifest
    from gsum_spark.summary.stored import StoredSummary

_MODEL_NAMES = {"bernoulli": "Bernoulli", "poisson": "Poisson"}
_TERMS = CODE | DOUBT | {"Strays": "Nodes that have no edges, or lie in very small components."}
_SINCE_PREVIOUS = {
    False: "The previous run's blocks were kept unless a change paid clearly.",
    True: "The previous run's blocks no longer suited, so these were fitted afresh. The shortest code decides.",
    None: "The run had a previous one, and its manifest does not say whether it started from that or afresh.",
}


def _fit_lines(manifest: Manifest, doubt: str) -> list[str]:
    metrics, model = manifest["metrics"], manifest["options"]["model"]
    nested = bool(manifest["options"].get("nested"))
    sampled = metrics["sample_nodes"] + metrics["stray_nodes"] < manifest["nodes"]
    saved, share = metrics["bits_saved"], abs(metrics["bits_saved"]) / max(metrics["bits_one_block"], 1)
    lines = [f"Code: {metrics['bits']:,.0f} bits, {metrics['bits'] / manifest['edges']:,.2f} an edge"]
    lines[0] += f", in the {'nested ' * nested}{_MODEL_NAMES.get(model, model)} model."
    if manifest["supernodes"] > 1:
        verb = "save" if saved >= 0 else "cost a further"
        lines[0] += f" The blocks {verb} {counted(round(abs(saved)), 'bit')} ({percent(share)})."
        lines.append(doubt)
    elif 1 not in (manifest["options"]["k"], manifest["options"]["max_k"]) and not manifest["options"].get("min_size"):
        judged = "the sample's code. A larger one may show more" if sampled and not metrics["sweeps"] else "the code"
        lines.append(f"No split into blocks shortens {judged}.")
    if strays := metrics["stray_nodes"]:
        kinds = "without edges" if nested else "in small components or without edges"
        lines.append(f"Set aside for the fit: {counted(strays, 'node')} {kinds}.")
    if sampled:
        sample = f"{counted(metrics['sample_nodes'], 'node')} and {counted(metrics['sample_edges'], 'edge')}"
        start = f"Sample: {sample}, then" if "fit" in manifest["seconds"] else "The sample was skipped. The fit took"
        lines.append(f"{start} {counted(metrics['sweeps'], 'sweep')} over the whole graph.")
    return lines


class BlocksMethod(Method[Blocks]):
    name, title, options = "blocks", "Blocks", Blocks
    noun, nouns = "block", "blocks"
    bytes_per_node, classifies = 14, True
    stages: ClassVar[Mapping[str, str]] = {
        "sample": "Drawing the sample",
        "fit": "Fitting blocks",
        "refine": "Refining blocks",
        "adapt": "Adapting blocks",
        "strays": "Placing small components",
        "dense": "Finding small dense groups",
        "sizes": "Merging small blocks",
        "levels": "Fitting levels",
    }

    def summarize(self, request: Request[Blocks]) -> Result:
        from gsum_spark.methods.blocks.summarize import summarize_blocks

        return summarize_blocks(request)

    def classify(self, summary: StoredSummary, graph: NamedGraph) -> tuple[ComputedTable, dict[str, Any]]:
        from gsum_spark.methods.blocks.previous import classify_nodes

        return classify_nodes(summary, graph)

    def sentences(self, manifest: Manifest) -> list[str]:
        fit = [] if manifest.get("level") else _fit_lines(manifest, self.doubt_sentence(manifest))
        return [*self.opening(manifest), *fit, *self.since_previous(manifest)]

    def figures(self, manifest: Manifest) -> Figures:
        metrics, options = manifest["metrics"], manifest["options"]
        k: int = manifest.get("finest_supernodes") or manifest["supernodes"]
        saved = metrics["bits_saved"] / max(metrics["bits_one_block"], 1)
        tiles = [
            (percent(abs(saved)), f"{'shorter' if saved >= 0 else 'longer'} code than without blocks"),
            (percent(metrics["doubtful_nodes"] / manifest["nodes"]), "of the nodes in doubt"),
        ]
        keeps = (
            "A block is a set of nodes that link alike. The summary keeps each node's block and degree, and the edges "
            "between each two blocks."
        )
        caption = (
            "More blocks describe the edges better, and take more bits to describe. Each point is the best that the "
            "search met. "
        )
        if options.get("k") or options.get("max_k") == k:
            caption += f"The number of blocks was set by --{'k' if options.get('k') else 'max-k'}."
        elif options.get("min_size") or options.get("top_k") == k:
            caption += f"The blocks had to meet --{'min-size' if options.get('min_size') else 'top-k'}."
        elif previous := manifest.get("previous"):
            caption += _SINCE_PREVIOUS[previous.get("afresh")]
        elif k == 1:
            keeps = "No split into blocks shortens the code: the search found no more structure than in a random graph."
        else:
            caption += "The shortest code decides."
        if manifest.get("level"):
            keeps = f"{self.opening(manifest)[-1]} The code and the doubt are those of the blocks."
        curve = metrics.get("extra_bits_by_k", [[k, 0]])
        blocks, bits = [point[0] for point in curve], [metrics["bits"] + point[1] for point in curve]
        traces = [line(blocks, bits, "Tried"), chosen_point(k, metrics["bits"], f"Chosen: {counted(k, 'block')}")]
        axis = {"title": "Blocks (k)", "type": "log", "tickvals": [m * 10**e for e in range(7) for m in (1, 2, 5)]}
        plot = plot_of(traces, axis, {"title": "Code length in bits"})
        return Figures(
            keeps, tiles, "Code length against k", caption, plot, terms=_TERMS, facts={"strays": Fact("Strays")}
        )
