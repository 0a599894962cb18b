"""Regular decomposition (Reittu, Norros, Räty, Bolla and Bazsó 2019): sample, fit, classify, refine."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.graph.subgraph import subgraph
from gsum_spark.methods.blocks.adapting import Adapter
from gsum_spark.methods.blocks.kernels.counts import ASIDE, KINDS
from gsum_spark.methods.blocks.options import MAX_K, SAMPLE_EDGES, Blocks, model_of
from gsum_spark.methods.blocks.partition import Fitter, Partition, classify, lacks_a_side
from gsum_spark.methods.blocks.sample import Sample, draw_sample
from gsum_spark.methods.blocks.search import SWEEPS_FOR_SURPLUS, Search
from gsum_spark.methods.blocks.strays import find_strays, place_strays
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_THINNEST_SAMPLE = 2.0  # in mean degree; below it a sample is mostly trees, which show no blocks
_MAX_UNREST = 0.25  # the share of nodes that are new or want to move, above which a fresh fit is tried too
_WORTH_A_FRESH_FIT = 0.005  # of the code; fresh fits of one real graph differ by a third of this


class Fit(NamedTuple):
    partition: Partition  # of all nodes
    margins: Floats  # nats
    strays: Flags
    sample: Sample
    fitter: Fitter
    excess: dict[int, float]  # by k: how many nats longer the best partition of that size was, in the search


def fit_blocks(
    graph: ShardedGraph, options: Blocks, seed: int, seconds: dict[str, float], dispersion: float = 1.0
) -> Fit:
    """Blocks for a graph as `evidence` prepares it. Stage times go into `seconds`."""
    least, most = _bounds(graph, options)
    with stage("sample", seconds):
        whole = Fitter(graph, KINDS[model_of(options)], derive(seed, "fit"), dispersion)
        strays = find_strays(graph)
        strays &= (~strays).sum() >= least
        sample = draw_sample(graph, ~strays, options, seed)
        part = whole.on_subgraph(sample.graph)
    search, fitted, margins = Search(whole, least, most, options.sweeps), None, None

    if np.array_equal(sample.nodes, ~strays):
        with stage("fit", seconds):
            fitted = part.resumed("fit", lambda: Search(part, least, most).fit(np.ones(sample.graph.nodes, bool)))
            partition = whole.count(_in_whole_graph(fitted, sample))
    elif options.sweeps != 0 and _too_thin(sample):
        with stage("refine", seconds):
            partition = whole.resumed("refine", lambda: search.fit(~strays))
    else:
        with stage("fit", seconds):
            fitted = part.resumed("fit", lambda: _fit_sample(part, least, most, options.sweeps))
        with stage("classify", seconds):
            classifier = part.classifier(fitted)._replace(labels=_in_whole_graph(fitted, sample))
            labels, margins = classify(graph, classifier, skip_placed=options.sweeps != 0)
            partition = whole.count(np.where(strays, ASIDE, labels))
        if options.sweeps != 0:
            with stage("refine", seconds):
                partition, margins = whole.resumed("refine", partial(search.refine, partition)), None

    searcher, searched = (part, fitted) if fitted and not whole.shortest else (whole, partition)
    if strays.any():
        with stage("strays", seconds):
            partition = place_strays(whole, partition, strays, most)
    if margins is None or (partition.k > 1 and np.isinf(margins).any()):
        with stage("margins", seconds):
            margins = classify(graph, whole.classifier(partition))[1]
    excess = {k + partition.k - searched.k: nats for k, nats in _excess(searcher, searched).items()}
    return Fit(partition, margins, strays, sample, whole, excess)


def refit_blocks(
    graph: ShardedGraph,
    options: Blocks,
    seed: int,
    seconds: dict[str, float],
    dispersion: float,
    start: Ints,
    *,
    same: bool,
) -> Fit:
    """From each node's earlier block, or ASIDE. Where those say little, a fresh fit may win.

    If they were fitted to the `same` graph in the same way, there is nothing to adapt to.
    """
    (least, most), everyone = _bounds(graph, options), np.ones(graph.nodes, bool)
    if lacks_a_side(start, graph.boundary):
        notice("The previous summary has too few of these nodes to start from, so blocks are fitted afresh.")
        return fit_blocks(graph, options, seed, seconds, dispersion)
    with stage("adapt", seconds):
        near = len(graph.shards) > 1 and graph.lengths.sum() // 2 <= (options.sample_edges or SAMPLE_EDGES)
        graph = subgraph(graph, everyone) if near else graph.nearby()
        fitter = Fitter(graph, KINDS[model_of(options)], derive(seed, "refit"), dispersion)
        strays = find_strays(graph)
        partition, unrest = Adapter(fitter, least, most, 0 if same else options.sweeps, strays).adapt(start)
        if not least <= partition.k <= most:
            partition = Search(fitter, least, most, options.sweeps).refine(partition)
    if unrest > _MAX_UNREST and options.sweeps is None:
        fresh = fit_blocks(graph, options, seed, seconds, dispersion)
        if (saved := 1 - fitter.whole_length(fresh.partition) / fitter.whole_length(partition)) > _WORTH_A_FRESH_FIT:
            notice(f"Much has changed, and a fresh fit was {saved:.1%} shorter, so that one is kept.")
            return fresh
    with stage("margins", seconds):
        margins = classify(graph, fitter.classifier(partition))[1]
    return Fit(partition, margins, strays, Sample(everyone, graph), fitter, _excess(fitter, partition))


def _bounds(graph: ShardedGraph, options: Blocks) -> tuple[int, int]:
    least, most = options.k or graph.fewest_groups, min(options.k or options.max_k or MAX_K, MAX_K)
    if least > graph.nodes:
        raise InputError(f"--k {least} is more than the graph's {counted(graph.nodes, 'node')}. Lower it.")
    return least, most


def _excess(fitter: Fitter, partition: Partition) -> dict[int, float]:
    fewest = fitter.graph.fewest_groups
    if partition.k > fewest and fewest not in fitter.shortest:
        fitter.note(partition, fitter.plan_merges(partition, partition.k))
    lengths = fitter.shortest | {partition.k: partition.length}
    return {k: lengths[k] - partition.length for k in sorted(lengths)}


def _in_whole_graph(fitted: Partition, sample: Sample) -> Ints:
    labels = np.full(len(sample.nodes), ASIDE, np.int16)
    labels[sample.nodes] = fitted.labels
    return labels


def _too_thin(sample: Sample) -> bool:
    degree = 2 * sample.graph.edges / max(sample.graph.nodes, 1)
    if degree < _THINNEST_SAMPLE:
        notice(f"The sample's mean degree is only {degree:.1f}, so blocks are grown over the whole graph instead.")
    return degree < _THINNEST_SAMPLE


def _fit_sample(part: Fitter, least: int, most: int, sweeps: int | None) -> Partition:
    """The sample's best partition, or a finer one if sweeps over the whole graph will go on from it."""
    linked = part.graph.degrees > 0
    if sweeps == 0 and linked.sum() < least:
        raise InputError(
            f"The sample has only {counted(int(linked.sum()), 'node')} with edges, too few for "
            f"{counted(least, 'block')}. Take a larger sample, or drop --sweeps 0."
        )
    search = Search(part, min(least, int(linked.sum())), most)
    if sweeps is not None and sweeps < SWEEPS_FOR_SURPLUS:
        return search.fit(linked)
    return search.outline(linked, generous=sweeps is None)
