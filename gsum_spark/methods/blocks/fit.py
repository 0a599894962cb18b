"""Regular decomposition (Reittu, Norros, Räty, Bolla and Bazsó 2019): sample, fit, classify, refine.

Strays, the nodes without edges or in small components, are left out of the search, so that they use up no blocks.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from gsum_spark.graph.kernels.shard import Shard
from gsum_spark.graph.sharded import ShardedGraph, subgraph
from gsum_spark.graph.traversal import small_component_sizes
from gsum_spark.methods.blocks.adapt import BlockAdapter
from gsum_spark.methods.blocks.fitter import BlockFitter, BlockPartition, classify, lacks_a_side
from gsum_spark.methods.blocks.kernels.counts import KINDS, NO_BLOCK
from gsum_spark.methods.blocks.options import MAX_K, MAX_SAMPLE_EDGES, SAMPLE_EDGES, Blocks, model_of
from gsum_spark.methods.blocks.search import SWEEPS_FOR_SURPLUS, BlockSearch
from gsum_spark.support.arrays import Flags, Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive, uniforms
from gsum_spark.support.progress import notice, stage
from gsum_spark.support.text import counted

_MIN_SAMPLE_DEGREE = 2.0  # below this mean degree a sample is mostly trees, which show no blocks
_MAX_CHANGED = 0.25  # if a larger share of the nodes is new or moves, a fresh fit is tried too
_FRESH_FIT_GAIN = 0.005  # the share of the code that it must save; fresh fits of a real graph differ by a third of this
_TURNS = 2**16 - 1  # nodes join the sample in this many turns, so that a node's turn fits two bytes
_MAX_STRAY_COMPONENT = 32  # nodes; real graphs have hardly any component between this size and their giant one
_TIMES_SMALLER = 10  # than the rest of the graph, so that a graph of a few equal cliques has no strays
_MAX_DILUTION = 0.05  # the share of a block that may be nodes without edges, which cost little but falsify its density
_STRAY_BLOCKS_GAIN = 0.002  # the share of the code that strays must save to get more than one block

_Times = dict[str, float]  # seconds by stage


class NodeSample(NamedTuple):
    """The sampled nodes, and the subgraph that they induce."""

    nodes: Flags
    graph: ShardedGraph  # in this process, as one shard


class BlockFit(NamedTuple):
    """The result of a fit, with what its metrics are computed from."""

    partition: BlockPartition  # of all nodes
    margins: Floats  # nats
    strays: Flags
    sample: NodeSample
    fitter: BlockFitter
    excess: dict[int, float]  # by k: how many nats longer the best partition of that size was during the search


def fit_blocks(graph: ShardedGraph, options: Blocks, seed: int, seconds: _Times, dispersion: float = 1.0) -> BlockFit:
    """Fit blocks from scratch to a graph that `model_input` has prepared. Stage times go into `seconds`."""
    least, most = _bounds(graph, options)
    with stage("sample", seconds):
        whole = BlockFitter(graph, KINDS[model_of(options)], derive(seed, "fit"), dispersion)
        strays = _find_strays(graph)
        strays &= (~strays).sum() >= least
        sampled = _sample_nodes(graph, ~strays, options, seed)
        sample = NodeSample(sampled, subgraph(graph, sampled))
        part = whole.on_subgraph(sample.graph)
    search, fitted, margins = BlockSearch(whole, least, most, options.sweeps), None, None

    if np.array_equal(sample.nodes, ~strays):  # the whole graph fits into the sample
        with stage("fit", seconds):
            fitted = part.resumed("fit", lambda: BlockSearch(part, least, most).fit(np.ones(sample.graph.nodes, bool)))
            partition = whole.count(_in_whole_graph(fitted, sample))
    elif options.sweeps != 0 and _too_sparse(sample):
        with stage("refine", seconds):
            partition = whole.resumed("refine", lambda: search.fit(~strays))
    else:
        with stage("fit", seconds):
            fitted = part.resumed("fit", lambda: _fit_sample(part, least, most, options.sweeps))
        with stage("classify", seconds):
            classifier = part.classifier(fitted)._replace(labels=_in_whole_graph(fitted, sample))
            labels, margins = classify(graph, classifier, skip_placed=options.sweeps != 0)
            partition = whole.count(np.where(strays, NO_BLOCK, labels))
        if options.sweeps != 0:
            with stage("refine", seconds):
                partition, margins = whole.resumed("refine", partial(search.refine, partition)), None

    searcher, searched = (part, fitted) if fitted and not whole.shortest else (whole, partition)
    if strays.any():
        with stage("strays", seconds):
            partition = _place_strays(whole, partition, strays, most)
    if margins is None or (partition.k > 1 and np.isinf(margins).any()):
        with stage("margins", seconds):
            margins = classify(graph, whole.classifier(partition))[1]
    excess = {k + partition.k - searched.k: nats for k, nats in _excess_by_k(searcher, searched).items()}
    return BlockFit(partition, margins, strays, sample, whole, excess)


def refit_blocks(
    graph: ShardedGraph, options: Blocks, seed: int, seconds: _Times, dispersion: float, start: Ints, same: bool
) -> BlockFit:
    """Fit blocks from `start`, each node's earlier block or NO_BLOCK. If much has changed, a fresh fit may win.

    `same` says that the earlier blocks were fitted to this graph with these options, so that nothing needs adapting.
    """
    (least, most), all_nodes = _bounds(graph, options), np.ones(graph.nodes, bool)
    if lacks_a_side(start, graph.boundary):
        notice("The previous summary has too few of these nodes to start from, so blocks are fitted afresh.")
        return fit_blocks(graph, options, seed, seconds, dispersion)
    with stage("adapt", seconds):
        on_driver = len(graph.shards) > 1 and graph.lengths.sum() // 2 <= (options.sample_edges or SAMPLE_EDGES)
        graph = subgraph(graph, all_nodes) if on_driver else graph.local_if_small()
        fitter = BlockFitter(graph, KINDS[model_of(options)], derive(seed, "refit"), dispersion)
        strays = _find_strays(graph)
        partition, changed = BlockAdapter(fitter, least, most, 0 if same else options.sweeps, strays).adapt(start)
        if not least <= partition.k <= most:
            partition = BlockSearch(fitter, least, most, options.sweeps).refine(partition)
    if changed > _MAX_CHANGED and options.sweeps is None:
        fresh = fit_blocks(graph, options, seed, seconds, dispersion)
        if (saved := 1 - fitter.full_length(fresh.partition) / fitter.full_length(partition)) > _FRESH_FIT_GAIN:
            notice(f"Much has changed, and a fresh fit was {saved:.1%} shorter, so that one is kept.")
            return fresh
    with stage("margins", seconds):
        margins = classify(graph, fitter.classifier(partition))[1]
    return BlockFit(partition, margins, strays, NodeSample(all_nodes, graph), fitter, _excess_by_k(fitter, partition))


def _bounds(graph: ShardedGraph, options: Blocks) -> tuple[int, int]:
    least, most = options.k or graph.fewest_groups, min(options.k or options.max_k or MAX_K, MAX_K)
    if least > graph.nodes:
        raise InputError(f"--k {least} is more than the graph's {counted(graph.nodes, 'node')}. Lower it.")
    return least, most


def _excess_by_k(fitter: BlockFitter, partition: BlockPartition) -> dict[int, float]:
    fewest = fitter.graph.fewest_groups
    if partition.k > fewest and fewest not in fitter.shortest:
        fitter.record(partition, fitter.plan_merges(partition, partition.k))
    lengths = fitter.shortest | {partition.k: partition.length}
    return {k: lengths[k] - partition.length for k in sorted(lengths)}


def _in_whole_graph(fitted: BlockPartition, sample: NodeSample) -> Ints:
    labels = np.full(len(sample.nodes), NO_BLOCK, np.int16)
    labels[sample.nodes] = fitted.labels
    return labels


def _too_sparse(sample: NodeSample) -> bool:
    degree = 2 * sample.graph.edges / max(sample.graph.nodes, 1)
    if degree < _MIN_SAMPLE_DEGREE:
        notice(f"The sample's mean degree is only {degree:.1f}, so blocks are grown over the whole graph instead.")
    return degree < _MIN_SAMPLE_DEGREE


def _fit_sample(part: BlockFitter, least: int, most: int, sweeps: int | None) -> BlockPartition:
    """Return the sample's best partition, or a finer one if sweeps over the whole graph will go on from it."""
    linked = part.graph.degrees > 0
    if sweeps == 0 and linked.sum() < least:
        raise InputError(
            f"The sample has only {counted(int(linked.sum()), 'node')} with edges, too few for "
            f"{counted(least, 'block')}. Take a larger sample, or drop --sweeps 0."
        )
    search = BlockSearch(part, min(least, int(linked.sum())), most)
    if sweeps is not None and sweeps < SWEEPS_FOR_SURPLUS:
        return search.fit(linked)
    return search.fit_with_surplus(linked, generous=sweeps is None)


