"""Regular decomposition (Reittu, Norros, Räty, Bolla and Bazsó 2019): sample, fit, classify, refine."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.sharded import ShardedGraph, subgraph
from gsum_spark.methods.blocks.adapt import BlockAdapter
from gsum_spark.methods.blocks.fitter import BlockFitter
from gsum_spark.methods.blocks.hierarchy import adapt_levels, fit_levels, with_top_level
from gsum_spark.methods.blocks.kernels.counts import KINDS, NO_BLOCK
from gsum_spark.methods.blocks.model import BlockPartition
from gsum_spark.methods.blocks.nested_search import NEGLIGIBLE, NestedSearch, hold_nearly_all, small_dense_groups
from gsum_spark.methods.blocks.options import SAMPLE_EDGES, Blocks, model_of, most_blocks
from gsum_spark.methods.blocks.sample import NodeSample
from gsum_spark.methods.blocks.search import SWEEPS_FOR_SURPLUS, BlockSearch
from gsum_spark.methods.blocks.strays import find_strays, place_strays
from gsum_spark.methods.blocks.sweeps import BlockClassifier, best_blocks, lacks_a_side
from gsum_spark.methods.size_bounds import require_feasible
from gsum_spark.support.arrays import Flags, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_MAX_CHANGED = 0.25  # if a larger share of the nodes is new or moves, a fresh fit is tried too
_FRESH_FIT_GAIN = 0.005  # the share of the code that it must save; fresh fits of a real graph differ by a third of this

_Times = dict[str, float]  # seconds by stage


class BlockFit(NamedTuple):
    """The result of a fit, with what its metrics are computed from."""

    partition: BlockPartition  # of all nodes; under its levels if the model is nested
    parents: list[Ints]  # of the blocks, and of the groups on each level but the top one
    classifier: BlockClassifier  # by which the nodes have their margins
    strays: Flags
    sample: NodeSample
    fitter: BlockFitter
    excess: dict[int, float]  # by k: how many nats longer the best partition of that size was during the search
    adapted: bool = False  # whether it came from an earlier run's blocks, and not from a fresh fit


class Start(NamedTuple):
    """The blocks of an earlier run."""

    labels: Ints  # by node, or NO_BLOCK
    parents: Sequence[Ints] | None  # None if that run stored no levels
    nested: bool
    same: bool  # whether they were fitted to this graph with these options, so that nothing needs adapting


def fit_blocks(graph: ShardedGraph, options: Blocks, seed: int, seconds: _Times, dispersion: float = 1.0) -> BlockFit:
    """Fit blocks from scratch to a graph whose weights are whole numbers. Stage times go into `seconds`."""
    (least, most), nested = _bounds(graph, options), bool(options.nested)
    with stage("sample", seconds):
        whole = BlockFitter(graph, KINDS[model_of(options)], derive(seed, "fit"), dispersion)
        strays = find_strays(graph, nested)
        strays &= (~strays).sum() >= least
        sample = NodeSample.drawn(graph, ~strays, options, seed)
        part = whole.on_subgraph(sample.graph)
    search, fitted, classifier = _search(options, whole, least, most, options.sweeps), None, None

    def from_sample() -> tuple[BlockPartition, BlockPartition, BlockClassifier]:
        with stage("fit", seconds):
            fitted = part.resumed("fit", lambda: _fit_sample(part, options, least, most, graph.edges))
        with stage("classify", seconds):
            spread = sample.in_whole_graph(fitted)
            labels = best_blocks(graph, classifier := part.classifier(spread))
            return fitted, whole.count(np.where(strays, NO_BLOCK, labels), spread), classifier

    if np.array_equal(sample.nodes, ~strays):  # the whole graph fits into the sample
        with stage("fit", seconds):
            everyone = np.ones(sample.graph.nodes, bool)
            fitted = part.resumed("fit", lambda: _search(options, part, least, most).fit(everyone))
            partition = whole.count((spread := sample.in_whole_graph(fitted)).labels, spread)
    elif isinstance(search, NestedSearch) and _can_merge_a_surplus(options):
        with stage("dense", seconds):
            groups = small_dense_groups(whole, ~strays)
        if skipped := hold_nearly_all(groups, ~strays):
            notice(
                "Nearly all nodes are in dense groups too small for a sample to show, so those are the first blocks."
            )
        coarse = None if skipped or sample.too_sparse() else from_sample()[1]
        with stage("refine", seconds):
            partition = whole.resumed("refine", partial(search.fit_from, ~strays, groups, coarse))
    elif options.sweeps != 0 and sample.too_sparse():
        with stage("refine", seconds):
            partition = whole.resumed("refine", lambda: search.fit(~strays))
    else:
        fitted, partition, classifier = from_sample()
        if options.sweeps != 0:
            with stage("refine", seconds):
                partition, classifier = whole.resumed("refine", partial(search.refine, partition)), None

    searcher, searched = (part, fitted) if fitted and not whole.shortest else (whole, partition)
    if strays.any():
        with stage("strays", seconds):
            partition = place_strays(whole, partition, strays, most)
    if partition.model.sizes.min() < (options.min_size or 1):
        with stage("sizes", seconds):
            partition, classifier = search.without_small_blocks(partition, options.min_size or 1), None
    with stage("levels", seconds):
        parents = partition.model.parents if nested else fit_levels(partition.model, whole.next_seed)
        partition, parents = _with_top_level(whole, partition, parents, options)
    if classifier is None or 1 in np.bincount(classifier.model.right):  # a side's only block gives no margins
        classifier = whole.classifier(partition)
    excess = {k + partition.k - searched.k: nats for k, nats in _excess_by_k(searcher, searched).items()}
    excess = {k: nats for k, nats in excess.items() if k > 0}
    return BlockFit(partition, parents, classifier, strays, sample, whole, excess)


def refit_blocks(
    graph: ShardedGraph, options: Blocks, seed: int, seconds: _Times, dispersion: float, start: Start
) -> BlockFit:
    """Fit blocks from those of an earlier run. If much has changed, a fresh fit may win."""
    (least, most), all_nodes = _bounds(graph, options), np.ones(graph.nodes, bool)
    nested, min_size = bool(options.nested), options.min_size or 1
    if lacks_a_side(start.labels, graph.boundary):
        notice("The previous summary has too few of these nodes to start from, so blocks are fitted afresh.")
        return fit_blocks(graph, options, seed, seconds, dispersion)
    with stage("adapt", seconds):
        on_driver = len(graph.shards) > 1 and graph.entries() // 2 <= (options.sample_edges or SAMPLE_EDGES)
        graph = subgraph(graph, all_nodes) if on_driver else graph.local_if_small()
        fitter = BlockFitter(graph, KINDS[model_of(options)], derive(seed, "refit"), dispersion)
        strays, search = find_strays(graph, nested), _search(options, fitter, least, most, options.sweeps)
        adapter = BlockAdapter(fitter, least, most, 0 if start.same else options.sweeps, strays, min_size=min_size)
        partition, changed = adapter.adapt(start.labels, (start.parents or ()) if nested and start.nested else ())
        searched = nested != start.nested or not least <= partition.k <= most
        if isinstance(search, NestedSearch) and not start.nested and _can_merge_a_surplus(options):
            partition = search.fit_from(all_nodes, small_dense_groups(fitter, all_nodes), partition)
        elif searched:
            partition = search.refine(partition)
        if partition.model.sizes.min() < min_size:
            partition = search.without_small_blocks(partition, min_size)
    if changed > _MAX_CHANGED and options.sweeps is None:
        fresh = fit_blocks(graph, options, seed, seconds, dispersion)
        if (saved := 1 - fitter.full_length(fresh.partition) / fitter.full_length(partition)) > _FRESH_FIT_GAIN:
            notice(f"Much has changed, and a fresh fit was {saved:.1%} shorter, so that one is kept.")
            return fresh
    with stage("levels", seconds):
        parents = partition.model.parents if nested and searched else _adapted_levels(fitter, partition, options, start)
        partition, parents = _with_top_level(fitter, partition, parents, options)
    sample, classifier = NodeSample(all_nodes, graph), fitter.classifier(partition)
    return BlockFit(
        partition, parents, classifier, strays, sample, fitter, _excess_by_k(fitter, partition), adapted=True
    )


def _search(options: Blocks, fitter: BlockFitter, least: int, most: int, sweeps: int | None = None) -> BlockSearch:
    return (NestedSearch if options.nested else BlockSearch)(fitter, least, most, sweeps)


def _bounds(graph: ShardedGraph, options: Blocks) -> tuple[int, int]:
    """Return the fewest and the most blocks that the options allow."""
    require_feasible(graph, {"--k": options.k, "--top-k": options.top_k}, options.min_size or 1)
    least, most = options.k or options.top_k or graph.fewest_groups, most_blocks(graph.types)
    if least > most:
        raise InputError(f"With {graph.types:,} edge types, gsum fits at most {most:,} blocks. Ask for fewer.")
    return least, min(options.k or options.max_k or most, most)


def _can_merge_a_surplus(options: Blocks) -> bool:
    return options.sweeps is None or options.sweeps >= SWEEPS_FOR_SURPLUS


def _fit_sample(part: BlockFitter, options: Blocks, least: int, most: int, edges: int) -> BlockPartition:
    """Return the sample's best partition, or a finer one if sweeps over the whole graph will go on from it."""
    linked = part.graph.degrees > 0
    if options.sweeps == 0 and linked.sum() < least:
        raise InputError(
            f"The sample has only {counted(int(linked.sum()), 'node')} with edges, too few for "
            f"{counted(least, 'block')}. Take a larger sample, or drop --sweeps 0."
        )
    least = min(least, int(linked.sum()))
    if _can_merge_a_surplus(options):
        scale = np.inf if options.nested else edges / max(part.graph.edges, 1)  # levels afford many more blocks
        return BlockSearch(part, least, most).fit_with_surplus(linked, options.sweeps is None, scale)
    return _search(options, part, least, most).fit(linked)


