"""The text that describes an index, and the result of a search."""

import math
from typing import Any

from gsum_spark.search.options import Exact, Gbda, Spectral
from gsum_spark.search.wording import answers_sentence
from gsum_spark.support.text import TextTable, counted, shortened

PRINTED_ANSWERS = 20
_LABELS_SHOWN = 8
_RULES = {
    "directed": "Edges are directed, and those of queries will be too.",
    "aromatic": "Aromatic bonds have the label 4, however they were drawn. Those of queries will too.",
}


def describe_index(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return the manifest without its long lists, and with the ranges of its graphs' sizes."""
    shards = manifest["shards"]
    ranges = {
        f"{name}_range": [min(shard[name][0] for shard in shards), max(shard[name][1] for shard in shards)]
        for name in ("nodes", "edges")
    }
    result = manifest | ranges | {"shards": len(shards)}
    if "priors" in manifest:
        result["priors"] = {key: value for key, value in manifest["priors"].items() if key != "models"}
    return result


def _labels_line(kind: str, counts: dict[str, int], complete: bool) -> str:
    if complete and set(counts) <= {""}:
        return f"{kind.capitalize()}s have no labels."
    shown = ", ".join(shortened(label) or "(none)" for label in list(counts)[:_LABELS_SHOWN])
    amount = f"{'' if complete else 'At least '}{counted(len(counts), f'{kind} label')}"
    return f"{amount}, the commonest first: {shown}{', ...' * (len(counts) > _LABELS_SHOWN)}"


def index_lines(result: dict[str, Any]) -> list[str]:
    least, most = result["nodes_range"]
    each = counted(most, "node") if least == most else f"{least:,} to {most:,} nodes"
    lines = [
        *([f"Added {counted(result['added'], 'graph')}."] if "added" in result else []),
        f"An index of {counted(result['graphs'], 'graph')} of {each}, in {counted(result['shards'], 'shard')}: "
        f"{counted(result['nodes'], 'node')} and {counted(result['edges'], 'edge')} in all.",
    ]
    if kept := result.get("kept"):
        lines.append(f"Results carry its {'columns' if len(kept) > 1 else 'column'} {', '.join(map(shortened, kept))}.")
    if result["for"] == "spectral":
        method = result["summarizer"]["method"]
        held = "the whole graphs" if method == "none" else f"their summaries. Queries are summarized by {method}"
        return [*lines, f"It holds the spectra of {held}."]
    labels, priors = result["labels"], result["priors"]
    return [
        *lines,
        *(_labels_line(kind, labels[f"{kind}s"], labels["complete"]) for kind in ("node", "edge")),
        *(line for rule, line in _RULES.items() if result["options"].get(rule)),
        f"GBDA is fitted to {counted(priors['sampled_pairs'], 'sampled pair')} and "
        f"{counted(priors['edited_copies'], 'edited copy', 'edited copies')}.",
    ]


def _first_answers(result: dict[str, Any]) -> list[str | TextTable]:
    """Return the first answers as a table, if they went to no file."""
    if not (rows := result.get("first_answers")):
        return []
    names = [name for name in rows[0] if name not in ("mapping", "edits")]
    more = result["answers"] - len(rows)
    hint = f"... and {more:,} more. --out saves them all." if more else "--out saves the mappings and the edits."
    table = TextTable(names, [[_cell(row[name]) for name in names] for row in rows], 0)
    return ["", table, *[hint] * bool(more or "edits" in rows[0]), ""]


def _cell(value: object) -> str:
    return "" if value is None else shortened(str(value).lower() if isinstance(value, bool) else value)


def _undecided_line(result: dict[str, Any], method: Exact) -> str:
    if method.best_effort:
        proved, answers = int(result["proved"]), int(result["answers"])
        more = " A higher --effort may find nearer graphs for the others." * (proved < answers)
        return f"Proved: {proved:,} of {counted(answers, 'rank')}.{more}"
    line = f"Undecided: {counted(result['undecided'], 'pair')}, with bounds and no ged. A higher --max-steps may"
    if method.top:
        return f"{line} decide more, and --best-effort gives just {counted(method.top, 'row')} a query."
    instead = "" if result["self_search"] else " --top with --best-effort lists the nearest graphs without proof."
    return f"{line} decide more.{instead}"


def search_lines(result: dict[str, Any], method: Exact | Gbda | Spectral) -> list[str | TextTable]:
    lines = [answers_sentence(result, method), *_first_answers(result)]
    if isinstance(method, Spectral):
        return lines
    pairs = math.comb(result["graphs"], 2) if result["self_search"] else result["queries"] * result["graphs"]
    left = f"{result['candidates']:,} of {counted(pairs, 'pair')}"
    work = f"Bounds left {left} to {'score' if isinstance(method, Gbda) else 'verify'}"
    work = f"Fingerprints chose {left} to map" if getattr(method, "best_effort", False) else work
    lines.append(f"Read {result['shards_read']:,} of {counted(result['shards'], 'shard')}. {work}.")
    if isinstance(method, Exact) and result["answers" if method.best_effort else "undecided"]:
        lines.append(_undecided_line(result, method))
    if result["warning"]:
        lines.append("The queries' labels hardly occur in the database, so expect few answers.")
    return lines
