"""What is done alike for every method: run it, classify with it, describe its summary, and save that with a report."""

from __future__ import annotations

import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gsum_spark.engine.memory import require_memory
from gsum_spark.io.stored_folder import new_manifest, skipped_text
from gsum_spark.methods.contract import Method, Request, Result
from gsum_spark.methods.describing.printout import attribute_listing, with_types
from gsum_spark.methods.registry import METHODS, method_for, method_named
from gsum_spark.methods.tree import top_groups, tree_listing
from gsum_spark.storage.manifest import REPORT, SUMMARY
from gsum_spark.storage.output import Output
from gsum_spark.summary.stored import Files, RunSeries, StoredSummary, series_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import input_paths
from gsum_spark.support.progress import log, notice, stage
from gsum_spark.support.text import Printout

if TYPE_CHECKING:
    from gsum_spark.graph.named import NamedGraph

_FEW_NODES = 50  # among no more, labels may all differ and still be kinds


def _check_for_lossy(graph: NamedGraph, method: Method[Any], options: object) -> None:
    if not graph.sharded.edges:
        left_out = "" if method.counts_rows else ", which this method leaves out"
        raise InputError(f"The graph has no edges but loops{left_out}. Check --src and --dst.")
    if not method.counts_rows:
        graph.tell_loops()
    if graph.bipartite and 1 in (getattr(options, "k", None), getattr(options, "max_k", None)):
        raise InputError("A bipartite graph needs a supernode for each side. Ask for 2 or more.")
    if graph.kept:
        notice("Only --method lossless keeps columns. This method leaves them out.")
    if graph.labellings and not method.counts_rows:
        notice("This method goes by the links alone. The labels only describe what it finds.")
    for column, labelling in graph.labellings.items():
        if 2 * len(labelling.names) > graph.sharded.nodes > _FEW_NODES:
            notice(f"Most nodes have a label of their own. If those are names, say --name {shlex.quote(column)}.")


def require_untyped(method: Method[Any], typed: bool) -> None:
    if typed and method.exact:
        raise InputError(f"--method {method.name} has no layers. Say --keep in place of --edge-type to keep the types.")


def require_continuable(method: Method[Any], previous: StoredSummary | None) -> None:
    """Refuse a previous summary that the method would start from, but did not make."""
    if previous and hasattr(method.options, "previous") and (other := previous.manifest["method"]) != method.name:
        raise InputError(
            f"{previous.name} was made by --method {other}, so --method {method.name} cannot start from it."
        )


def summarize(graph: NamedGraph, options: Any, seed: int, series: RunSeries | None = None) -> StoredSummary:
    """Run the method whose options these are. By default, `series` is found from its option `previous`."""
    method, seconds = method_for(options), dict(graph.seconds)
    require_memory(graph.engine, graph.sharded.nodes, method.bytes_per_node)
    require_untyped(method, bool(graph.edge_types))
    if not method.counts_rows:
        graph.require_unsigned(f"--method {method.name}")
    with graph.cached():
        needed = (column for column in method.node_columns(options) if column not in graph.labellings)
        graph = graph.with_attributes(dict.fromkeys(needed, "--group-by"))
        if not method.exact:
            _check_for_lossy(graph, method, options)
        series = series or series_of(getattr(options, "previous", None), graph.engine, method.name)
        require_continuable(method, series.previous)
        result = method.summarize(Request(graph, options, seed, series, seconds))
        return _as_summary(result.graph or graph, result, method, seed, seconds, input_paths(options))


def _as_summary(
    graph: NamedGraph, result: Result, method: Method[Any], seed: int, seconds: dict[str, float], inputs: list[str]
) -> StoredSummary:
    """Add names, profiles and layers to a method's tables, and make their manifest."""
    from gsum_spark.methods.describing.tables import in_users_terms
    from gsum_spark.summary.contents import tables_with_user_ids

    others = {
        key: _as_summary(graph, own, method, seed, dict(seconds), inputs) for key, own in result.resolutions.items()
    }
    tables, described = in_users_terms(graph, result.tables, result.keys, method.exact, seconds)
    keys = {"method": method.name, **graph.facts(), "integer_ids": graph.integer_ids, **described}
    rows = {name: len(table) for name, table in tables.items()}
    keys |= {"labelled": bool(graph.labellings), "supernodes": rows["supernodes"], "superedges_dropped": 0}
    keys |= {"options": graph.options | result.options | {"seed": seed}, "metrics": result.metrics, "seconds": seconds}
    manifest = new_manifest(SUMMARY, keys | result.keys, rows, graph.engine)
    tables, skipped = tables_with_user_ids(graph, tables, bool(manifest.get("two_sided"))), skipped_text(graph.skipped)
    return StoredSummary(manifest, tables, graph.engine, (*graph.paths, *inputs), skipped=skipped, resolutions=others)


def classifier_of(summary: StoredSummary) -> Method[Any]:
    """Return the summary's method, if it can place new nodes."""
    if not (method := method_named(summary.manifest["method"])).classifies:
        able = " or ".join(name for name, other in METHODS.items() if other.classifies)
        raise InputError(f"{summary.name} was made by --method {method.name}. Only --method {able} places new nodes.")
    return method


def describe(summary: StoredSummary, top: int = 10) -> dict[str, Any]:
    """Return the manifest, with the `top` largest supernodes under `largest`, and the top of any tree under `tree`."""
    largest = method_named(summary.manifest["method"]).largest(summary, top)
    return summary.manifest | {"largest": largest, "tree": top_groups(summary, top)}


def printout(described: dict[str, Any]) -> Printout:
    """Turn what `describe` gave into a screenful of text."""
    method, largest = method_named(described["method"]), described["largest"]
    tree = ["", *tree_listing(described, described["tree"], *method.words(described))] if described["tree"] else []
    opening, *others = method.sentences(described)
    listing = ["", *method.listing(described, largest)] if largest else []
    attributes = attribute_listing(described, method.words(described)[1])
    first = with_types(described, opening, *method.words(described))
    return [*first, *others, *attributes, *tree, *listing, *method.appendix(described)]


def report_page(summary: StoredSummary) -> bytes:
    """Return the summary's report, as HTML."""
    from gsum_spark.report.summary_page import summary_page

    method = method_named(summary.manifest["method"])
    with stage("report", {}):
        return summary_page(summary, method.figures(summary.manifest), *method.words(summary.manifest))


def save(
    summary: StoredSummary, output: Output, report: bool, more: Callable[[StoredSummary], Files] = lambda _: {}
) -> Files:
    """Write the summary's folder. Return the files beside its tables: the report, and those that `more` makes."""

    def report_file(written: StoredSummary) -> Files:
        try:
            return {REPORT: report_page(written)} if report else {}
        except Exception as error:  # hours of work should not be lost for a picture
            log.warning(f"The summary is saved without its report: {error!r}. gsum report tries again.")
            return {}

    return summary.save(output, report_file, more)
