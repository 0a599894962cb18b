"""Stable ids: the numbers by which a group on any level is known from one run to the next."""

from itertools import zip_longest
from typing import Any

import numpy as np

from gsum_spark.graph.named import NamedGraph
from gsum_spark.methods.earlier import EarlierRun
from gsum_spark.methods.levels import Levels
from gsum_spark.summary.stored import UNSTORED, RunSeries, next_stable_ids
from gsum_spark.support.arrays import Ints


def _changes(previous: EarlierRun, continued: list[tuple[Ints, int]]) -> dict[str, Any]:
    contents, kept = previous.contents, [int((names >= 0).sum()) for names, _ in continued]
    return {
        "path": None if contents.source == UNSTORED else contents.source,
        "known_nodes": int((previous.levels.labels >= 0).sum()),
        "kept_nodes": continued[0][1],
        "kept_blocks": kept[0],
        "ended_blocks": contents.k - kept[0],
        "kept_nodes_by_level": [nodes for _, nodes in continued],
        "kept_groups_by_level": kept,
    }


def assign_stable_ids(
    graph: NamedGraph, levels: Levels, previous: EarlierRun | None, series: RunSeries, afresh: bool = False
) -> tuple[list[Ints], dict[str, Any]]:
    """Return the stable ids on each level, and the manifest's keys about them. Each level counts its own ids.

    A group has the id of the one that it continues. A new group has the id that an earlier attempt at this run gave it,
    since later runs may refer to that, or else the next unused one. `afresh` says that the method set the previous
    groups aside, and did not start from them.
    """
    of_nodes, changes, taken = levels.of_nodes(), None, list[Ints]()
    stable_ids = [np.full(labels.max() + 1, -1) for labels in of_nodes]
    used = [series.next_stable_ids, [0] * len(of_nodes)]
    if previous is not None:
        continued, taken = previous.continued(of_nodes), previous.contents.hierarchy.stable_ids
        stable_ids, changes = [names for names, _ in continued], _changes(previous, continued) | {"afresh": afresh}
        used += [next_stable_ids(previous.contents.manifest), [int(names.max()) + 1 for names in taken]]
    if series.replaced is not None and any((names < 0).any() for names in stable_ids):
        attempted = EarlierRun.of(series.replaced.contents, graph).continued(of_nodes)
        for level, (names, (tried, _)) in enumerate(zip(stable_ids, attempted, strict=True)):
            reusable = (names < 0) & ~np.isin(tried, taken[level : level + 1])
            names[reusable] = tried[reusable]
    unused = [max(firsts) for firsts in zip_longest(*used, fillvalue=0)]
    for level, names in enumerate(stable_ids):
        new = np.flatnonzero(names < 0)
        names[new], unused[level] = unused[level] + np.arange(len(new)), unused[level] + len(new)
    counts = {"levels": list(map(len, stable_ids)), "next_stable_id": unused[0], "next_stable_ids": unused}
    return stable_ids, counts | {"previous": changes}
