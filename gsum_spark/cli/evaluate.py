"""`gsum evaluate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from gsum_spark.cli.flags import DEFAULT_READING, DEFAULT_SESSION, Reading, Session
from gsum_spark.cli.text import print_result, table_lines
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.text import counted, figure, graph_words, percent

if TYPE_CHECKING:
    from gsum_spark.engine.base import Engine


def evaluate(
    summary: str,
    graph: str,
    /,
    *,
    truth: Annotated[str | None, Parameter(metavar="LABELS")] = None,
    truth_label: Annotated[str | None, Parameter(metavar="COL")] = None,
    triangles: Annotated[bool, Parameter(negative="--no-triangles")] = True,
    seed: int = 0,
    reading: Reading = DEFAULT_READING,
    session: Session = DEFAULT_SESSION,
) -> None:
    """Tell how far to trust a summary: its errors against a graph, and its size.

    Args:
        summary: A summary of any method.
        graph: The graph that it was made from, or another on its nodes. By default, read as that one was.
        truth: A table of node ids and their true labels, for NMI and ARI.
        truth_label: Its column of labels; by default the first that is not the ids.
        triangles: Whether to count the graph's triangles, which on Spark needs the GraphFrames jar.
        seed: Of the search for the cut norm.
    """
    require_whole("--seed", seed, 0)
    options = reading.options()
    if options.labels:
        raise InputError("evaluate takes its labels from --truth and --truth-label, not from --label.")
    from gsum_spark import api
    from gsum_spark.cli.workplace import workplace
    from gsum_spark.io.graph.layout import estimated_rows
    from gsum_spark.io.graph.node_tables import open_truth
    from gsum_spark.io.hints import Hints
    from gsum_spark.summary.stored import load_summary

    def inspect(engine: Engine) -> float:
        manifest = load_summary(summary).manifest
        if truth is not None:
            open_truth(truth, truth_label, engine, Hints())
        return max(estimated_rows(graph, options.recalling(manifest), engine), int(manifest["tables"]["superedges"]))

    with workplace(session, [summary, *reading.paths(graph), truth], inspect) as spark:
        loaded = load_summary(summary, spark=spark)
        with api.cached_graph(graph, options.recalling(loaded.manifest), spark) as opened:
            result = api.evaluate(loaded, opened, truth=truth, truth_label=truth_label, triangles=triangles, seed=seed)
    print_result(session.json, {"path": summary, **result}, _lines(result))


def _share(part: float, whole: float, of: str) -> str:
    return f"{percent(part / whole)} of {of}" if whole else ""


def _rows(result: dict[str, Any]) -> list[tuple[float, str, str]]:
    """Each figure, its name, and what to hold it against."""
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
        rows += [(result["nmi"], "NMI", labelled), (result["ari"], "ARI", "")]
    return rows


def _lines(result: dict[str, Any]) -> list[str]:
    cells = [[figure(value), name, against.rstrip("; ")] for value, name, against in _rows(result)]
    told = f"{graph_words(result)}, against {counted(result['supernodes'], 'supernode')} by {result['method']}."
    return [told, *table_lines(["", "", ""], cells, numeric=1)]
