"""Building on a stored summary: taking over its blocks and stable ids, and classifying new nodes into them."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import SIDE, SIDES, with_user_ids
from gsum_spark.graph.kernels.supergraph import Superedges, add_superedges, possible_pairs
from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.blocks.fitter import BlockClassifier, place
from gsum_spark.methods.blocks.kernels.counts import DEGREE_CORRECTED, KINDS, BlockModel, degree_classes
from gsum_spark.methods.blocks.model_input import in_units
from gsum_spark.methods.blocks.options import MAX_K, Blocks, recorded
from gsum_spark.summary.contents import SummaryContents, damaged, superedge_rows, weight_column
from gsum_spark.summary.flows import Flows
from gsum_spark.summary.stored import UNSTORED, RunSeries, StoredSummary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage


def compatible_contents(summary: StoredSummary, graph: NamedGraph) -> SummaryContents:
    """Return the summary's contents, or raise an error if this graph's nodes cannot join its blocks."""
    contents = summary.contents
    if contents.k > MAX_K:
        raise damaged(contents.source, "supernodes")
    for kind, other, stored, given in (
        ("directed", "undirected", contents.directed, graph.sharded.directed),
        ("bipartite", "no-bipartite", contents.bipartite, graph.bipartite),
    ):
        if stored != given:
            raise InputError(
                f"{contents.source} is of a graph that is {'not ' * given}{kind}, and this one is read as "
                f"{'not ' * stored}{kind}. Read it with --{kind if stored else other}."
            )
    return contents


class PreviousBlocks(NamedTuple):
    """An earlier summary, with its blocks carried over to the nodes of a new graph."""

    contents: SummaryContents
    labels: Ints  # by node of the new graph: its earlier block, or NO_BLOCK

    @classmethod
    def of(cls, summary: StoredSummary, graph: NamedGraph) -> "PreviousBlocks":
        contents = compatible_contents(summary, graph)
        if contents.manifest["weighted"] != graph.weighted:
            notice(f"The previous summary was made with{'out' * graph.weighted} --weight, so expect blocks to change.")
        return cls(contents, contents.node_column_for(graph.numbering()).astype(np.int16))

    def with_model(self, options: Blocks) -> Blocks:
        """Return the options with the earlier summary's model, unless they ask for another."""
        chosen = options.model is not None or options.unknown is not None
        return options if chosen else replace(options, model=self.contents.manifest["options"].get("model"))

    def same_input(self, fingerprint: str, options: Blocks) -> bool:
        """Tell whether the earlier blocks were fitted to the same links between the same ids, with these options."""
        manifest, stored = self.contents.manifest, self.contents.manifest["options"]
        same_nodes = manifest["nodes"] == len(self.labels) and self.labels.min() >= 0
        same_options = all(stored.get(key) == own for key, own in recorded(options).items() if key != "unknown")
        return bool(same_nodes and same_options and manifest.get("fingerprint") == fingerprint)

    def predecessors(self, labels: Ints) -> Ints:
        """Return, for each new block, the earlier block that it continues, or -1."""
        return Flows.of(self.labels, labels).predecessors(self.contents.by_supernode("size")[0], np.bincount(labels))


def assign_stable_ids(
    graph: NamedGraph, labels: Ints, previous: PreviousBlocks | None, series: RunSeries
) -> tuple[Ints, dict[str, Any]]:
    """Return each block's stable id, and the manifest's keys about them.

    A block has the id of the one that it continues. A new block has the id that an earlier attempt at this run gave it,
    since later runs may refer to that, or else the next unused one.
    """
    taken: Ints = np.empty(0, np.int64)
    names, first, report = np.full(labels.max() + 1, -1), series.next_stable_id, None
    if previous is not None:
        (contents, before), matched = previous, previous.predecessors(labels)
        names, taken = np.where(matched >= 0, contents.names[matched], -1), contents.names
        first = max(first, contents.manifest.get("next_stable_id", 0), int(taken.max()) + 1)
        report = {
            "path": None if contents.source == UNSTORED else contents.source,
            "known_nodes": int((before >= 0).sum()),
            "kept_nodes": int((matched[labels] == before)[before >= 0].sum()),
            "kept_blocks": int((names >= 0).sum()),
            "ended_blocks": len(taken) - int((names >= 0).sum()),
        }
    if series.replaced is not None and (names < 0).any():
        replaced = series.replaced.contents
        matched = PreviousBlocks(replaced, replaced.node_column_for(graph.numbering())).predecessors(labels)
        reusable = (names < 0) & (matched >= 0) & ~np.isin(replaced.names[matched], taken)
        names = np.where(reusable, replaced.names[matched], names)
    new = names < 0
    names[new] = first + np.arange(new.sum())
    return names, {"next_stable_id": first + int(new.sum()), "previous": report}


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
    graph.tell_loops()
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