def _entries_by_turn(shard: Shard, turns: Ints) -> Ints:
    own = np.repeat(turns[shard.first : shard.first + shard.rows], shard.lengths().sum(axis=1))
    return np.bincount(np.maximum(own, turns[shard.neighbours]), minlength=_TURNS + 1)


def _sample_nodes(graph: ShardedGraph, eligible: Flags, options: Blocks, seed: int) -> Flags:
    """Draw uniformly from the eligible nodes, as many as the budget of edges allows."""
    budget = options.sample_edges or (MAX_SAMPLE_EDGES if options.sample_nodes else SAMPLE_EDGES)
    keys = np.where(eligible, uniforms(derive(seed, "sample"), np.arange(graph.nodes)), 1.0)
    if options.sample_nodes and options.sample_nodes < eligible.sum():
        eligible = keys < np.partition(keys, options.sample_nodes)[options.sample_nodes]
    if graph.lengths[eligible].sum() // 2 <= budget:
        return eligible
    turns = np.where(eligible, keys * _TURNS, _TURNS).astype(np.uint16)
    entries = graph.shards.total(_entries_by_turn, turns, lambda parts: np.sum(parts, axis=0))
    affordable = int((np.cumsum(entries[:_TURNS]) // 2 <= budget).sum())  # unknown pairs count like edges
    if options.sample_nodes and affordable < _TURNS:
        raise InputError(f"The sample would have over {budget:,} edges, too many for the driver. Lower --sample-nodes.")
    return turns < affordable


def _find_strays(graph: ShardedGraph) -> Flags:
    sizes = small_component_sizes(graph, _MAX_STRAY_COMPONENT)
    largest = max(int((sizes == 0).sum()), int(sizes.max()))
    return (sizes > 0) & (sizes <= max(largest // _TIMES_SMALLER, 1))


def _place_strays(fitter: BlockFitter, partition: BlockPartition, strays: Flags, most: int) -> BlockPartition:
    """Put strays into the block that suits a node without edges, or into their own if that is shorter or clearer.

    They get several blocks only if many of them are densely linked, like the teams of a co-author graph.
    """
    joined = fitter.count(classify(fitter.graph, fitter.classifier(partition), skip_placed=True)[0])
    if partition.k + fitter.graph.fewest_groups > most:
        return joined
    pooled = fitter.count(np.where(strays, partition.k, partition.labels))
    edgeless = np.bincount(joined.labels[fitter.graph.degrees == 0], minlength=joined.k)
    dilutes = (edgeless > _MAX_DILUTION * joined.model.sizes).any()
    best = pooled if dilutes or pooled.length < joined.length else joined
    min_gain = _STRAY_BLOCKS_GAIN * fitter.full_length(best)
    # A split into b blocks saves at most ln b an edge, and costs about as much a node.
    if np.maximum(fitter.degrees[strays].sum(axis=1) / 2 - 1, 0).sum() * np.log(most - partition.k) < min_gain:
        return best
    several = _fit_strays(fitter, partition, strays, most - partition.k)
    return several if several.length < best.length - min_gain else best


def _fit_strays(fitter: BlockFitter, partition: BlockPartition, strays: Flags, most: int) -> BlockPartition:
    """Fit the strays alone, then merge the blocks that do not pay for themselves in the whole graph."""
    alone = subgraph(fitter.graph, strays)  # the search that found the strays has bounded their number
    search = BlockSearch(fitter.on_subgraph(alone), 1, most, edges=fitter.graph.edges)
    labels = partition.labels.copy()
    labels[strays] = partition.k + search.fit(np.ones(alone.nodes, bool)).labels
    return BlockSearch(fitter, partition.k, partition.k + most, sweeps=0).merge_down(fitter.count(labels))
