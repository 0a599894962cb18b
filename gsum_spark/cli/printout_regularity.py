"""A regularity summary in a screenful."""

from typing import Any

from gsum_spark.cli.printout_groups import largest, table
from gsum_spark.support.text import counted, graph_words, percent

__all__ = ["largest", "lines"]


def lines(result: dict[str, Any]) -> list[str]:
    metrics, k, nodes = result["metrics"], result["supernodes"], result["nodes"]
    size = f"{nodes // k:,} or {counted(nodes // k + 1, 'node')}" if nodes % k else counted(nodes // k, "node")
    measure, amount = ("mean weight", "weight") if result["weighted"] else ("density", "edges")
    told = [
        f"{graph_words(result)}, in {k:,} classes of {size}.",
        f"The partition is {'' if metrics['epsilon_regular'] else 'not '}{metrics['epsilon']:g}-regular: "
        f"{percent(metrics['irregular_share'])} of its pairs are irregular, and the insides of "
        f"{metrics['irregular_insides']:,} of its classes. Its index is {metrics['index']:.4g}.",
        f"The reduced graph keeps {counted(metrics['kept_superedges'], 'superedge')} of {measure} "
        f"{metrics['threshold']:.3g} and above, with {percent(metrics['kept_share'])} of the {amount}. "
        f"Its blow-up has {counted(metrics['blow_up_edges'], 'edge')}.",
    ]
    if not metrics["epsilon_regular"]:
        told[1] += " A higher --max-k or --epsilon may give a regular one."
    if metrics["too_sparse"]:
        told.append(
            f"The graph is too sparse for this to say much: {percent(1 - metrics['dense_share'])} of its {amount} lie "
            "in pairs less dense than epsilon, which are regular whatever they hold. Use --method blocks."
        )
    elif metrics["groups"] == 1:
        told.append("No structure stands out from chance, so any classes would do.")
    return [*told, *table(result, "class", "classes")]
