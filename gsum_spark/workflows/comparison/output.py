"""A comparison in words, for the terminal and for its page."""

from collections.abc import Iterable
from typing import Any

from gsum_spark.methods.registry import DEFAULT, METHODS, OPTIONS
from gsum_spark.support.text import counted
from gsum_spark.workflows.comparison.matching import MAX_PAIRS, Change

_MAX_PARTS = 8


def drift_words(drift: float) -> str:
    return "0" if not drift else "<0.001" if drift < 0.0005 else f"{drift:.3f}"


def _listed(words: Iterable[str]) -> str:
    *first, last = words
    if len(first) > _MAX_PARTS:
        first, last = first[:_MAX_PARTS], f"{len(first) + 1 - _MAX_PARTS:,} others"
    return f"{', '.join(first)} and {last}" if first else last


def _shares(change: Change, size: int | None, key: str, verb: str, way: str) -> str:
    """Say where the nodes of a block that split have gone, or where those of a merged one have come from."""
    flows = list(zip(change[key], change["nodes"], strict=True))[: _MAX_PARTS - 1]
    parts = [f"{count:,} {f'{verb} ' * (at == 0)}{way} block {block}" for at, (block, count) in enumerate(flows)]
    if size is None:  # as in a comparison that the first release stored
        return f"Of its nodes, {_listed(parts)}."
    if rest := size - sum(count for _, count in flows):
        parts.append(f"{rest:,} {'elsewhere' if way == 'to' else 'from elsewhere'}")
    return f"Of its {counted(size, 'node')}, {_listed(parts)}."


def words_of(result: dict[str, Any]) -> tuple[str, str]:
    """Return what one and several supernodes are called: groups on an upper level, and else as their method does."""
    new = result["new"]
    return METHODS.get(new["method"], DEFAULT).words(new)


def _reworded(sentence: str, result: dict[str, Any]) -> str:
    """Put those words in the place of blocks. A sentence holds only numbers, and none of the users' text."""
    for ours, theirs in reversed(list(zip(("block", "blocks"), words_of(result), strict=True))):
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
    sizes = {(kind, own["block"]): own["size"] for kind, rows in result.get("sizes", {}).items() for own in rows}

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
        went = _shares(own, sizes.get(("split", own["block"])), "into", "went", "to")
        return f"Block {own['block']} split into {_listed(map(str, own['into']))}. {went}"

    def merge(own: Change) -> str:
        came = _shares(own, sizes.get(("merged", own["block"])), "from", "came", "from")
        return f"Blocks {_listed(map(str, own['from']))} merged into {own['block']}. {came}"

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
