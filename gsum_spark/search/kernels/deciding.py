"""Narrowing the bounds on the distances of pairs, within a budget of steps for each."""

from gsum_spark.search.kernels.anchoring import edge_labels_of
from gsum_spark.search.kernels.graphs import Graphs, member
from gsum_spark.search.kernels.mapping import Search, explore, new_search
from gsum_spark.support.arrays import Ints
from gsum_spark.support.compiled import kernel, routine, wide

MAX_NODES, MAX_EDGE_LABELS = 2048, 1024  # a search keeps 24 bytes for each pair of nodes
_RESTARTS = 8
_BEYOND = 2**23  # more than any two graphs of `MAX_NODES` are apart, and far less than a banned cell costs


@routine
def _narrow(search: Search, lower: int, upper: int, radius: int, budget: int, images: Ints) -> tuple[int, int]:
    """Thresholds rise by two, each some ten times as costly as the last, so a near pair never pays for a far radius.

    A quarter of the budget is kept for restarts: if nothing can be proved, a good mapping is still worth having.
    """
    steps, restart = search.problem.steps, wide(0)
    turn = max(budget // (4 * _RESTARTS), 25 * len(search.problem.rows) ** 2)  # enough to reach a first mapping
    threshold = lower + 2 + (radius - lower) % 2
    while lower < upper and lower <= radius and steps[0] < budget and restart <= _RESTARTS:
        proving = steps[0] < budget * 3 // 4
        most = min(threshold, radius, upper - 1) if proving else min(upper - 1, _BEYOND)
        until = budget * 3 // 4 if proving else min(steps[0] + turn, budget)
        found, complete = explore(search, lower, most, until, restart)
        if found <= most:
            upper = found
            for node in range(len(search.best)):
                images[node] = search.best[node]
        if complete:
            lower = min(found, most + 1)
        threshold, restart = threshold + 2, restart + (not proving)
    return lower, upper


@kernel
def decide(
    queries: Graphs, graphs: Graphs, pairs: Ints, radii: Ints, budgets: Ints, starts: Ints, images: Ints
) -> None:
    """Work on each row of `pairs` (query, graph, lower, upper) until its bounds meet, or pass the query's radius.

    A better mapping goes to `images`, as in `align`.
    """
    for pair in range(len(pairs)):
        asked, number, lower, upper = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2], pairs[pair, 3]
        budget = budgets[asked]
        smaller, small, larger, large = queries, member(queries, asked), graphs, member(graphs, number)
        if small.nodes > large.nodes:
            smaller, small, larger, large = larger, large, smaller, small
        if lower < upper and lower <= radii[asked] and large.nodes <= MAX_NODES and large.nodes**2 <= budget:
            labels = edge_labels_of(smaller, small, wide(MAX_EDGE_LABELS))
            if len(labels) < MAX_EDGE_LABELS:
                search, own = new_search(smaller, small, larger, large, labels), images[starts[pair] :]
                pairs[pair, 2], pairs[pair, 3] = _narrow(search, lower, upper, radii[asked], budget, own)
