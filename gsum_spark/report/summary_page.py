"""Builds the report of a summary: its groups, their ties and profiles, any windows, and last the nodes that fit."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.report.figures import Figures
from gsum_spark.report.groups import MAX_GROUPS, ListedGroups, listed_groups, named_by_ids
from gsum_spark.report.links import links_of, types_by_edges, volumes
from gsum_spark.report.nodes import add_nodes
from gsum_spark.report.page import new_room, render, title_of
from gsum_spark.report.profiles import add_profiles, attributes_of
from gsum_spark.report.ties import MAX_TOTALS, add_ties
from gsum_spark.report.windows import add_windows
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.text import graph_words

_TYPE_CHARACTERS = 300_000  # of all types' names
_WITHOUT_SCRIPTS = 30  # groups that a viewer which runs no scripts lists


def _with_repeats(summary: StoredSummary, totals: pa.Table) -> int | None:
    """Return the edges of a lossless summary with their repeats, which its sums count, if there are any."""
    whole = totals.filter(pc.field("src") == 0)["edges_inside"].to_pylist()
    repeated = summary.lossless and not summary.manifest["weighted"] and sum(whole) != summary.manifest["edges"]
    return int(sum(whole)) if repeated else None


def _measures(summary: StoredSummary, repeated: bool) -> list[dict[str, Any]]:
    """Return each amount that is counted between groups, with its words. The first is shown at first."""
    manifest = summary.manifest
    edges = {"key": "edges", "title": "Edges", "noun": "edge", "mean": "Edges a pair" if repeated else "Density"}
    weight = {"key": "weight", "title": "Weight", "noun": None, "mean": "Mean weight"}
    if summary.lossless:
        return [weight | {"key": "edges"} if manifest["weighted"] else edges]
    rows = [{"key": "rows", "title": "Rows", "noun": "row", "mean": "Rows a pair"}] * bool(manifest.get("counts_rows"))
    if manifest.get("signed"):
        return [edges, weight | {"signed": True}, *rows]
    return [*[weight] * manifest["weighted"], edges, *rows]


def _lead(summary: StoredSummary, with_repeats: int | None) -> tuple[str, str]:
    """Return the graph in words, and any sentence on what the page counts of it."""
    if "edge_type" in (manifest := summary.manifest):
        graph = graph_words(manifest | {"edges": manifest["edge_type_edges"]})
        return f"{graph} of the type {manifest['edge_type']}", "The measures of the fit that follow are of all types."
    repeats = f"With their repeats, which this page counts, the edges are {with_repeats:,}." if with_repeats else ""
    return graph_words(manifest), repeats


def _offered(types: list[str], groups: int) -> list[str]:
    """Return the first types: as many as there is room for, with their names and their totals."""
    fitting = int(np.searchsorted(np.cumsum([len(name) for name in types]), _TYPE_CHARACTERS))
    return types[: min(MAX_TOTALS // groups - 1, fitting)]


def _top_groups(groups: ListedGroups) -> list[dict[str, Any]]:
    top = groups.table.filter(pc.field("level") == len(groups.rows) - 1)
    return list(top.select(["number", "name", "size"])[:_WITHOUT_SCRIPTS].to_pylist())


def summary_page(summary: StoredSummary, figures: Figures, noun: str, nouns: str) -> bytes:
    """Return the report as HTML. `noun` and `nouns` are the method's words for supernodes."""
    manifest, contents, room = summary.manifest, summary.contents, new_room("summary")
    counts = [len(sizes) for sizes in contents.hierarchy.sizes]
    ends = volumes(links_of(summary), contents.k) if sum(counts) > MAX_GROUPS else None
    groups = listed_groups(summary, figures.facts, ends, room)
    types = _offered(all_types := types_by_edges(summary), len(groups.table))
    links = links_of(summary, figures.tie_flags, types)
    with_repeats = _with_repeats(summary, add_ties(summary, links, groups, room))
    all_profiles = add_profiles(summary, groups, room)
    timeline, in_events = add_windows(summary, groups, noun, room)

    title = f"A summary by {manifest['method']}" if summary.path is None else title_of(summary.path)
    graph = {key: bool(manifest.get(key)) for key in ("directed", "bipartite", "edge_types")}
    levels = {"counts": counts, "first": manifest.get("level", 0), "columns": manifest.get("grouped_by")}
    data = {
        "title": title,
        "graph": graph | {"nodes": manifest["nodes"], "dropped": manifest["superedges_dropped"]},
        "levels": levels | {"chosen_top": any(manifest["options"].get(key) for key in ("top_k", "group_by"))},
        "words": {"noun": noun, "nouns": nouns, "named_by_ids": named_by_ids(manifest)},
        "measures": _measures(summary, with_repeats is not None),
        "weight_scale": links.scale,
        "types": types,
        "all_types": len(all_types),
        "attributes": attributes_of(summary),
        "all_profiles": all_profiles,
        "timeline": timeline,
        "method": figures._asdict() | {key: dict(getattr(figures, key)) for key in ("facts", "tie_flags", "terms")},
    }
    tiles = [(f"{contents.k:,}", noun if contents.k == 1 else nouns), *figures.tiles]
    values = {"title": title, "lead": _lead(summary, with_repeats), "tiles": tiles, "top_groups": _top_groups(groups)}
    room.reserve([data, values])
    add_nodes(summary, groups, in_events, room)
    return render("summary", room, data, figures=figures, timeline=timeline, **values)
