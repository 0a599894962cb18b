"""Builds the report of a summary: its groups, their ties and profiles, any windows, and last the nodes that fit."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.report.figures import Figures
from gsum_spark.report.groups import MAX_GROUPS, ListedGroups, listed_groups, named_by_ids
from gsum_spark.report.links import commonest_types, links_of, volumes
from gsum_spark.report.nodes import add_nodes
from gsum_spark.report.page import new_room, render, title_of
from gsum_spark.report.profiles import add_profiles, attributes_of
from gsum_spark.report.ties import MAX_TOTALS, add_ties
from gsum_spark.report.windows import add_windows
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.text import graph_words

_WITHOUT_SCRIPTS = 30  # groups that a viewer which runs no scripts lists


def _measures(summary: StoredSummary, totals: pa.Table) -> list[dict[str, Any]]:
    """Return each amount that is counted between groups, with its words. The first is shown at first."""
    manifest, edges = summary.manifest, {"key": "edges", "title": "Edges", "noun": "edge"}
    weight = {"key": "weight", "title": "Weight", "noun": None}
    if summary.lossless:  # its sums count multiplicities
        whole = totals.filter((pc.field("src") == 0) & (pc.field("type") == 0))["edges_inside"].to_pylist()
        repeated = {"title": "Edges, with repeats"} if sum(whole) != manifest["edges"] else {}
        return [weight | {"key": "edges"} if manifest["weighted"] else edges | repeated]
    rows = [{"key": "rows", "title": "Rows", "noun": "row"}] * bool(manifest.get("counts_rows"))
    if manifest.get("signed"):
        return [edges, weight | {"signed": True}, *rows]
    return [*[weight] * manifest["weighted"], edges, *rows]


def _lead(summary: StoredSummary) -> str:
    if "edge_type" not in (manifest := summary.manifest):
        return graph_words(manifest)
    return f"{graph_words(manifest | {'edges': manifest['edge_type_edges']})} of the type {manifest['edge_type']}"


def _top_groups(groups: ListedGroups) -> list[dict[str, Any]]:
    top = groups.table.filter(pc.field("level") == len(groups.rows) - 1)
    return list(top.select(["number", "name", "size"])[:_WITHOUT_SCRIPTS].to_pylist())


def summary_page(summary: StoredSummary, figures: Figures, noun: str, nouns: str) -> bytes:
    """Return the report as HTML. `noun` and `nouns` are the method's words for supernodes."""
    manifest, contents, room = summary.manifest, summary.contents, new_room()
    counts = [len(sizes) for sizes in contents.hierarchy.sizes]
    ends = volumes(links_of(summary), contents.k) if sum(counts) > MAX_GROUPS else None
    groups = listed_groups(summary, figures.facts, ends, room)
    types = commonest_types(summary, MAX_TOTALS // len(groups.table) - 1)
    links = links_of(summary, figures.tie_flags, types)
    totals = add_ties(summary, links, groups, room)
    add_profiles(summary, groups, room)
    timeline, in_events = add_windows(summary, groups, noun, room)
    add_nodes(summary, groups, in_events, room)

    title = f"A summary by {manifest['method']}" if summary.path is None else title_of(summary.path)
    data = {
        "title": title,
        "graph": {key: bool(manifest.get(key)) for key in ("directed", "bipartite")} | {"nodes": manifest["nodes"]},
        "levels": {"counts": counts, "first": manifest.get("level", 0), "columns": manifest.get("grouped_by")}
        | {"chosen_top": any(manifest["options"].get(key) for key in ("top_k", "group_by"))},
        "words": {"noun": noun, "nouns": nouns, "named_by_ids": named_by_ids(manifest)},
        "measures": _measures(summary, totals),
        "weight_scale": links.scale,
        "types": types,
        "all_types": len(manifest["edge_types"]) if "layers" in summary.tables else 0,
        "dropped": manifest["superedges_dropped"],
        "attributes": attributes_of(summary),
        "timeline": timeline,
        "method": figures._asdict() | {"facts": dict(figures.facts), "tie_flags": dict(figures.tie_flags)},
    }
    tiles = [(f"{contents.k:,}", noun if contents.k == 1 else nouns), *figures.tiles]
    values = {"title": title, "lead": _lead(summary), "tiles": tiles, "figures": figures, "timeline": timeline}
    return render("summary", room, data, top_groups=_top_groups(groups), **values)
