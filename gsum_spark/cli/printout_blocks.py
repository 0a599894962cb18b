"""A summary in blocks, in a screenful."""

from typing import Any

from gsum_spark.cli.printout_groups import largest, table
from gsum_spark.support.text import counted, graph_words, percent

__all__ = ["largest", "lines"]

_MODEL_NAMES = {"bernoulli": "Bernoulli", "poisson": "Poisson"}


def _fit_lines(result: dict[str, Any]) -> list[str]:
    metrics, model = result["metrics"], result["options"]["model"]
    sampled = metrics["sample_nodes"] + metrics["stray_nodes"] < result["nodes"]
    saved, share = metrics["bits_saved"], abs(metrics["bits_saved"]) / max(metrics["bits_one_block"], 1)
    lines = [f"Code: {metrics['bits']:,.0f} bits, {metrics['bits'] / result['edges']:,.2f} an edge"]
    lines[0] += f", in the {_MODEL_NAMES.get(model, model)} model."
    if result["supernodes"] > 1:
        verb = "save" if saved >= 0 else "cost a further"
        lines[0] += f" The blocks {verb} {counted(round(abs(saved)), 'bit')} ({percent(share)})."
        doubtful = metrics["doubtful_nodes"]
        told = f"{counted(doubtful, 'node')} ({percent(doubtful / result['nodes'])})" if doubtful else "no node"
        lines.append(f"In doubt: {told} with a margin under 1 bit.")
    elif 1 not in (result["options"]["k"], result["options"]["max_k"]):
        judged = "the sample's code. A larger one may show more" if sampled and not metrics["sweeps"] else "the code"
        lines.append(f"No split into blocks shortens {judged}.")
    if strays := metrics["stray_nodes"]:
        lines.append(f"Set aside for the fit: {counted(strays, 'node')} in small components or without edges.")
    if sampled:
        sample = f"{counted(metrics['sample_nodes'], 'node')} and {counted(metrics['sample_edges'], 'edge')}"
        lines.append(f"Sample: {sample}, then {counted(metrics['sweeps'], 'sweep')} over the whole graph.")
    return lines


def _previous_lines(result: dict[str, Any]) -> list[str]:
    if not (previous := result.get("previous")):
        return []
    kept, known = previous["kept_blocks"], previous["known_nodes"]
    return [
        f"Since {previous['path'] or 'the previous summary'}: {counted(kept, 'block')} kept, "
        f"{result['supernodes'] - kept:,} new and {previous['ended_blocks']:,} ended. "
        f"Of {counted(known, 'known node')}, {known - previous['kept_nodes']:,} changed block."
    ]


def lines(result: dict[str, Any]) -> list[str]:
    blocks, superedges = counted(result["supernodes"], "block"), counted(result["tables"]["superedges"], "superedge")
    told = [f"{graph_words(result)}, in {blocks} with {superedges}.", *_fit_lines(result), *_previous_lines(result)]
    return [*told, *table(result, "block")]
