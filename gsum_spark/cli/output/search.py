"""The text that describes an index, and the result of a search."""

from typing import Any

from gsum_spark.support.text import counted, shortened

_LABELS_SHOWN = 8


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
    if result["for"] == "spectral":
        method = result["summarizer"]["method"]
        held = "the whole graphs" if method == "none" else f"their summaries. Queries are summarized by {method}"
        return [*lines, f"It holds the spectra of {held}."]
    labels, priors = result["labels"], result["priors"]
    return [
        *lines,
        *(_labels_line(kind, labels[f"{kind}s"], labels["complete"]) for kind in ("node", "edge")),
        f"GBDA is fitted to {counted(priors['sampled_pairs'], 'sampled pair')} and "
        f"{counted(priors['edited_copies'], 'edited copy', 'edited copies')}.",
    ]


def search_lines(result: dict[str, Any]) -> list[str]:
    options, queries = result["options"], result["queries"]
    if result["method"] == "spectral":
        nearest = f"the {min(options['top'], result['graphs']):,} nearest of {counted(result['graphs'], 'graph')}"
        asked = counted(queries, "query", "queries")
        return [
            f"{counted(result['answers'], 'answer')} for {asked}: {nearest}, by the {options['distance']} distance."
        ]
    within = "" if options["tau"] is None else f" within {counted(options['tau'], 'edit')}"
    if result["method"] == "gbda":
        measure = "probability" if options["score"] == "fitted" else "score"
        what = f"likely{within} ({measure} {result['gamma']:g} and above)"
    else:
        what = f"the {options['top']:,} nearest{within}" if options["top"] else within.lstrip()
    lines = [
        f"{counted(result['answers'], 'answer')} for {result['queries_with_answers']:,} of "
        f"{counted(queries, 'query', 'queries')}: {what}.",
        f"Read {result['shards_read']:,} of {counted(result['shards'], 'shard')}. Bounds left "
        f"{result['candidates']:,} of {counted(queries * result['graphs'], 'pair')} to "
        f"{'score' if result['method'] == 'gbda' else 'verify'}.",
    ]
    if undecided := result.get("undecided"):
        lines.append(
            f"Undecided after {options['max_steps']:,} steps: {counted(undecided, 'pair')}, with bounds and no ged. "
            "A higher --max-steps may decide more."
        )
    if result["warning"]:
        lines.append("The queries' labels hardly occur in the database, so expect few answers.")
    return lines
