"""Regular decomposition (Reittu, Norros, Räty, Bolla and Bazsó 2019): sample, fit, classify, refine."""

from typing import NamedTuple

import numpy as np

from gsum_spark.arrays import Flags, Floats, Ints
from gsum_spark.blocks.kernels.counts import ASIDE, BERNOULLI, DEGREE_CORRECTED, POISSON
from gsum_spark.blocks.options import MOST_K, Blocks, model_of
from gsum_spark.blocks.partition import Fitter, Partition, classify
from gsum_spark.blocks.sample import Sample, draw_sample
from gsum_spark.blocks.search import Search
from gsum_spark.blocks.strays import find_strays, place_strays
from gsum_spark.errors import InputError
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.hashing import derive
from gsum_spark.progress import counted, notice, stage

_KINDS = {"degree-corrected": DEGREE_CORRECTED, "bernoulli": BERNOULLI, "poisson": POISSON}
_THINNEST_SAMPLE = 2.0  # in mean degree; below it a sample is mostly trees, which show no blocks
_SURPLUS = 4  # times too many blocks: a sample misses small ones, and merging is easier than splitting
_SWEEPS_FOR_SURPLUS = 30  # what it takes to merge them away again


class Fit(NamedTuple):
    partition: Partition  # of all nodes
    margins: Floats  # nats
    strays: Flags
    sample: Sample
    fitter: Fitter


def fit_blocks(
    graph: ShardedGraph, options: Blocks, seed: int, seconds: dict[str, float], dispersion: float = 1.0
) -> Fit:
    """Blocks for a graph as `evidence` prepares it. Stage times go into `seconds`."""
    least, most = options.k or graph.fewest_groups, min(options.k or options.max_k or MOST_K, MOST_K)
    if least > graph.nodes:
        raise InputError(f"--k {least} is more than the graph's {counted(graph.nodes, 'node')}. Lower it.")
    with stage("sample", seconds):
        whole = Fitter(graph, _KINDS[model_of(options)], derive(seed, "fit"), dispersion)
        strays = find_strays(graph)
        strays &= (~strays).sum() >= least
        sample = draw_sample(graph, ~strays, options, seed)
        part = whole.on_subgraph(sample.graph)
    search, margins = Search(whole, least, most, options.sweeps), None

    if np.array_equal(sample.nodes, ~strays):
        with stage("fit", seconds):
            fitted = Search(part, least, most).fit(np.ones(sample.graph.nodes, bool))
            partition = whole.count(_in_whole_graph(fitted, sample))
    elif options.sweeps != 0 and _too_thin(sample):
        with stage("refine", seconds):
            partition = search.fit(~strays)
    else:
        with stage("fit", seconds):
            fitted = _fit_sample(part, least, most, options.sweeps)
        with stage("classify", seconds):
            classifier = part.classifier(fitted)._replace(labels=_in_whole_graph(fitted, sample))
            labels, margins = classify(graph, classifier, skip_placed=options.sweeps != 0)
            partition = whole.count(np.where(strays, ASIDE, labels))
        if options.sweeps != 0:
            with stage("refine", seconds):
                partition, margins = search.refine(partition), None

    if strays.any():
        with stage("strays", seconds):
            partition = place_strays(whole, partition, strays, most)
    if margins is None or (partition.k > 1 and np.isinf(margins).any()):
        with stage("margins", seconds):
            margins = classify(graph, whole.classifier(partition))[1]
    return Fit(partition, margins, strays, sample, whole)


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
    return search.outline(linked, _SURPLUS) if sweeps is None or sweeps >= _SWEEPS_FOR_SURPLUS else search.fit(linked)
