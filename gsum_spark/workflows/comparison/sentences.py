"""A comparison in words, for the terminal and for its page."""

from collections.abc import Iterable
from typing import Any

from gsum_spark.support.text import counted
from gsum_spark.workflows.comparison.changes import MOST_PAIRS, Change

_MOST_PARTS = 8


def drift_words(drift: float) -> str:
    return "0" if not drift else "<0.001" if drift < 0.0005 else f"{drift:.3f}"


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    first = first if len(first) <= _MOST_PARTS else [*first[:_MOST_PARTS], f"{len(first) - _MOST_PARTS:,} others"]
    return f"{', '.join(first)} and {last}" if first else last


def _parts(blocks: list[int], nodes: list[int]) -> str:
    return _listed(f"{block} ({counted(count, 'node')})" for block, count in zip(blocks, nodes, strict=True))


def lead(result: dict[str, Any]) -> str:
    old, new, nodes = result["old"], result["new"], result["nodes"]
    sizes = (
        f"{old[key]:,} to {counted(new[key], noun)}"
        for key, noun in (("nodes", "node"), ("edges", "edge"), ("supernodes", "block"))
    )
    return (
        f"From {_listed(sizes)}. Of the {counted(nodes['kept'] + nodes['moved'], 'node')} in both, "
        f"{nodes['moved']:,} changed block. New nodes: {nodes['added']:,}. Gone: {nodes['removed']:,}."
    )


def change_sentences(result: dict[str, Any], most: int) -> dict[str, list[str]]:
    """By heading, at most so many and a count of the rest."""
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
    told = {}
    if former and result["old"]["method"] == result["new"]["method"] == "blocks":
        pairs = _listed(f"{old} is now {new}" for new, old in former.items())
        told["Renamed"] = [f"{counted(len(former), 'block')} went on under another stable id: {pairs}."]
    for key, (heading, sentence) in kinds.items():
        if changes := result[key]:
            more = f"... and {'at least ' * (len(changes) == MOST_PAIRS)}{len(changes) - most:,} more."
            told[heading] = [*map(sentence, changes[:most]), *[more] * (len(changes) > most)]
    return told
