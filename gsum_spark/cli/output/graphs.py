"""What is printed of a graph: how it is read, its shards, and the scores of its labels."""

from typing import Any

from gsum_spark.support.text import Printout, TextTable, counted, graph_words, shortened

_CLEAR_GAIN = 3  # standard deviations above the shuffles
_MAX_COLUMNS = 12  # that are printed


def _facts(result: dict[str, Any]) -> list[str]:
    separator = {"\t": "tab", " ": "blanks"}.get(result.get("separator") or "", repr(result.get("separator")))
    facts = {
        "Format": result["format"] + "".join(f", in {packing}" for packing in reversed(result["compression"])),
        "Files": f"{result['files']:,}" if result["files"] > 1 else None,
        "Encoding": result.get("encoding"),
        "Separator": separator if result.get("separator") else None,
        "Header": {True: "yes", False: "none", None: None}[result.get("header")],
        "Node attributes": ", ".join(map(repr, result["node_attributes"])),
    }
    if result["complete"]:
        kind = f"{'bipartite; ' * result['bipartite']}{'integer' if result['integer_ids'] else 'text'} ids"
        facts["Graph"] = f"{graph_words(result)}, from {counted(result['rows'], 'row')}; {kind}"
    elif "error" not in result:
        rows = "" if result["estimated_rows"] is None else f"about {result['estimated_rows']:,} rows, "
        said = {True: "directed", False: "undirected", None: "its direction will follow from all rows"}
        facts["Graph"] = (
            f"{rows}judged by the start alone; {'bipartite; ' * result['bipartite']}{said[result['directed']]}"
        )
    return [f"{name + ':':<17}{value}" for name, value in facts.items() if value]


def _sample(result: dict[str, Any]) -> Printout:
    columns = result["columns"]
    shown = [at for at, column in enumerate(columns) if at < _MAX_COLUMNS or column["role"]]

    def cells(row: list[str | None]) -> list[str]:
        return ["(missing)" if at >= len(row) or row[at] is None else shortened(row[at]) for at in shown]

    names = [shortened(columns[at]["name"] or f"column {at + 1}") for at in shown]
    roles = [f"({columns[at]['role'] or 'left out'})" for at in shown]
    table = TextTable([""] * len(shown), [names, roles, *map(cells, result["first_rows"])], numeric=0)
    more = len(columns) - len(shown)
    return [table, f"... and {counted(more, 'more column')}."] if more else [table]


def inspection_printout(result: dict[str, Any]) -> Printout:
    return [*_facts(result), *(_sample(result) if result["columns"] else ()), *result["notices"]]


def shards_line(manifest: dict[str, Any]) -> str:
    shards, rows = counted(manifest["tables"]["shards"], "shard"), counted(manifest["rows"], "row")
    return f"{graph_words(manifest)}, from {rows}, in {shards}."


def label_scores_printout(scores: list[dict[str, Any]], shuffles: int) -> Printout:
    cells = [
        [
            *(f"{score['gain']:.1%}", f"{score['spread']:.1%}", f"{score['actual']:.3f}", f"{score['shuffled']:.3f}"),
            *(f"{score['kinds']:,}", score["label"]),
            "fits the structure" if score["gain"] > _CLEAR_GAIN * score["spread"] + 1e-9 else "no better than chance",
        ]
        for score in scores
    ]
    table = TextTable(["Gain", "Spread", "Actual", "Shuffled", "Kinds", "Label", ""], cells, numeric=5)
    key = (
        f"Actual and Shuffled are shares of bits saved. Spread is the standard deviation of {shuffles} shuffles' gains."
    )
    return [table, key]
