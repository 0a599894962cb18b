"""A summary's report."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.report.figures import Figures
from gsum_spark.report.layout import affinities, backbone, matrix_order, positions
from gsum_spark.report.members import MAX_ID_CHARACTERS, Choice, label_counts, ranked_nodes, search_index
from gsum_spark.report.overview import MAX_IN_MATRIX, Overview, overview
from gsum_spark.report.page import MAX_BYTES, render, title_of
from gsum_spark.summary.checks import damaged
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats
from gsum_spark.support.text import graph_words

_SCRIPTS = ("summary.js", "supergraph.js", "matrix.js", "details.js")
_ROOM_FOR_NODES = 4_200_000  # what plotly.js and the pictures usually leave
_NOT_SHOWN = ("id", "leader", "leaders")
_TIES = 6  # listed for each supernode, each way


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.4g}") for value in values.tolist()]


def _stored_rows(summary: StoredSummary, view: Overview) -> pa.Table:
    """Of the listed supernodes, in their order."""
    contents = summary.contents
    columns = ["id", *(["leader", "glyph", "multiplicity"] if contents.lossless else ["leaders"])]
    columns += ["side"] * contents.bipartite + ["strays"] * ("stray_nodes" in contents.manifest["metrics"])
    rows = summary.tables["supernodes"].select(summary.engine, columns, pc.field("id").isin(view.ids))
    if len(rows) != len(view.ids):
        raise damaged(contents.source, "supernodes")
    return rows.take(pc.index_in(pa.array(view.ids), rows["id"].cast(pa.int64())))


def _strongest_ties(weights: Floats) -> list[list[list[float]]]:
    weights = weights * (1 - np.eye(len(weights)))
    others = np.argsort(-weights, axis=1, kind="stable")[:, :_TIES]
    strengths = np.take_along_axis(weights, others, axis=1)
    return [
        [[other, weight] for other, weight in zip(*row, strict=True) if weight > 0]
        for row in zip(others.tolist(), strengths.round(6).tolist(), strict=True)
    ]


def _supernodes(summary: StoredSummary, view: Overview, rows: pa.Table) -> dict[str, Any]:
    """As columns."""
    labels = label_counts(summary, view.ids) if summary.manifest.get("labelled") else {}
    inside = view.weights.diagonal()
    columns = {
        "name": summary.contents.names[view.ids].tolist(),
        "size": view.sizes.tolist(),
        "total": view.totals.round(6).tolist(),
        "inside": inside.round(6).tolist(),
        "density": _short(inside / np.maximum(view.sizes * (view.sizes - 1.0) / (2 - view.directed), 1)),
        "labels": [labels.get(supernode, []) for supernode in view.ids.tolist()],
        "to": _strongest_ties(view.weights),
    }
    if view.directed:
        columns["from"] = _strongest_ties(view.weights.T)
    return columns | {name: rows[name].to_pylist() for name in rows.column_names if name not in _NOT_SHOWN}


def _picture(view: Overview, rows: pa.Table, threshold: float) -> dict[str, Any]:
    """Ties below the `threshold` of density are noise."""
    mutual = view.mutual(view.drawn)
    dense = view.densities(view.drawn) >= threshold * (1 - 1e-12)
    affinity = affinities(mutual, view.totals[: view.drawn]) * (dense | dense.T)
    sizes = areas = view.sizes[: view.drawn].astype(float)
    if "strays" in rows.column_names and not (strays := rows["strays"].to_numpy()[: view.drawn] == sizes).all():
        areas = np.minimum(sizes, sizes[~strays].max())  # they would dwarf what there is to see
    points, radii = positions(affinity, ties := backbone(mutual, affinity), areas)
    one, other = np.nonzero(np.triu(ties))
    back = view.weights[other, one] > view.weights[one, other]
    src, dst = np.where(back, other, one), np.where(back, one, other)
    arrows = view.weights[src, dst] > 2 * view.weights[dst, src]
    between = float(np.triu(mutual, 1).sum())
    return {
        "x": _short(points[:, 0]),
        "y": _short(points[:, 1]),
        "radius": _short(radii),
        "ties": list(zip(src.tolist(), dst.tolist(), _short(mutual[src, dst]), arrows.tolist(), strict=True)),
        "shrunk": bool((areas < sizes).any()),
        "all_ties": int(np.count_nonzero(np.triu(mutual, 1))),
        "tie_share": float(mutual[src, dst].sum() / between) if between else 0.0,
    }


def _matrix(view: Overview, count: int) -> dict[str, Any]:
    order = matrix_order(densities := view.densities(count))
    cells = np.flatnonzero(ordered := densities[np.ix_(order, order)].ravel())
    values = [float(f"{value:.2g}") for value in ordered[cells].tolist()]
    return {"order": order.tolist(), "gaps": np.diff(cells, prepend=0).tolist(), "densities": values}


def summary_page(summary: StoredSummary, figures: Figures, noun: str, nouns: str) -> bytes:
    """Return the report as HTML. `noun` and `nouns` are the method's words for supernodes."""
    manifest, contents = summary.manifest, summary.contents
    view = overview(contents)
    rows = _stored_rows(summary, view)
    in_matrix = view.drawn if contents.lossless else min(len(view.ids), MAX_IN_MATRIX)
    leaders = rows["leader"] if contents.lossless else pc.list_flatten(rows["leaders"])
    degrees = [] if contents.lossless else ["out_degree", "in_degree"] if contents.directed else ["degree"]
    nodes = ranked_nodes(summary, Choice(view.ids, leaders.combine_chunks(), degrees), _ROOM_FOR_NODES)
    data = {key: manifest[key] for key in ("nodes", "directed", "weighted")} | {
        "noun": noun,
        "longest_id": MAX_ID_CHARACTERS,
        "supernodes": _supernodes(summary, view, rows),
        "picture": _picture(view, rows, manifest["metrics"].get("threshold", 0)),
        "matrix": _matrix(view, in_matrix),
        "plots": {"verdict": figures.plot},
    }
    title = f"A summary by {manifest['method']}" if summary.path is None else title_of(summary.path)
    values: dict[str, Any] = {
        "title": title,
        "manifest": manifest,
        "graph": graph_words(manifest),
        "figures": figures,
        "noun": noun,
        "nouns": nouns,
        "lossless": summary.lossless,
        "view": view,
    }
    values |= {"picture": data["picture"], "in_matrix": in_matrix}
    while True:
        index = search_index(nodes, summary)
        page = render("summary.html", _SCRIPTS, data | {"index": index}, found=len(nodes), **values)
        if len(page) <= MAX_BYTES or not len(nodes):
            return page
        nodes = nodes[: int(len(nodes) * max(0.95 - (len(page) - MAX_BYTES) / _ROOM_FOR_NODES, 0.4))]
