"""From a graph to its summary in blocks."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.supergraph import Superedges, possible_pairs
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.io.graph.pairs import open_pairs
from gsum_spark.io.options import path_or_frame
from gsum_spark.methods.blocks.evidence import fingerprint, in_units, weight_dispersion, weight_unit, with_unknown
from gsum_spark.methods.blocks.fit import Fit, fit_blocks, refit_blocks
from gsum_spark.methods.blocks.options import MAX_K, Blocks, model_of, recorded
from gsum_spark.methods.blocks.partition import renumber
from gsum_spark.methods.blocks.previous import Previous, name_blocks
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.lossy import degree_columns, largest_first, leaders, lossy_tables, superedge_columns
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_NATS_PER_BIT = math.log(2)
_CURVE_STEP = 1.08  # of k, between the points of the curve that a manifest keeps


def summarize_blocks(request: Request[Blocks]) -> Result:
    """Fit blocks, afresh or from the previous run's, and make their tables."""
    if (listed := path_or_frame(request.options.unknown)) is None:
        return _summarize(request, request.graph, None)
    with open_pairs(listed, request.graph) as (unknown, graph):
        return _summarize(request, graph, unknown)


def _summarize(request: Request[Blocks], graph: NamedGraph, unknown: ShardedGraph | None) -> Result:
    options, series, seed, seconds = request.options, request.series, request.seed, request.seconds
    previous = None
    if series.previous is not None:
        with stage("previous", seconds):
            previous = Previous.of(series.previous, graph)
        options = previous.continuing(options)
    unit = weight_unit(graph.sharded) if graph.weighted and model_of(options) != "bernoulli" else None
    with _evidence(graph, unknown, unit) as evidence:
        dispersion = 1.0 if unit is None else weight_dispersion(evidence, model_of(options) == "degree-corrected")
        if unit is not None and unit * dispersion != 1:
            notice(f"Judged by how much the weights vary, a weight of {unit * dispersion:.2g} is worth one plain edge.")
        links = fingerprint(evidence)
        if previous is None:
            fit = fit_blocks(evidence, options, seed, seconds, dispersion)
        else:
            same = previous.fitted_alike(links, options)
            fit = refit_blocks(evidence, options, seed, seconds, dispersion, previous.labels, same=same)
    if fit.partition.k == MAX_K and not (options.k or options.max_k == MAX_K):
        notice(f"Stopped at {MAX_K:,} blocks, the most that gsum fits. More might give a shorter code.")

    with stage("tables", seconds):
        numbers = largest_first(fit.partition.labels, fit.partition.model.sizes)
        labels, ids = numbers[fit.partition.labels], np.arange(fit.partition.k, dtype=np.int32)
        sizes, margins = np.bincount(labels), (fit.margins / _NATS_PER_BIT).astype(np.float32)
        fitted = [renumber(pairs, numbers, graph.sharded.directed) for pairs in fit.partition.model.pairs]
        as_given = unknown is None and not graph.weighted
        pairs = fitted[0] if as_given else graph.sharded.superedges(labels.astype(np.int16), len(ids))
        stable_ids, lineage = name_blocks(graph, labels, previous, series)
        nodes = {"supernode": labels, "stable_id": pa.DictionaryArray.from_arrays(labels, stable_ids)}
        nodes |= {"margin": margins, **degree_columns(graph)}
        supernodes = {
            "id": ids,
            "size": sizes,
            "stable_id": stable_ids,
            "leaders": leaders(graph, labels, sizes),
            "strays": np.bincount(labels[fit.strays], minlength=len(ids)),
        }
        superedges = superedge_columns(pairs, sizes, graph.sharded.directed, graph.weighted)
        if unknown is not None:
            superedges |= _known_columns(pairs, fitted[0], fitted[1], sizes, graph.sharded.directed)
        metrics = _metrics(fit) | ({} if unit is None else {"weight_unit": unit, "dispersion": dispersion})
    tables = lossy_tables(graph, nodes, supernodes, ComputedTable.of(pa.table(superedges)))
    return Result(tables, recorded(options), metrics, {"fingerprint": links, **lineage}, graph)


@contextmanager
def _evidence(graph: NamedGraph, unknown: ShardedGraph | None, unit: float | None) -> Iterator[ShardedGraph]:
    if graph.weighted and unit is None:
        notice("The Bernoulli model fits who links to whom, not the weights. --model poisson fits those.")
    if unknown is None and unit is None:  # too cheap to be worth a second copy
        yield graph.sharded.without_weights()
        return
    seen = in_units(graph.sharded, unit or 1) if unknown is None else with_unknown(graph.sharded, unknown)
    with seen.shards.cached():
        if not seen.edges:
            raise InputError("Every edge is listed in --unknown too, so there is nothing to fit. Check that file.")
        if hidden := graph.sharded.edges - seen.edges:
            notice(f"Left {counted(hidden, 'edge')} out of the fit, since --unknown lists the same pairs.")
        yield seen


def _known_columns(
    pairs: Superedges, known: Superedges, unknown: Superedges, sizes: Ints, directed: bool
) -> dict[str, Any]:
    def at_pairs(counts: Superedges) -> Ints:
        dense = np.zeros((len(sizes), len(sizes)), np.int64)
        dense[counts.src, counts.dst] = counts.edges
        return dense[pairs.src, pairs.dst]

    known_pairs = possible_pairs(sizes, pairs.src, pairs.dst, directed) - at_pairs(unknown)
    return {"unknown": at_pairs(unknown), "known_density": at_pairs(known) / np.maximum(known_pairs, 1)}


def _curve(fit: Fit) -> list[list[float]]:
    """The shortest in each step of k."""
    by_step = {
        int(math.log(k, _CURVE_STEP)): k
        for k in sorted(fit.excess, key=lambda k: (k == fit.partition.k, -fit.excess[k]))
    }
    return [[k, round(fit.excess[k] / _NATS_PER_BIT, 2)] for k in sorted(by_step.values())]


def _metrics(fit: Fit) -> dict[str, Any]:
    nats, baseline = fit.fitter.exact_length(fit.partition), fit.fitter.one_block_length(fit.partition)
    return {
        "code_length_nats": round(nats, 2),
        "bits": round(nats / _NATS_PER_BIT, 2),
        "bits_one_block": round(baseline / _NATS_PER_BIT, 2),
        "bits_saved": round((baseline - nats) / _NATS_PER_BIT, 2),
        "doubtful_nodes": int((fit.margins[~fit.strays] < _NATS_PER_BIT).sum()),
        "stray_nodes": int(fit.strays.sum()),
        "sample_nodes": fit.sample.graph.nodes,
        "sample_edges": fit.sample.graph.edges,
        "sweeps": fit.fitter.sweeps,
        "extra_bits_by_k": _curve(fit),
    }
