"""The largest supernodes of a lossy summary, and their ties."""

from typing import Any

import numpy as np

from gsum_spark.storage.manifest import Manifest, has_own_names
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.text import Printout, TextTable, counted, node_words, percent, shortened

_LEADERS, _TIES = 3, 3  # shown for each supernode


def _with_dropped(summary: StoredSummary, count: int) -> list[tuple[float, float, float, bool] | None]:
    """If superedges were dropped, return the first supernodes' true weight inside and in all, and their density.

    The last value tells whether the inside is known. If not, it is taken to be 0.
    """
    if not summary.manifest["superedges_dropped"]:
        return [None] * count
    from gsum_spark.graph.kernels.supergraph import possible_pairs
    from gsum_spark.summary.own_edges import own_edges

    contents, ids = summary.contents, np.arange(count)
    edges = own_edges(contents, weighted=False)
    weights = own_edges(contents, weighted=True) if contents.manifest["weighted"] else edges
    pairs = np.maximum(possible_pairs(contents.by_supernode("size")[0], ids, ids, contents.directed), 1)
    columns = weights.inside[ids], weights.total[ids], edges.inside[ids] / pairs, np.isfinite(edges.inside[ids])
    return list(zip(*(np.nan_to_num(column).tolist() for column in columns), strict=True))


def largest_supernodes(summary: StoredSummary, top: int) -> list[dict[str, Any]]:
    """Return the rows of the `top` largest supernodes, each with its density and its strongest ties."""
    stored = summary.tables["supernodes"].to_arrow()
    blocks: list[dict[str, Any]] = stored[:top].to_pylist()  # they are stored by size
    directed, parts = summary.manifest["directed"], []
    names = ("src", "dst", "edges" if summary.manifest.get("signed") else "weight", "density")
    for part in summary.tables["superedges"].stream():
        # Unlike `to_numpy`, DLPack does not import pandas, which takes longer than all the rest of `gsum show`.
        columns = [np.from_dlpack(part[name].combine_chunks()) for name in names]
        parts.append([column[(columns[0] < top) | (columns[1] < top)] for column in columns])
    src, dst, weight, density = map(np.concatenate, zip(*parts, strict=True))

    def strongest(others: Any, weights: Any, total: float) -> list[dict[str, Any]]:
        order = np.lexsort((others, -weights))[:_TIES]
        ties = [{"supernode": int(others[at]), "share": float(weights[at] / total)} for at in order if weights[at]]
        keys = [key for key in ("stable_id", "name") if key in stored.column_names]
        return [tie | {key: stored[key][tie["supernode"]].as_py() for key in keys} for tie in ties]

    for block, whole in zip(blocks, _with_dropped(summary, len(blocks)), strict=True):
        leaving, entering = (src == block["id"]) & (dst != block["id"]), (dst == block["id"]) & (src != block["id"])
        own, crossing = (src == block["id"]) & (dst == block["id"]), leaving | entering
        inside = float(weight[own].sum())
        total = inside + float(weight[crossing].sum())
        block["density"] = float(density[own].sum())
        if whole is not None:
            kept, (inside, total, block["density"], block["inside_known"]) = total, whole
            block["dropped"] = max(round(1 - kept / total, 12), 0.0) if total else 0.0
        block["inside"] = inside / total if total else 0.0
        sides = {"links_to": leaving, "linked_from": entering} if directed else {"links_to": crossing}
        for name, rows in sides.items():
            block[name] = strongest(np.where(leaving, dst, src)[rows], weight[rows], total)
    return blocks


def name_of(row: dict[str, Any], key: str) -> str:
    return str(row.get("stable_id", row[key]))


def members_words(group: dict[str, Any]) -> str:
    """Name the best-connected members of a supernode or a group."""
    tags = [f"{side}:" for side in group.get("leader_sides", ())] or [""] * _LEADERS
    names = group.get("leader_names") or [None] * _LEADERS
    leaders = zip(tags, group["leaders"][: _LEADERS - ("leader_names" in group)], names, strict=False)
    members = ", ".join(node_words(tag + shortened(node), name) for tag, node, name in leaders)
    if group.get("strays") == group["size"]:
        members = (
            "(strays)"
            if "inside" not in group
            else "(small components)"
            if group["inside"]
            else "(nodes without edges)"
        )
    return f"{group['side']}: {members}" if "side" in group else members


def about(manifest: Manifest, group: dict[str, Any]) -> dict[str, str]:
    """Return the cells that say who is in a supernode or a group, by their headings."""
    cells, options = {"Best-connected": members_words(group)}, manifest["options"]
    if has_own_names(manifest) and any(options.get(key) for key in ("describe", "group_by", "label")):
        return {"Name": group["name"]} | cells
    if "label" in group:
        share = f" ({percent(group['label_share'])})"
        cells["Commonest label"] = "" if group["label"] is None else shortened(group["label"]) + share
    return cells


def _block_row(manifest: Manifest, block: dict[str, Any], sides: list[str]) -> list[str]:
    def other(tie: dict[str, Any]) -> str:
        return shortened(tie["name"]) if "group_by" in manifest["options"] else name_of(tie, "supernode")

    ties = [", ".join(f"{other(tie)} ({percent(tie['share'])})" for tie in block[side]) for side in sides]
    density = np.format_float_positional(block["density"], 2, fractional=False, trim="-")
    return [
        name_of(block, "id"),
        f"{block['size']:,}",
        *([density, percent(block["inside"])] if block.get("inside_known", True) else ["?", "?"]),
        *([percent(block["dropped"])] if "dropped" in block else []),
        *about(manifest, block).values(),
        *ties,
    ]


def supernode_listing(manifest: Manifest, largest: list[dict[str, Any]], noun: str, nouns: str) -> Printout:
    """Return the table of what `largest_supernodes` gave. `noun` is the method's word for a supernode."""
    sides = {"links_to": "Links to"} | ({"linked_from": "Linked from"} if manifest["directed"] else {})
    header = ["Stable id" if manifest.get("previous") else noun.capitalize(), "Nodes", "Density", "Inside"]
    dropped = "dropped" in largest[0]
    header += [*["Dropped"] * dropped, *about(manifest, largest[0]), *sides.values()]
    rows = [_block_row(manifest, block, list(sides)) for block in largest]
    lines: Printout = [TextTable(header, rows, numeric=4 + dropped)]
    if smaller := manifest["supernodes"] - len(largest):
        rest = manifest["nodes"] - sum(block["size"] for block in largest)
        lines.append(f"... and {counted(smaller, f'more {noun}', f'more {nouns}')} with {counted(rest, 'node')}.")
    amount = "edge weight" if manifest["weighted"] and not manifest.get("signed") else "edges"
    lines.append(f"Inside and links are shares of a {noun}'s {amount}.")
    if dropped:
        lines.append("Dropped is the share in superedges that did not fit the budget. Links are those that did.")
    if not all(block.get("inside_known", True) for block in largest):
        lines.append("At a ?, the inside was dropped and not counted, so shares are of the members' degrees.")
    return lines
