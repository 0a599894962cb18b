"""A k-summary in a screenful."""

from typing import Any

from gsum_spark.cli.printout_groups import largest, table
from gsum_spark.support.text import counted, graph_words, percent

__all__ = ["largest", "lines"]


def lines(result: dict[str, Any]) -> list[str]:
    metrics, superedges = result["metrics"], counted(result["tables"]["superedges"], "superedge")
    error, empty = metrics["l2_stored_per_node"], metrics["l2_empty_per_node"]
    told = [
        f"{graph_words(result)}, in {counted(result['supernodes'], 'supernode')} with {superedges}.",
        f"Error: l2 / n is {error:.4g}, where an empty summary has {empty:.4g}. "
        f"It explains {percent(1 - (error / empty) ** 2)} of the squared weight of the edges.",
        f"Size: {metrics['bits']:,.0f} bits, {percent(metrics['bits'] / metrics['graph_bits'])} of the graph's.",
    ]
    if dropped := result["superedges_dropped"]:
        told[-1] += f" Dropped {counted(dropped, 'superedge')} to fit the budget."
    if metrics["judged_by"] != "l2":
        name = "l1 error" if metrics["judged_by"] == "l1" else "cut-norm error, estimated from below,"
        told[1] += f" The {name} is {metrics['route_errors'][metrics['route']]:,.6g}."
    return [*told, *table(result, "supernode")]
