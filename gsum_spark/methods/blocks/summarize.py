"""The blocks method from end to end: prepare the graph, fit blocks, and make the tables and metrics."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.supergraph import Superedges, edges_at, possible_pairs, renumber, superedge_columns
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.weights import fingerprint, in_units, weight_dispersion, weight_unit
from gsum_spark.io.graph.node_tables import open_pairs
from gsum_spark.io.options import path_or_frame
from gsum_spark.methods.blocks.fit import BlockFit, Start, fit_blocks, refit_blocks
from gsum_spark.methods.blocks.options import MAX_K, MAX_LINKED_PAIRS, Blocks, model_of, most_blocks, recorded
from gsum_spark.methods.blocks.previous import same_input, was_nested, with_earlier_model
from gsum_spark.methods.blocks.sweeps import margins_by_shard
from gsum_spark.methods.blocks.unknown_pairs import with_unknown
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.earlier import earlier_run
from gsum_spark.methods.levels import Levels, level_tables
from gsum_spark.methods.lossy import doubtful_nodes, node_table
from gsum_spark.methods.stable_ids import assign_stable_ids
from gsum_spark.support.arrays import Ints, Singles, label_type, sizes_of
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_NATS_PER_BIT = math.log(2)
_CURVE_STEP = 1.08  # the ratio of k between neighbouring points of the curve that a manifest keeps


def summarize_blocks(request: Request[Blocks]) -> Result:
    """Fit blocks, afresh or from the previous run's, and make their tables."""
    if (listed := path_or_frame(request.options.unknown)) is None:
        return _summarize(request, request.graph, None)
    if request.graph.edge_types:
        raise InputError("--unknown lists pairs of no type, so it cannot go with --edge-type. Drop one of the two.")
    with open_pairs(listed, request.graph) as (unknown, graph):
        return _summarize(request, graph, unknown)


def _summarize(request: Request[Blocks], graph: NamedGraph, unknown: ShardedGraph | None) -> Result:
    options, seed, seconds, previous = request.options, request.seed, request.seconds, None
    if request.series.previous is not None:
        with stage("previous", seconds):
            previous = earlier_run(request.series.previous, graph, MAX_K)
        options = with_earlier_model(options, previous)
    unit = weight_unit(graph.typed) if graph.weighted and model_of(options) != "bernoulli" else None
    with _model_input(graph, unknown, unit) as prepared:
        dispersion = 1.0 if unit is None else weight_dispersion(prepared, model_of(options) == "degree-corrected")
        if unit is not None and unit * dispersion != 1:
            notice(f"Judged by how much the weights vary, a weight of {unit * dispersion:.2g} is worth one plain edge.")
        checksum = fingerprint(prepared)
        if previous is None:
            fit = fit_blocks(prepared, options, seed, seconds, dispersion)
        else:
            parents = previous.levels.parents if "levels" in previous.contents.tables else None
            start = Start(
                previous.levels.labels, parents, was_nested(previous), same_input(previous, checksum, options)
            )
            fit = refit_blocks(prepared, options, seed, seconds, dispersion, start)
        with stage("tables", seconds):
            levels, numbers = Levels(fit.partition.labels, fit.parents).largest_first()
            stable_ids, lineage = assign_stable_ids(graph, levels, previous, request.series, not fit.adapted)
            margins = margins_by_shard(prepared, fit.classifier)
            tables = _tables(graph, fit, levels, numbers, stable_ids, margins, unknown is not None)
        with stage("margins", seconds):
            doubtful = doubtful_nodes(graph, tables["nodes"], ~fit.strays)
    if fit.partition.k == (most := most_blocks(prepared.types)) and not (options.k or options.max_k == most):
        notice(f"Stopped at {most:,} blocks, the most that gsum fits. More might give a shorter code.")
    elif prepared.edges > MAX_LINKED_PAIRS < 4 * len(fit.partition.model.pairs[0].src) and not options.k:
        notice(
            f"Finer blocks might give a shorter code, but gsum holds at most {MAX_LINKED_PAIRS:,} linked pairs of them."
        )
    metrics = _metrics(fit, bool(options.nested), doubtful)
    metrics |= {} if unit is None else {"weight_unit": unit, "dispersion": dispersion}
    return Result(tables, recorded(options), metrics, {"fingerprint": checksum, **lineage}, graph)


