"""The regularity method from end to end: find groups, cut ever finer classes, check them, keep the dense pairs."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.kernels.supergraph import Superedges, superedge_columns
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.lossy import plain_tables
from gsum_spark.methods.regularity import partition
from gsum_spark.methods.regularity.options import EPSILON, Regularity, most_classes
from gsum_spark.methods.regularity.partition import DensePartition, node_pairs
from gsum_spark.methods.regularity.witnesses import Witnesses, find_witnesses
from gsum_spark.storage.checkpoints import resumable
from gsum_spark.summary.density_levels import DensityLevels
from gsum_spark.support.arrays import Flags
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import notice, stage, status

_NEARLY = 0.99  # a gain in the index is nearly the best if it reaches this share of the best
_MAX_LABELS_AT_ONCE = 2**23  # nodes times partitions that share sweeps; each takes about 20 bytes on the driver
_SPARSE = 0.5  # a graph is too sparse if less of its weight lies in pairs with a density of epsilon or more


class _Refinement(NamedTuple):
    """One of the partitions into equal classes that were tried."""

    classes: DensePartition
    witnesses: Witnesses
    gain: float  # in energy over one class, less what chance gives

    @property
    def irregular_share(self) -> float:
        irregular, k = self.witnesses.irregular, self.classes.k
        return float((irregular.sum() - irregular.trace()) / (k * (k - 1)))


def _refine(graph: ShardedGraph, groups: DensePartition, options: Regularity, seed: int) -> list[_Refinement]:
    """Cut and check ever finer classes, until they are regular and capture the groups. Return all that were tried.

    The numbers of classes up to the first that should capture the groups share their sweeps, and so do all the others.
    """
    epsilon, cells = options.epsilon or EPSILON, graph.nodes * (graph.nodes - 1.0)
    variance = max(graph.weight_sums.squares - groups.energy, 0) / cells

    def gain(energy: float, k: int) -> float:
        return energy - graph.weight_sums.total**2 / cells - variance * k**2

    positions, tried = partition.order_nodes(graph, groups, derive(seed, "line")), list[_Refinement]()
    counts = list(partition.class_counts(groups, most_classes(options, graph.nodes)))
    enough = _NEARLY * gain(groups.energy, groups.k) if groups.k > 1 else -np.inf
    hopeful = next((k for k in counts if gain(partition.predicted_energy(groups, k), k) >= enough), counts[-1])
    at_once = max(_MAX_LABELS_AT_ONCE // graph.nodes, 1) if len(graph.shards) > 1 else 1
    while left := counts[len(tried) :]:
        batch = [k for k in left[:at_once] if k <= hopeful or left[0] > hopeful]
        status(f"{batch[-1]} classes")
        partitions = partition.cut_classes(graph, groups, positions, batch, variance)
        for classes, witnesses in zip(partitions, find_witnesses(graph, partitions, epsilon, seed), strict=True):
            tried.append(last := _Refinement(classes, witnesses, gain(classes.energy, classes.k)))
            regular = max(last.irregular_share, witnesses.irregular.diagonal().mean()) <= epsilon
            if regular and (options.epsilon or last.gain >= enough):
                return tried
    return tried


def _best(tried: list[_Refinement], epsilon: float) -> _Refinement:
    """Pick the coarsest partition whose index is nearly the best, preferring regular ones."""
    most = max(refinement.gain for refinement in tried)
    good = [refinement for refinement in tried if refinement.gain >= _NEARLY * most or most <= 0]
    return min(good, key=lambda refinement: refinement.irregular_share > epsilon)


def _threshold(classes: DensePartition, structured: bool) -> float:
    """Return the scaled density halfway between noise and structure, or 0.5 if there is no structure."""
    levels = DensityLevels.of(classes.densities, node_pairs(classes.sizes))
    return (levels.low + levels.high) / 2 if structured and levels.low < levels.high else 0.5


def _metrics(tried: list[_Refinement], best: _Refinement, kept: Flags, epsilon: float) -> dict[str, Any]:
    def facts(refinement: _Refinement) -> dict[str, Any]:
        classes, share = refinement.classes, refinement.irregular_share
        index = classes.energy / node_pairs(classes.sizes).sum()
        return {"classes": classes.k, "index": index, "irregular_share": share, "epsilon_regular": share <= epsilon}

    classes = best.classes
    dense_share = float(classes.weights[classes.densities >= epsilon].sum() / classes.weights.sum())
    return facts(best) | {
        "epsilon": epsilon,
        "irregular_insides": int(best.witnesses.irregular.trace()),
        "kept_share": float(classes.weights[kept].sum() / classes.weights.sum()),
        "dense_share": dense_share,
        "too_sparse": dense_share < _SPARSE,
        "refinements": list(map(facts, tried)),
    }


def _tables(graph: NamedGraph, pairs: Superedges, best: _Refinement, kept: Flags, unit: float) -> dict[str, Any]:
    """Return the summary's tables. `unit` is the weight that was scaled to 1."""
    (labels, sizes, _), witnesses = best.classes, best.witnesses
    verdicts: dict[str, Any] = {"regular": ~witnesses.irregular, "kept": kept, "witness_src": witnesses.sources}
    verdicts |= {"witness_dst": witnesses.targets, "witness_deviation": witnesses.deviations * unit}
    superedges = superedge_columns(pairs, sizes, graph.sharded.directed, graph.weighted)
    superedges |= {name: matrix[pairs.src, pairs.dst] for name, matrix in verdicts.items()}
    return plain_tables(graph, labels, sizes, ComputedTable.of(pa.table(superedges)))


def summarize_regularity(request: Request[Regularity]) -> Result:
    """Find groups, cut them into equal classes, refine those until they are regular, and keep the dense pairs."""
    graph, options, seed, seconds = request.graph, request.options, request.seed, request.seconds
    if graph.weighted:
        graph.sharded.require_weight()
    elif (options.threshold or 0) > 1:
        raise InputError(f"--threshold is a density, from 0 to 1, not {options.threshold!r}.")
    given, epsilon = graph.sharded if graph.weighted else graph.sharded.without_weights(), options.epsilon or EPSILON
    unit, most = given.weight_sums.largest, most_classes(options, given.nodes)
    scaled = given.local_if_small().reweighted(lambda weights: weights / unit) if unit != 1 else given.local_if_small()
    with stage("groups", seconds):
        arrays = resumable("groups", lambda: partition.find_groups(scaled, most, derive(seed, "groups"))._asdict())
        groups = DensePartition(**arrays)
    with stage("classes", seconds):
        tried = _refine(scaled, groups, options, seed)
        best = _best(tried, epsilon)
    with stage("tables", seconds):
        classes, means = best.classes, best.classes.densities * unit
        threshold = _threshold(classes, groups.k > 1) * unit if options.threshold is None else options.threshold
        kept = (means >= threshold * (1 - 1e-12)) & (means > 0) & ~(best.witnesses.irregular & options.regular_only)
        pairs = given.superedges(classes.labels, classes.k)
        tables = _tables(graph, pairs, best, kept, unit)
    metrics = _metrics(tried, best, kept, float(epsilon)) | {"threshold": float(threshold), "groups": groups.k}
    metrics["kept_superedges"] = int(kept[pairs.src, pairs.dst].sum())
    metrics["blow_up_edges"] = int(node_pairs(classes.sizes)[kept].sum()) // (3 - given.sides)
    if metrics["too_sparse"]:
        notice("This graph is too sparse for the regularity lemma to say much. --method blocks suits it better.")
    used = {name: value.item() if isinstance(value, np.generic) else value for name, value in vars(options).items()}
    return Result(tables, used, metrics, {})
