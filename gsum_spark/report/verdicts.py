"""For each method: what its summary keeps, in figures and a sentence, and the plot that justifies it."""

from typing import Any, NamedTuple

from gsum_spark.storage.manifest import Manifest
from gsum_spark.support.text import counted, figure, percent

Plot = dict[str, Any]  # as plotly.js takes it

_BLUE, _ORANGE, _GREY = "#2b6cb0", "#d9730d", "#a8b0ba"


class Verdict(NamedTuple):
    noun: str
    nouns: str
    keeps: str
    tiles: list[tuple[str, str]]  # a figure, and what it is
    heading: str
    caption: str
    plot: Plot


def _line(x: list[Any], y: list[float], name: str, **more: Any) -> Plot:
    return {"x": x, "y": y, "name": name, "mode": "lines+markers", "marker": {"color": _BLUE, "size": 5}} | more


def _chosen(x: Any, y: float, name: str) -> Plot:
    return {"x": [x], "y": [y], "name": name, "mode": "markers", "marker": {"color": _ORANGE, "size": 13}}


def _plot(traces: list[Plot], x: Plot, y: Plot, **more: Any) -> Plot:
    def axis(own: Plot) -> Plot:
        return own | {"title": {"text": own["title"]}, "automargin": True}

    legend = {"orientation": "h", "y": 1.02, "yanchor": "bottom"}
    return {"data": traces, "layout": {"xaxis": axis(x), "yaxis": axis(y), "legend": legend, **more}}


def _blocks(manifest: Manifest) -> Verdict:
    metrics, k, options = manifest["metrics"], manifest["supernodes"], manifest["options"]
    saved = metrics["bits_saved"] / max(metrics["bits_one_block"], 1)
    tiles = [
        (percent(abs(saved)), f"{'shorter' if saved >= 0 else 'longer'} code than without blocks"),
        (percent(metrics["doubtful_nodes"] / manifest["nodes"]), "of the nodes in doubt"),
    ]
    keeps = (
        "A block is a set of nodes that link alike. The summary keeps each node's block and degree, and the edges "
        "between each two blocks."
    )
    caption = (
        "More blocks describe the edges better, and take more bits to describe. Each point is the best that the "
        "search met. "
    )
    if options.get("k") or options.get("max_k") == k:
        caption += f"The number of blocks was set by --{'k' if options.get('k') else 'max-k'}."
    elif manifest.get("previous"):
        caption += "The previous run's blocks were kept unless a change paid clearly."
    elif k == 1:
        keeps = "No split into blocks shortens the code: the search found no more structure than in a random graph."
    else:
        caption += "The shortest code decides."
    curve = metrics.get("extra_bits_by_k", [[k, 0]])
    blocks, bits = [point[0] for point in curve], [metrics["bits"] + point[1] for point in curve]
    traces = [_line(blocks, bits, "Tried"), _chosen(k, metrics["bits"], f"Chosen: {counted(k, 'block')}")]
    axis = {"title": "Blocks (k)", "type": "log", "tickvals": [m * 10**e for e in range(4) for m in (1, 2, 5)]}
    plot = _plot(traces, axis, {"title": "Code length in bits"})
    return Verdict("block", "blocks", keeps, tiles, "Code length against k", caption, plot)