def _adapted_levels(fitter: BlockFitter, partition: BlockPartition, options: Blocks, start: Start) -> list[Ints]:
    """Return the earlier run's levels with the changes that pay clearly, or new ones if it had none."""
    kept = partition if options.nested else partition.inheriting(start.labels, start.parents or ())
    if start.same and start.parents is not None:
        return kept.model.parents
    adapted = adapt_levels(kept, fitter.next_seed, bool(options.nested), options.top_k)
    if options.nested and kept.length - kept.with_parents(adapted).length < NEGLIGIBLE * fitter.full_length(kept):
        return kept.model.parents
    return adapted


def _with_top_level(
    fitter: BlockFitter, partition: BlockPartition, parents: list[Ints], options: Blocks
) -> tuple[BlockPartition, list[Ints]]:
    """Give the levels the top that --top-k asks for, and put a nested model under them."""
    if options.top_k is not None:
        parents = with_top_level(partition.model, parents, options.top_k, fitter.next_seed)
    same = len(parents) == len(partition.model.parents) and all(map(np.array_equal, parents, partition.model.parents))
    return partition.with_parents(parents) if options.nested and not same else partition, parents


def _excess_by_k(fitter: BlockFitter, partition: BlockPartition) -> dict[int, float]:
    fewest = fitter.graph.fewest_groups
    if partition.k > fewest and fewest not in fitter.shortest and partition.model.above is None:
        fitter.record(partition, fitter.plan_merges(partition, partition.k))
    lengths = fitter.shortest | {partition.k: partition.length}
    return {k: lengths[k] - partition.length for k in sorted(lengths)}
