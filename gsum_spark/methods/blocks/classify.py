"""Classifying new nodes into the blocks of a stored summary, which stays as it is."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import SIDE, SIDES, with_user_ids
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, possible_pairs
from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.blocks.fitter import BlockClassifier, place
from gsum_spark.methods.blocks.kernels.counts import DEGREE_CORRECTED, KINDS, BlockModel, degree_classes
from gsum_spark.methods.blocks.model_input import in_units
from gsum_spark.methods.blocks.previous import compatible_contents
from gsum_spark.summary.contents import SummaryContents, superedge_rows, weight_column
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import stage


def _stored_links(contents: SummaryContents, sizes: Ints, unit: float | None) -> Superedges:
    """Return the links between blocks as fitted: in units of weight, and unknown pairs at the known density."""
    k, source, directed = contents.k, contents.source, contents.directed
    column = "known_density" if contents.manifest["options"].get("unknown") else "weight" if unit else "edges"

    def counted(rows: pa.Table) -> Superedges:
        src, dst, edges = superedge_rows(k, "edges", source, rows)
        scale = possible_pairs(sizes, src, dst, directed) if column == "known_density" else 1 / (unit or 1)
        links = np.rint(weight_column(rows, column, source, "superedges") * scale)
        return Superedges(src, dst, edges.astype(np.int64), links)

    return add_superedges(contents.scan("superedges", *{"src", "dst", "edges", column}).map(counted).gather())


def _stored_classifier(contents: SummaryContents, labels: Ints, boundary: int) -> BlockClassifier:
    metrics, members, k = contents.manifest["metrics"], contents.members.labels, contents.k
    kind, unit, sizes = KINDS[contents.manifest["options"]["model"]], metrics.get("weight_unit"), np.bincount(members)
    columns = [side + ("strength" if unit else "degree") for side in (("out_", "in_") if contents.directed else ("",))]
    degrees = np.rint(contents.by_node(*columns).T / (unit or 1)).astype(np.int64)
    classes, right = degree_classes(degrees, wanted=kind == DEGREE_CORRECTED), np.zeros(k, bool)
    for rows in contents.scan("supernodes", "id", SIDE).gather() if contents.bipartite else ():
        right[rows["id"].to_numpy()] = rows[SIDE].to_numpy() == SIDES[1]
    pairs, dispersion = (_stored_links(contents, sizes, unit),), float(metrics.get("dispersion", 1))
    model = BlockModel(kind, dispersion, len(columns), pairs, sizes, classes.by_block(members, k), right)
    return BlockClassifier(labels, model, classes.keys, boundary)


def classify_nodes(summary: StoredSummary, graph: NamedGraph) -> tuple[ComputedTable, dict[str, Any]]:
    """Return a row with the block of each node of a cached graph, and the counts that are printed."""
    contents, numbering = compatible_contents(summary, graph), graph.numbering()
    if (unit := contents.manifest["metrics"].get("weight_unit")) and not graph.weighted:
        raise InputError(f"{contents.source} was fitted to weights. Name this graph's with --weight.")
    with stage("classify", {}):
        names, known = contents.names, contents.node_column_for(numbering).astype(np.int16)
        if (new := known < 0).all():
            raise InputError(
                f"{contents.source} has none of this graph's nodes, so nothing places them. Check --src and --dst, "
                "and give the edges between new nodes and known ones."
            )
        prepared = in_units(graph.sharded, unit) if unit else graph.sharded.without_weights()
        labels, nats = place(prepared, _stored_classifier(contents, known, graph.sharded.boundary))
        margins = np.where(new, nats / math.log(2), contents.node_column_for(numbering, "margin")).astype(np.float32)
    columns = {"supernode": labels.astype(np.int32), "stable_id": names[labels], "margin": margins, "new": new}
    table = graph.node_table(columns)
    counts = {"nodes": len(new), "new_nodes": int(new.sum()), "doubtful_nodes": int((margins[new] < 1).sum())}
    return with_user_ids(table, graph.integer_ids, ("id",), "id") if graph.bipartite else table, counts