def _lossless(manifest: Manifest) -> Verdict:
    metrics, ratio = manifest["metrics"], manifest["metrics"]["compression_ratio"]
    tiles = [
        (f"{manifest['tables']['corrections']:,}", "corrections"),
        (percent(abs(ratio)), f"{'fewer' if ratio >= 0 else 'more'} bits than without supernodes"),
    ]
    keeps = (
        "The summary keeps the graph exactly. A glyph stands for the edges inside a supernode, a superedge for all "
        "edges between two, and corrections mend the rest."
    )
    rounds, bits = metrics.get("rounds", []), manifest["options"]["cost"] == "bits"
    steps, costs = [own["step"] for own in rounds], [own["cost"] for own in rounds]
    named = [at for at, step in enumerate(steps) if steps[at - 1] != step]
    axis = {"title": "Round", "tickvals": named, "ticktext": [steps[at] for at in named], "zeroline": False}
    trace = _line(list(range(len(steps))), costs, "Cost", text=steps, hoverinfo="text+y")
    plot = _plot([trace], axis, {"title": "Bits" if bits else "Superedges, glyphs and corrections"})
    caption = (
        "Every node starts alone. Twins merge first, then nodes that minhash bands bring together, then ever less "
        "similar pairs, and last single nodes move."
    )
    return Verdict("supernode", "supernodes", keeps, tiles, "Cost by round", caption, plot)


def _ksummary(manifest: Manifest) -> Verdict:
    metrics, norm = manifest["metrics"], manifest["metrics"]["judged_by"]
    error, empty = metrics["l2_stored_per_node"], metrics["l2_empty_per_node"]
    tiles = [
        (percent(1 - (error / empty) ** 2), "of the squared weight explained"),
        (percent(metrics["bits"] / metrics["graph_bits"]), "of the graph's bits"),
    ]
    keeps = "The summary keeps each node's supernode, and the density between each two supernodes."
    if dropped := manifest["superedges_dropped"]:
        keeps += f" To fit the budget, it dropped {counted(dropped, 'superedge')}."
    errors = dict(metrics["route_errors"]) | ({"an empty summary": empty * manifest["nodes"]} if norm == "l2" else {})
    routes = sorted(errors, key=errors.__getitem__)
    bars: Plot = {"type": "bar", "orientation": "h", "y": routes, "x": [errors[route] for route in routes]}
    bars |= {"text": [figure(errors[route]) for route in routes], "hoverinfo": "skip"}
    bars["marker"] = {"color": [_ORANGE if route == metrics["route"] else _GREY for route in routes]}
    plot = _plot([bars], {"title": f"Error in the {norm} norm"}, {"title": ""}, bargap=0.55)
    caption = f"Each route makes a summary of this size. That by {metrics['route']} has the least error, and was kept."
    return Verdict("supernode", "supernodes", keeps, tiles, "Error by route", caption, plot)


def _regularity(manifest: Manifest) -> Verdict:
    metrics, tried = manifest["metrics"], manifest["metrics"]["refinements"]
    tiles = [
        (percent(metrics["irregular_share"]), f"of the pairs irregular, at epsilon {metrics['epsilon']:g}"),
        (percent(metrics["kept_share"]), "of the edges in pairs that are kept"),
    ]
    keeps = (
        "The summary keeps classes of equal size. Its reduced graph has the dense pairs of classes, and takes the "
        "rest for noise."
    )
    if metrics["too_sparse"]:
        keeps += " This graph is too sparse for that to say much: use --method blocks."
    classes = [own["classes"] for own in tried]
    irregular = {"yaxis": "y2", "marker": {"color": _GREY}, "line": {"dash": "dot"}}
    traces = [
        _line(classes, [own["index"] for own in tried], "Index"),
        _line(classes, [own["irregular_share"] for own in tried], "Irregular pairs", **irregular),
        _chosen(metrics["classes"], metrics["index"], f"Chosen: {metrics['classes']:,} classes"),
    ]
    shares = {"overlaying": "y", "side": "right", "tickformat": ".0%", "range": [0, 1.05], "showgrid": False}
    axis = {"title": "Classes", "type": "log", "tickvals": classes}
    plot = _plot(
        traces, axis, {"title": "Index", "rangemode": "tozero"}, yaxis2=shares | {"automargin": True, "dtick": 0.25}
    )
    caption = "The index is the mean squared density. It rises while finer classes find more structure."
    return Verdict("class", "classes", keeps, tiles, "Index by refinement", caption, plot)


VERDICTS = {"blocks": _blocks, "lossless": _lossless, "ksummary": _ksummary, "regularity": _regularity}
