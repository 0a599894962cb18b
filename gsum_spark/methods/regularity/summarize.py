"""From a graph to its regularity summary: find groups, cut ever finer classes, check them, keep the dense pairs."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.named import NamedGraph
from gsum_spark.graph.sharded import ShardedGraph
from gsum_spark.methods.contract import Request, Result
from gsum_spark.methods.lossy import degree_columns, leaders, lossy_tables, superedge_columns
from gsum_spark.methods.regularity.checking import Witnesses, find_witnesses
from gsum_spark.methods.regularity.classes import class_counts, cut, line_of
from gsum_spark.methods.regularity.groups import find_groups
from gsum_spark.methods.regularity.options import EPSILON, Regularity, most_classes
from gsum_spark.methods.regularity.tally import Tally, cells_of
from gsum_spark.storage.checkpoints import resumable
from gsum_spark.summary.density_levels import Levels
from gsum_spark.support.arrays import Flags, Floats
from gsum_spark.support.errors import InputError
from gsum_spark.support.hashing import derive
from gsum_spark.support.progress import notice, stage, status

_NEARLY = 0.99  # of the best gain in the index
_SPARSE = 0.5  # of the weight lies in pairs with a density of epsilon or more


class _Refinement(NamedTuple):
    tally: Tally
    witnesses: Witnesses
    gain: float  # in energy over one class, less what chance gives

    @property
    def irregular_share(self) -> float:
        irregular, k = self.witnesses.irregular, self.tally.k
        return float((irregular.sum() - irregular.trace()) / (k * (k - 1)))


def _refine(graph: ShardedGraph, groups: Tally, options: Regularity, seed: int) -> list[_Refinement]:
    epsilon, cells = options.epsilon or EPSILON, graph.nodes * (graph.nodes - 1.0)
    variance = max(graph.weight_sums.squares - groups.energy, 0) / cells

    def gain(tally: Tally) -> float:
        return tally.energy - graph.weight_sums.total**2 / cells - variance * tally.k**2

    line, tried = line_of(graph, groups, derive(seed, "line")), []
    for k in class_counts(groups, most_classes(options, graph.nodes)):
        status(f"{k} classes")
        tally = cut(graph, groups, line, k, variance)
        tried.append(last := _Refinement(tally, find_witnesses(graph, tally, epsilon, derive(seed, k)), gain(tally)))
        regular = max(last.irregular_share, last.witnesses.irregular.diagonal().mean()) <= epsilon
        if regular and (options.epsilon or groups.k == 1 or last.gain >= _NEARLY * gain(groups)):
            break
    return tried


def _best(tried: list[_Refinement], epsilon: float) -> _Refinement:
    """Of those with nearly the best index, a regular one if there is any, and the coarsest."""
    most = max(refinement.gain for refinement in tried)
    good = [refinement for refinement in tried if refinement.gain >= _NEARLY * most or most <= 0]
    return min(good, key=lambda refinement: refinement.irregular_share > epsilon)


def _threshold(tally: Tally, structured: bool) -> float:
    """Halfway from noise to structure, as a share of the largest weight. Without structure, the nearer of 0 and 1."""
    levels = Levels.of(tally.densities, cells_of(tally.sizes))
    return (levels.low + levels.high) / 2 if structured and levels.low < levels.high else 0.5


def _metrics(tried: list[_Refinement], best: _Refinement, kept: Flags, epsilon: float) -> dict[str, Any]:
    def facts(refinement: _Refinement) -> dict[str, Any]:
        tally, share = refinement.tally, refinement.irregular_share
        index = tally.energy / cells_of(tally.sizes).sum()
        return {"classes": tally.k, "index": index, "irregular_share": share, "epsilon_regular": share <= epsilon}

    tally = best.tally
    dense_share = float(tally.weights[tally.densities >= epsilon].sum() / tally.weights.sum())
    return facts(best) | {
        "epsilon": epsilon,
        "irregular_insides": int(best.witnesses.irregular.trace()),
        "kept_share": float(tally.weights[kept].sum() / tally.weights.sum()),
        "dense_share": dense_share,
        "too_sparse": dense_share < _SPARSE,
        "refinements": list(map(facts, tried)),
    }


def _check_weights(graph: NamedGraph, options: Regularity) -> None:
    if not graph.weighted and (options.threshold or 0) > 1:
        raise InputError(f"--threshold is a density, from 0 to 1, not {options.threshold!r}.")
    if graph.weighted:
        graph.sharded.require_weight()


def summarize_regularly(request: Request[Regularity]) -> Result:
    """Find groups, cut them into equal classes, refine those until they are regular, and keep the dense pairs."""
    graph, options, seed, seconds = request.graph, request.options, request.seed, request.seconds
    _check_weights(graph, options)
    given, epsilon = graph.sharded if graph.weighted else graph.sharded.without_weights(), options.epsilon or EPSILON
    unit = given.weight_sums.largest
    scaled = given.nearby().reweighted(lambda weights: weights / unit) if unit != 1 else given.nearby()
    with stage("groups", seconds):
        most = most_classes(options, given.nodes)
        groups = Tally(**resumable("groups", lambda: find_groups(scaled, most, derive(seed, "groups"))._asdict()))
    with stage("classes", seconds):
        tried = _refine(scaled, groups, options, seed)
        best = _best(tried, epsilon)
    with stage("tables", seconds):
        (labels, sizes, _), witnesses = best.tally, best.witnesses
        threshold = _threshold(best.tally, groups.k > 1) * unit if options.threshold is None else options.threshold
        means: Floats = best.tally.densities * unit
        kept = (means >= threshold * (1 - 1e-12)) & (means > 0) & ~(witnesses.irregular & options.regular_only)
        pairs = given.superedges(labels, len(sizes))
        verdicts: dict[str, Any] = {"regular": ~witnesses.irregular, "kept": kept, "witness_src": witnesses.sources}
        verdicts |= {"witness_dst": witnesses.targets, "witness_deviation": witnesses.deviations * unit}
        superedges = superedge_columns(pairs, sizes, given.directed, graph.weighted)
        superedges |= {name: matrix[pairs.src, pairs.dst] for name, matrix in verdicts.items()}
        nodes = {"supernode": labels.astype(np.int32), **degree_columns(graph)}
        supernodes = {
            "id": np.arange(len(sizes), dtype=np.int32),
            "size": sizes,
            "leaders": leaders(graph, labels, sizes),
        }
    metrics = _metrics(tried, best, kept, float(epsilon)) | {"threshold": float(threshold), "groups": groups.k}
    metrics["kept_superedges"] = int(superedges["kept"].sum())
    metrics["blow_up_edges"] = int(cells_of(sizes)[kept].sum()) // (3 - given.sides)
    if metrics["too_sparse"]:
        notice("This graph is too sparse for the regularity lemma to say much. --method blocks suits it better.")
    used = {name: value.item() if isinstance(value, np.generic) else value for name, value in vars(options).items()}
    return Result(lossy_tables(graph, nodes, supernodes, ComputedTable.of(pa.table(superedges))), used, metrics, {})
