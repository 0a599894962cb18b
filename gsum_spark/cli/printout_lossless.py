"""A lossless summary in a screenful."""

from typing import Any

from gsum_spark.cli.text import shortened, table_lines
from gsum_spark.summary.stored import Summary
from gsum_spark.support.text import counted, graph_words, percent

_GLYPH_NOUNS = {"disconnected": "disconnected set", "in_star": "in-star", "out_star": "out-star"}


def largest(summary: Summary, top: int) -> list[dict[str, Any]]:
    """A part of the table at a time, since it can be nearly as long as the graph."""
    found: list[dict[str, Any]] = []
    for part in summary.supernodes.stream():
        found += part.sort_by([("size", "descending")])[:top].to_pylist()
        found = sorted(found, key=lambda row: -row["size"])[:top]
    return [row for row in found if row["size"] > 1]


def lines(result: dict[str, Any]) -> list[str]:
    metrics, tables = result["metrics"], result["tables"]
    superedges, corrections = counted(tables["superedges"], "superedge"), counted(tables["corrections"], "correction")
    supernodes = counted(result["supernodes"], "supernode")
    saved = f"{percent(abs(metrics['compression_ratio']))} {'less' if metrics['compression_ratio'] >= 0 else 'more'}"
    told = [
        f"{graph_words(result)}, kept exactly in {supernodes}, {superedges} and {corrections}.",
        f"Relative size: {metrics['relative_size']:.4g} superedges, glyphs and corrections an edge.",
        f"Code: {metrics['bits_before']:,.0f} bits before and {metrics['bits_after']:,.0f} after, {saved}.",
    ]
    if groups := [counted(count, _GLYPH_NOUNS.get(glyph, glyph)) for glyph, count in metrics["glyphs"].items()]:
        told.append(f"Supernodes of several nodes: {', '.join(groups)}.")
    if not result["largest"]:
        return told
    header = ["Supernode", "Nodes", "Glyph", "Hub or member", *["Label"] * result["labelled"]]
    rows = [
        [
            str(row["id"]),
            f"{row['size']:,}",
            row["glyph"] + f" x{row['multiplicity']:,}" * (row["multiplicity"] > 1),
            shortened(row["leader"]),
            "" if row["label"] is None else shortened(row["label"]),
        ][: len(header)]
        for row in result["largest"]
    ]
    return [*told, "", *table_lines(header, rows, numeric=2)]
