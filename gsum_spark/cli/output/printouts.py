"""What is printed of a graph (how it is read, its shards, its labels' scores) and of a summary."""

from typing import Any

from gsum_spark.cli.output.text import saved, skipped_lines
from gsum_spark.cli.output.timeline import timeline_lines
from gsum_spark.storage.manifest import DIFF_PAGE, REPORT
from gsum_spark.support.text import (
    Printout,
    TextTable,
    column_sentences,
    counted,
    figure,
    graph_words,
    percent,
    shortened,
)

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
    columns = column_sentences(manifest) if "kept" in manifest else []
    return " ".join([f"{graph_words(manifest)}, from {rows}, in {shards}.", *columns])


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


def job_printout(result: dict[str, Any], files: dict[str, str], started: float) -> Printout:
    from gsum_spark.methods.run import printout

    changes = ["", *diff_lines(result["diff"])] if result.get("diff") else []
    pages = [f"{what}: {files[name]}" for what, name in (("Report", REPORT), ("Changes", DIFF_PAGE)) if name in files]
    return [*printout(result), *changes, "", *skipped_lines(result), saved(result["path"], started), *pages]


def night_line(result: dict[str, Any]) -> str:
    """Describe one night of a range."""
    from gsum_spark.methods.run import printout

    if result["already_finished"]:
        return f"{result['date']}: already finished, in {result['path']}."
    drift = (
        f" Drift: {diff['drift']:.3g}{', which raises an alert' * bool(diff['alert'])}."
        if (diff := result["diff"])
        else ""
    )
    return f"{result['date']}: {printout(result)[0]}{drift} Saved in {result['path']}."


def alert_lines(described: dict[str, Any], *, only_new: bool = False) -> list[str]:
    """Return what a printout says of a summary's timeline, if it has one."""
    from gsum_spark.methods.registry import method_named

    if "windows" not in described["tables"]:
        return []
    return ["", *timeline_lines(described, method_named(described["method"]).noun, only_new=only_new)]


def timeline_printout(result: dict[str, Any], started: float) -> Printout:
    from gsum_spark.methods.registry import method_named

    opening = method_named(result["method"]).sentences(result)[0]
    report = [f"Report: {result['report']}"] if result["report"] else []
    return [
        opening,
        *alert_lines(result, only_new=True),
        "",
        *skipped_lines(result),
        saved(result["path"], started),
        *report,
    ]


def outliers_printout(result: dict[str, Any]) -> Printout:
    ids = [key for key in ("src", "dst", "id", "side") if any(key in row for row in result["first"])]
    rows = [[f"{row['surprise']:.1f}", *(shortened(row[key]) for key in ids), row["reason"]] for row in result["first"]]
    told = f"Wrote {counted(result['rows'], result['of'][:-1])} to {result['path']}, the most surprising first."
    return [TextTable(["Bits", *map(str.capitalize, ids), "Reason"], rows, numeric=1), told] if rows else [told]


def diff_lines(result: dict[str, Any], top: int = 5) -> list[str]:
    from gsum_spark.workflows.comparison.output import change_sentences, drift_words, lead

    drift, nodes, edges = (drift_words(result[key]) for key in ("drift", "node_drift", "edge_drift"))
    lines = [f"Drift: {drift} ({nodes} in nodes, {edges} in edges)." if result["drift"] else "No drift.", lead(result)]
    for heading, sentences in change_sentences(result, top).items():
        lines += [f"{heading + ':' if at == 0 else '':<10}{sentence}" for at, sentence in enumerate(sentences)]
    return lines


def _share(part: float, whole: float, of: str) -> str:
    return f"{percent(part / whole)} of {of}" if whole else ""


def _error_rows(result: dict[str, Any]) -> list[tuple[float, str, str]]:
    """Return each figure, its name, and what to compare it with."""
    empty, entries = "an empty summary's", result["cut_norm_empty"]
    error, at_edges = result["l2_stored_per_node"], figure(result["adjacency_error_at_edges"])
    degrees = (
        f"the mean degree is {figure(result['mean_degree'])}; the worst error {figure(result['degree_error_max'])}"
    )
    rows = [
        (result["l1"], "l1 error", _share(result["l1"], entries, empty)),
        (result["l2"], "l2 error", f"l2 / n is {figure(error)}; {_share(error, result['l2_empty_per_node'], empty)}"),
        (result["cut_norm"], "cut-norm error, at least", _share(result["cut_norm"], entries, empty)),
        (result["adjacency_error"], "mean adjacency error", f"{at_edges} at the edges"),
        (result["degree_error"], "mean degree error", degrees),
    ]
    expected, exact, off = (result.get(key) for key in ("triangles_expected", "triangles", "triangle_error"))
    if expected is not None:
        truly = "" if exact is None else f"the graph has {exact:,}" + (f"; off by {off:+.1%}" if off else "")
        rows.append((expected, "triangles expected", truly))
    elif exact is not None:
        rows.append((exact, "triangles in the graph", ""))
    for key in ("bits", "bits_with_corrections"):
        rows.append((result[key], key.replace("_", " "), _share(result[key], result["graph_bits"], "the edge list's")))
    if "nmi" in result:
        labelled = f"against the true labels of {counted(result['truth_nodes'], 'node')}"
        rows += [
            (result["nmi"], "NMI", labelled),
            (result["ami"], "AMI", "NMI, adjusted for chance"),
            (result["ari"], "ARI", ""),
        ]
    return rows


def evaluation_printout(result: dict[str, Any]) -> Printout:
    cells = [[figure(value), name, against.rstrip("; ")] for value, name, against in _error_rows(result)]
    against = f"{counted(result['supernodes'], 'supernode')} by {result['method']}"
    if result["level"]:
        against = f"the {counted(result['supernodes'], 'group')} on level {result['level']}"
    lines: Printout = [
        f"{graph_words(result)}, against {against}.",
        TextTable(["", "", ""], cells, numeric=1),
    ]
    if len(levels := result.get("levels", [])) > 1:
        rows = [
            [str(own["level"]), f"{own['groups']:,}", *(f"{own[key]:.4f}" for key in ("nmi", "ami", "ari"))]
            for own in levels
        ]
        lines += ["", TextTable(["Level", "Groups", "NMI", "AMI", "ARI"], rows, numeric=5)]
    return lines
