"""A comparison as a page: its sentences, and where the nodes went."""

from typing import Any

import numpy as np

from gsum_spark.report.page import render, title_of
from gsum_spark.support.text import percent
from gsum_spark.workflows.comparison.changes import Matching
from gsum_spark.workflows.comparison.sentences import change_sentences, drift_words, lead

_MOST_BLOCKS, _MOST_FLOWS = 24, 60
_MOST_SENTENCES = 12  # of each kind
_STAYED, _MOVED = "rgba(168, 176, 186, 0.45)", "rgba(232, 131, 26, 0.7)"
_ADDED, _REMOVED = "rgba(63, 166, 107, 0.65)", "rgba(214, 69, 65, 0.6)"


def _flows_plot(matching: Matching) -> tuple[dict[str, Any], int]:
    """Of the blocks that changed most, and how many new blocks it leaves out."""
    (old, new, nodes), olds, news = matching.flows, len(matching.old_sizes), len(matching.new_sizes)
    # The ends of the ribbons: old blocks, new blocks, then the source of added nodes and the sink of removed ones.
    src = np.concatenate([old, np.full(news, olds + news), np.arange(olds)])
    dst = np.concatenate([olds + new, olds + np.arange(news), np.full(olds, olds + news + 1)])
    counts = np.concatenate([nodes, matching.added, matching.removed])
    colours = np.concatenate([np.where(matching.stays, _STAYED, _MOVED), [_ADDED] * news, [_REMOVED] * olds])
    stays = colours == _STAYED
    ends = np.column_stack([src, dst])[np.lexsort((-counts, stays, counts == 0))].ravel()
    matches = np.concatenate([np.where(matching.heirs < 0, -1, olds + matching.heirs), matching.forebears, [-1, -1]])
    ends = np.column_stack([ends, matches[ends]]).ravel()
    shown = ends[np.sort(np.unique(ends, return_index=True)[1])][: 2 * _MOST_BLOCKS]
    among = np.flatnonzero(np.isin(src, shown) & np.isin(dst, shown) & (counts > 0))
    among = among[np.lexsort((-counts[among], ~stays[among]))][: _MOST_BLOCKS + _MOST_FLOWS]
    ends_used, numbers = np.unique([src[among], dst[among]], return_inverse=True)
    names = [*map(str, matching.old_names.tolist()), *map(str, matching.new_names.tolist()), "new", "gone"]
    source, target = numbers.reshape(2, -1).tolist()
    sankey = {
        "type": "sankey",
        "valueformat": ",d",
        "valuesuffix": " nodes",
        "node": {"label": [names[end] for end in ends_used], "color": "#2b6cb0", "pad": 7, "thickness": 12},
        "link": {"source": source, "target": target, "value": counts[among].tolist(), "color": colours[among].tolist()},
    }
    return {"data": [sankey], "layout": {}}, news - int(((olds <= ends_used) & (ends_used < olds + news)).sum())


def diff_page(result: dict[str, Any], matching: Matching) -> bytes:
    old, new = (result[key]["date"] or title_of(result[key]["path"] or key) for key in ("old", "new"))
    plot, left_out = _flows_plot(matching)
    tiles = [
        (drift_words(result["drift"]), "drift"),
        (percent(result["node_drift"]), "of the nodes changed block"),
        (percent(result["edge_drift"]), "of the edges between blocks differ"),
    ]
    values = {"tiles": tiles, "lead": lead(result), "changes": change_sentences(result, _MOST_SENTENCES)}
    return render("diff.html", (), {"plots": {"flows": plot}}, title=f"{old} to {new}", left_out=left_out, **values)
