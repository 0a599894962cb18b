"""A summary in blocks, in a screenful."""

from typing import Any

import numpy as np

from gsum_spark.cli.text import graph_words, percent, shortened, table_lines
from gsum_spark.progress import counted
from gsum_spark.summary.stored import Summary

_LEADERS, _TIES = 3, 3  # shown for each block
_COLUMNS = ("src", "dst", "weight", "density")
_MODEL_NAMES = {"bernoulli": "Bernoulli", "poisson": "Poisson"}


def largest(summary: Summary, top: int) -> list[dict[str, Any]]:
    """The largest blocks, with their strongest ties."""
    superedges, directed = summary.superedges.to_arrow(), summary.manifest["directed"]
    # Unlike `to_numpy`, DLPack does not import pandas, which takes longer than all the rest of `gsum show`.
    src, dst, weight, density = (np.from_dlpack(superedges[name].combine_chunks()) for name in _COLUMNS)

    def strongest(others: Any, weights: Any, total: float) -> list[dict[str, Any]]:
        order = np.lexsort((others, -weights))[:_TIES]
        return [{"supernode": int(others[at]), "share": float(weights[at] / total)} for at in order if weights[at]]

    blocks: list[dict[str, Any]] = summary.supernodes.to_arrow()[:top].to_pylist()  # they are stored by size
    for block in blocks:
        leaving, entering = (src == block["id"]) & (dst != block["id"]), (dst == block["id"]) & (src != block["id"])
        own, crossing = (src == block["id"]) & (dst == block["id"]), leaving | entering
        inside = float(weight[own].sum())
        total = inside + float(weight[crossing].sum())
        block |= {"density": float(density[own].sum()), "inside": inside / total if total else 0.0}
        sides = {"links_to": leaving, "linked_from": entering} if directed else {"links_to": crossing}
        for name, rows in sides.items():
            block[name] = strongest(np.where(leaving, dst, src)[rows], weight[rows], total)
    return blocks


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


def _block_row(block: dict[str, Any], sides: list[str]) -> list[str]:
    members = ", ".join(map(shortened, block["leaders"][:_LEADERS]))
    if block["strays"] == block["size"]:
        members = "(small components)" if block["inside"] else "(nodes without edges)"
    ties = (", ".join(f"{tie['supernode']} ({percent(tie['share'])})" for tie in block[side]) for side in sides)
    density = np.format_float_positional(block["density"], 2, fractional=False, trim="-")
    return [str(block["id"]), f"{block['size']:,}", density, percent(block["inside"]), members, *ties]


def lines(result: dict[str, Any]) -> list[str]:
    blocks, superedges = counted(result["supernodes"], "block"), counted(result["tables"]["superedges"], "superedge")
    told = [f"{graph_words(result)}, in {blocks} with {superedges}.", *_fit_lines(result)]
    if not (listed := result["largest"]):
        return told
    sides = {"links_to": "Links to"} | ({"linked_from": "Linked from"} if result["directed"] else {})
    header = ["Block", "Nodes", "Density", "Inside", "Best-connected", *sides.values()]
    told += ["", *table_lines(header, [_block_row(block, list(sides)) for block in listed], numeric=4)]
    if smaller := result["supernodes"] - len(listed):
        rest = result["nodes"] - sum(block["size"] for block in listed)
        told.append(f"... and {counted(smaller, 'smaller block')} with {counted(rest, 'node')}.")
    return [*told, f"Percentages are shares of a block's {'edge weight' if result['weighted'] else 'edges'}."]
