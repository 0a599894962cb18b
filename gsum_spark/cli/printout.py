"""A summary in a screenful."""

from typing import Any

import numpy as np

from gsum_spark.cli.text import table_lines
from gsum_spark.progress import counted
from gsum_spark.summary.stored import Summary

_LEADERS, _TIES = 3, 3  # shown for each block
_MOST_ID_CHARACTERS = 28
_COLUMNS = ("src", "dst", "weight", "density")
_MODEL_NAMES = {"bernoulli": "Bernoulli", "poisson": "Poisson"}


def describe(summary: Summary, top: int = 10) -> dict[str, Any]:
    """The manifest, and under `largest` the largest supernodes with their strongest ties."""
    superedges, directed = summary.superedges.to_arrow(), summary.manifest["directed"]
    # Unlike `to_numpy`, DLPack does not import pandas, which takes longer than all the rest of `gsum show`.
    src, dst, weight, density = (np.from_dlpack(superedges[name].combine_chunks()) for name in _COLUMNS)

    def strongest(others: Any, weights: Any, total: float) -> list[dict[str, Any]]:
        order = np.lexsort((others, -weights))[:_TIES]
        return [{"supernode": int(others[at]), "share": float(weights[at] / total)} for at in order if weights[at]]

    largest = summary.supernodes.to_arrow()[:top].to_pylist()  # they are stored by size
    for block in largest:
        leaving, entering = (src == block["id"]) & (dst != block["id"]), (dst == block["id"]) & (src != block["id"])
        own, crossing = (src == block["id"]) & (dst == block["id"]), leaving | entering
        inside = float(weight[own].sum())
        total = inside + float(weight[crossing].sum())
        block |= {"density": float(density[own].sum()), "inside": inside / total if total else 0.0}
        sides = {"links_to": leaving, "linked_from": entering} if directed else {"links_to": crossing}
        for name, rows in sides.items():
            block[name] = strongest(np.where(leaving, dst, src)[rows], weight[rows], total)
    return summary.manifest | {"largest": largest}


def _graph_words(manifest: dict[str, Any]) -> str:
    kind = f"{'weighted ' * manifest['weighted']}{'directed' if manifest['directed'] else 'undirected'} edge"
    return f"{counted(manifest['nodes'], 'node')} and {counted(manifest['edges'], kind)}"


def shards_lines(manifest: dict[str, Any]) -> list[str]:
    shards, rows = counted(manifest["tables"]["shards"], "shard"), counted(manifest["rows"], "row")
    return [f"{_graph_words(manifest)}, from {rows}, in {shards}."]


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _fit_lines(result: dict[str, Any]) -> list[str]:
    metrics, model = result["metrics"], result["options"]["model"]
    sampled = metrics["sample_nodes"] + metrics["stray_nodes"] < result["nodes"]
    saved, share = metrics["bits_saved"], abs(metrics["bits_saved"]) / max(metrics["bits_one_block"], 1)
    lines = [f"Code: {metrics['bits']:,.0f} bits, {metrics['bits'] / result['edges']:,.2f} an edge"]
    lines[0] += f", in the {_MODEL_NAMES.get(model, model)} model."
    if result["supernodes"] > 1:
        verb = "save" if saved >= 0 else "cost a further"
        lines[0] += f" The blocks {verb} {counted(round(abs(saved)), 'bit')} ({_percent(share)})."
        doubtful = metrics["doubtful_nodes"]
        told = f"{counted(doubtful, 'node')} ({_percent(doubtful / result['nodes'])})" if doubtful else "no node"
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


def _shortened(node: object) -> str:
    """An id without its middle, since long ones, such as URLs, tend to differ at an end."""
    text, kept = str(node), _MOST_ID_CHARACTERS // 2 - 1
    return text if len(text) <= _MOST_ID_CHARACTERS else f"{text[:kept]}..{text[-kept:]}"


def _block_row(block: dict[str, Any], sides: list[str]) -> list[str]:
    members = ", ".join(map(_shortened, block["leaders"][:_LEADERS]))
    if block["strays"] == block["size"]:
        members = "(small components)" if block["inside"] else "(nodes without edges)"
    ties = (", ".join(f"{tie['supernode']} ({_percent(tie['share'])})" for tie in block[side]) for side in sides)
    density = np.format_float_positional(block["density"], 2, fractional=False, trim="-")
    return [str(block["id"]), f"{block['size']:,}", density, _percent(block["inside"]), members, *ties]


def summary_lines(result: dict[str, Any]) -> list[str]:
    """From what `describe` gives."""
    blocks, superedges = counted(result["supernodes"], "block"), counted(result["tables"]["superedges"], "superedge")
    lines = [f"{_graph_words(result)}, in {blocks} with {superedges}.", *_fit_lines(result)]
    if not (largest := result["largest"]):
        return lines
    sides = {"links_to": "Links to"} | ({"linked_from": "Linked from"} if result["directed"] else {})
    header = ["Block", "Nodes", "Density", "Inside", "Best-connected", *sides.values()]
    lines += ["", *table_lines(header, [_block_row(block, list(sides)) for block in largest], numeric=4)]
    if smaller := result["supernodes"] - len(largest):
        rest = result["nodes"] - sum(block["size"] for block in largest)
        lines.append(f"... and {counted(smaller, 'smaller block')} with {counted(rest, 'node')}.")
    return [*lines, f"Percentages are shares of a block's {'edge weight' if result['weighted'] else 'edges'}."]