def _tables(
    graph: NamedGraph,
    fit: BlockFit,
    levels: Levels,
    numbers: Ints,
    stable_ids: list[Ints],
    margins: Pieces[Singles],
    unknown: bool,
) -> dict[str, Any]:
    """Return the summary's tables. In `levels`, each block of the fit has the number that `numbers` gives it."""
    labels, k, directed = levels.labels, fit.partition.k, graph.sharded.directed
    upper, supernodes, levels_table = level_tables(
        graph, levels, stable_ids, lambda groups, count: {"strays": sizes_of(groups[fit.strays], count)}
    )
    sizes = supernodes["size"]
    fitted = [renumber(pairs, numbers, directed) for pairs in fit.partition.model.without_types().pairs]
    recount = unknown or graph.weighted or graph.edge_types
    pairs = graph.sharded.superedges(labels.astype(label_type(k)), k) if recount else fitted[0]
    superedges = superedge_columns(pairs, sizes, directed, graph.weighted)
    if unknown:
        superedges |= _known_columns(pairs, fitted[0], fitted[1], sizes, directed)
    return {
        "nodes": node_table(graph, labels, stable_ids[0], margins, upper),
        "supernodes": ComputedTable.of(pa.table(supernodes)),
        "superedges": ComputedTable.of(pa.table(superedges)),
        "levels": levels_table,
    }


@contextmanager
def _model_input(graph: NamedGraph, unknown: ShardedGraph | None, unit: float | None) -> Iterator[ShardedGraph]:
    if graph.weighted and unit is None:
        notice("The Bernoulli model fits who links to whom, not the weights. --model poisson fits those.")
    if graph.edge_types:
        prepared = graph.typed.without_weights() if unit is None else in_units(graph.typed, unit)
        with (prepared := replace(prepared, same_links=None)).shards.cached():
            yield prepared
        return
    if unknown is None and unit is None:  # dropping weights is too cheap to be worth a cached copy
        yield graph.sharded.without_weights()
        return
    prepared = in_units(graph.sharded, unit or 1) if unknown is None else with_unknown(graph.sharded, unknown)
    with prepared.shards.cached():
        if not prepared.edges:
            raise InputError("Every edge is listed in --unknown too, so there is nothing to fit. Check that file.")
        if hidden := graph.sharded.edges - prepared.edges:
            notice(f"Left {counted(hidden, 'edge')} out of the fit, since --unknown lists the same pairs.")
        yield prepared


def _known_columns(
    pairs: Superedges, known: Superedges, unknown: Superedges, sizes: Ints, directed: bool
) -> dict[str, Any]:
    hidden = edges_at(unknown, pairs)
    known_pairs = possible_pairs(sizes, pairs.src, pairs.dst, directed) - hidden
    return {"unknown": hidden, "known_density": edges_at(known, pairs) / np.maximum(known_pairs, 1)}


def _curve(fit: BlockFit) -> list[list[float]]:
    """Return pairs of k and the extra bits that it takes, with only the best k of each step of the curve."""
    best_last = sorted(fit.excess, key=lambda k: (k == fit.partition.k, -fit.excess[k]))
    by_step = {int(math.log(k, _CURVE_STEP)): k for k in best_last}
    return [[k, round(fit.excess[k] / _NATS_PER_BIT, 2)] for k in sorted(by_step.values())]


def _metrics(fit: BlockFit, nested: bool, doubtful: int) -> dict[str, Any]:
    partition = fit.partition if nested else fit.partition.with_parents(fit.parents)
    top = [partition, *partition.model.levels()][-1]
    nested_nats = fit.fitter.exact_length(partition) + math.log(top.k)  # the root's partition says how many it holds
    nats, baseline = (
        nested_nats if nested else fit.fitter.exact_length(fit.partition),
        fit.fitter.one_block_length(partition),
    )
    return {
        "code_length_nats": round(nats, 2),
        "nested_code_length_nats": round(nested_nats, 2),
        "bits": round(nats / _NATS_PER_BIT, 2),
        "bits_one_block": round(baseline / _NATS_PER_BIT, 2),
        "bits_saved": round((baseline - nats) / _NATS_PER_BIT, 2),
        "doubtful_nodes": doubtful,
        "stray_nodes": int(fit.strays.sum()),
        "sample_nodes": fit.sample.graph.nodes,
        "sample_edges": fit.sample.graph.edges,
        "sweeps": fit.fitter.sweeps,
        "extra_bits_by_k": _curve(fit),
    }
