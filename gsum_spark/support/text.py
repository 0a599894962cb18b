"""Numbers and graphs in words, for messages, printouts and pages."""

from typing import Any


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """`1 node`, `2,048 nodes`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def graph_words(manifest: dict[str, Any]) -> str:
    kind = f"{'weighted ' * manifest['weighted']}{'directed' if manifest['directed'] else 'undirected'} edge"
    left = manifest.get("left_nodes")
    sides = f" ({left:,} left, {manifest['nodes'] - left:,} right)" if left else ""
    return f"{counted(manifest['nodes'], 'node')}{sides} and {counted(manifest['edges'], kind)}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else ">99%" if 0.995 <= share < 1 else f"{share:.0%}"


def figure(value: float) -> str:
    """Four digits that count, or all before the point."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
