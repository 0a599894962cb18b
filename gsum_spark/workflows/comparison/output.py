"""A comparison in words, for the terminal, and as a page that also shows where the nodes went."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gsum_spark.methods.registry import DEFAULT, METHODS, OPTIONS
from gsum_spark.report.page import render, title_of
from gsum_spark.support.text import counted, percent
from gsum_spark.workflows.comparison.matching import MAX_PAIRS, Change, Matching

_MAX_PARTS = 8


def drift_words(drift: float) -> str:
    return "0" if not drift else "<0.001" if drift < 0.0005 else f"{drift:.3f}"


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    first = first if len(first) <= _MAX_PARTS else [*first[:_MAX_PARTS], f"{len(first) - _MAX_PARTS:,} others"]
    return f"{', '.join(first)} and {last}" if first else last


def _parts(blocks: list[int], nodes: list[int]) -> str:
    return _listed(f"{block} ({counted(count, 'node')})" for block, count in zip(blocks, nodes, strict=True))


def _words(result: dict[str, Any]) -> tuple[str, str]:
    """Return what one and several supernodes are called: groups on an upper level, and else as their method does."""
    new = result["new"]
    return METHODS.get(new["method"], DEFAULT).words(new)


def _reworded(sentence: str, result: dict[str, Any]) -> str:
    """Put those words in the place of blocks. A sentence holds only numbers, and none of the users' text."""
    for ours, theirs in reversed(list(zip(("block", "blocks"), _words(result), strict=True))):
        sentence = sentence.replace(ours, theirs).replace(ours.capitalize(), theirs.capitalize())
    return sentence


def lead(result: dict[str, Any]) -> str:
    old, new, nodes = result["old"], result["new"], result["nodes"]
    sizes = (
        f"{old[key]:,} to {counted(new[key], noun)}"
        for key, noun in (("nodes", "node"), ("edges", "edge"), ("supernodes", "block"))
    )
    return _reworded(
        f"From {_listed(sizes)}. Of the {counted(nodes['kept'] + nodes['moved'], 'node')} in both, "
        f"{nodes['moved']:,} changed block. New nodes: {nodes['added']:,}. Gone: {nodes['removed']:,}.",
        result,
    )


def change_sentences(result: dict[str, Any], most: int) -> dict[str, list[str]]:
    """Return the changes as sentences, by heading: the first few of each kind, and a count of the rest."""
    former = {pair["new"]: pair["old"] for pair in result["matched"] if pair["new"] != pair["old"]}

    def name(block: int) -> str:
        return f"{block} (was {former[block]})" if block in former else str(block)

    def resized(own: Change) -> str:
        before, after = own["old_size"], own["new_size"]
        verb = "grew" if after > before else "shrank"
        return f"Block {name(own['block'])} {verb} from {before:,} to {counted(after, 'node')}."

    def density(own: Change) -> str:
        src, dst, before, after = name(own["src"]), name(own["dst"]), own["old_density"], own["new_density"]
        where = f"From block {src} to block {dst}" if result["directed"] else f"Between blocks {src} and {dst}"
        change = f"{'mean weight' if result['weighted'] else 'density'} {'rose' if after > before else 'fell'}"
        return f"{f'Inside block {src}' if src == dst else where}, the {change} from {before:.3g} to {after:.3g}."

    def split(own: Change) -> str:
        return f"Block {own['block']} split into {_parts(own['into'], own['nodes'])}."

    def merge(own: Change) -> str:
        return f"Blocks {_parts(own['from'], own['nodes'])} merged into {own['block']}."

    def appeared(own: Change) -> str:
        nodes, others = counted(own["size"], "node"), own["size"] - own["added"]
        return f"Block {own['block']} is new, with {nodes}: {own['added']:,} new, and {others:,} from other blocks."

    def vanished(own: Change) -> str:
        nodes, others = counted(own["size"], "node"), own["size"] - own["removed"]
        return f"Block {own['block']} vanished, with {nodes}: {own['removed']:,} gone, and {others:,} to other blocks."

    def move(own: Change) -> str:
        return f"{counted(own['nodes'], 'node')} moved from block {own['from']} to block {name(own['to'])}."

    kinds = {
        "splits": ("Split", split),
        "merges": ("Merged", merge),
        "appeared": ("New", appeared),
        "vanished": ("Vanished", vanished),
        "grew": ("Grew", resized),
        "shrank": ("Shrank", resized),
        "densities": ("Density", density),
        "moves": ("Moved", move),
    }
    told, has_stable_ids = {}, hasattr(OPTIONS.get(result["new"]["method"]), "previous")
    if former and result["old"]["method"] == result["new"]["method"] and has_stable_ids:
        pairs = _listed(f"{old} is now {new}" for new, old in former.items())
        told["Renamed"] = [f"{counted(len(former), 'block')} went on under another stable id: {pairs}."]
    for key, (heading, sentence) in kinds.items():
        if changes := result[key]:
            more = f"... and {'at least ' * (len(changes) == MAX_PAIRS)}{len(changes) - most:,} more."
            told[heading] = [*map(sentence, changes[:most]), *[more] * (len(changes) > most)]
    return {heading: [_reworded(own, result) for own in sentences] for heading, sentences in told.items()}


_MAX_BLOCKS, _MAX_FLOWS = 24, 60
_MAX_SENTENCES = 12  # of each kind
_STAYED, _MOVED = "rgba(168, 176, 186, 0.45)", "rgba(232, 131, 26, 0.7)"
_ADDED, _REMOVED = "rgba(63, 166, 107, 0.65)", "rgba(214, 69, 65, 0.6)"


def _flows_plot(matching: Matching) -> tuple[dict[str, Any], int]:
    """Return a Sankey plot of the blocks that changed most, and how many new blocks it leaves out."""
    (old, new, nodes), olds, news = matching.flows, len(matching.old_sizes), len(matching.new_sizes)
    # The ends of the ribbons: old blocks, new blocks, then the source of added nodes and the sink of removed ones.
    src = np.concatenate([old, np.full(news, olds + news), np.arange(olds)])
    dst = np.concatenate([olds + new, olds + np.arange(news), np.full(olds, olds + news + 1)])
    counts = np.concatenate([nodes, matching.added, matching.removed])
    colours = np.concatenate([np.where(matching.stays, _STAYED, _MOVED), [_ADDED] * news, [_REMOVED] * olds])
    stays = colours == _STAYED
    ends = np.column_stack([src, dst])[np.lexsort((-counts, stays, counts == 0))].ravel()
    matches = np.concatenate(
        [np.where(matching.successors < 0, -1, olds + matching.successors), matching.predecessors, [-1, -1]]
    )
    ends = np.column_stack([ends, matches[ends]]).ravel()
    shown = ends[np.sort(np.unique(ends, return_index=True)[1])][: 2 * _MAX_BLOCKS]
    among = np.flatnonzero(np.isin(src, shown) & np.isin(dst, shown) & (counts > 0))
    among = among[np.lexsort((-counts[among], ~stays[among]))][: _MAX_BLOCKS + _MAX_FLOWS]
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
    noun, nouns = _words(result)
    tiles = [
        (drift_words(result["drift"]), "drift"),
        (percent(result["node_drift"]), f"of the nodes changed {noun}"),
        (percent(result["edge_drift"]), f"of the edges between {nouns} differ"),
    ]
    values = {
        "noun": noun,
        "nouns": nouns,
        "tiles": tiles,
        "lead": lead(result),
        "changes": change_sentences(result, _MAX_SENTENCES),
    }
    return render("diff.html", (), {"plots": {"flows": plot}}, title=f"{old} to {new}", left_out=left_out, **values)
