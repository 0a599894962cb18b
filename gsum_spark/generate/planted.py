"""Plans for graphs with planted blocks."""

import math
from itertools import accumulate, combinations_with_replacement, pairwise, product

import numpy as np

from gsum_spark.generate.plans import GraphPlan, PairRange
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.text import counted

_MAX_BLOCKS, _MAX_DENSE_BLOCKS = 100_000, 500  # the driver lists an area for each block, or each pair of blocks
_EDGES_PER_NODE = 10
_MAX_EDGES = 10**11  # a hundred thousand tasks


def _apportion(total: int, weights: list[int]) -> list[int]:
    """Split `total` into whole shares, each within 1 of its proportional share."""
    whole = sum(weights)
    return [after - before for before, after in pairwise(total * part // whole for part in accumulate([0, *weights]))]


def _sizes(nodes: int, blocks: int, unevenness: float, seed: int, most_blocks: int) -> Ints:
    require_whole("--nodes", nodes, 2, 2**31 - 1)
    require_whole("--blocks", blocks, 1, min(nodes, most_blocks))
    require_whole("--seed", seed, 0)
    if not 1 <= unevenness < math.inf:
        raise InputError(f"--unevenness must be 1 or more, not {unevenness}.")
    shares = np.geomspace(2**40, 2**40 / unevenness, blocks).astype(np.int64).tolist()
    sizes = np.array(_apportion(nodes, shares))
    if not sizes.all():
        raise InputError("The smallest block would be empty. Raise --nodes, or lower --blocks or --unevenness.")
    return sizes


def _block_ranges(sizes: Ints) -> list[range]:
    return [range(start, end) for start, end in pairwise(accumulate([0, *sizes.tolist()]))]


def sparse_plan(
    nodes: int, edges: int | None, blocks: int, mixing: float, unevenness: float, directed: bool, seed: int
) -> GraphPlan:
    """Plan a graph in which a share `mixing` of the edges falls evenly between blocks, and the rest inside, by size."""
    sizes = _sizes(nodes, blocks, unevenness, seed, _MAX_BLOCKS)
    if edges is None:
        edges = max(min(_EDGES_PER_NODE * nodes, nodes * (int(sizes.min()) - 1) // 3), 1)
    require_whole("--edges", edges, 1, _MAX_EDGES)
    if not 0 <= mixing <= 1:
        raise InputError(f"--mixing must be from 0 to 1, not {mixing}.")
    inside = [PairRange(block, block) for block in _block_ranges(sizes)]
    between = [PairRange(block, range(block.stop, nodes)) for block in _block_ranges(sizes)[:-1]]
    between += [PairRange(area.targets, area.sources) for area in between if directed]
    mixed = round(edges * mixing) if between else 0
    quotas = list(zip(inside, _apportion(edges - mixed, sizes.tolist()), strict=True))
    if between:
        quotas += zip(between, _apportion(mixed, [area.pairs(directed) for area in between]), strict=True)
    for area, quota in quotas:
        if quota > area.pairs(directed):
            raise InputError(
                f"{counted(edges, 'edge')} do not fit: a block of {counted(len(area.sources), 'node')} would need "
                f"{quota:,} among {counted(area.pairs(directed), 'pair')}. Lower --edges, or raise --nodes."
            )
    return GraphPlan(sizes, quotas, directed, seed)


def dense_plan(nodes: int, blocks: int, unevenness: float, directed: bool, seed: int) -> GraphPlan:
    """Plan a graph with a uniform random density for each pair of blocks, as in the regular decomposition paper."""
    sizes, random = _sizes(nodes, blocks, unevenness, seed, _MAX_DENSE_BLOCKS), np.random.default_rng(seed)
    ranges = _block_ranges(sizes)
    pairs = product(ranges, repeat=2) if directed else combinations_with_replacement(ranges, 2)
    areas = [PairRange(*pair) for pair in pairs]
    edges = random.binomial([area.pairs(directed) for area in areas], random.random(len(areas))).tolist()
    if sum(edges) > _MAX_EDGES:
        raise InputError(f"That would be {sum(edges):,} edges, and gsum draws at most {_MAX_EDGES:,}. Lower --nodes.")
    return GraphPlan(sizes, list(zip(areas, edges, strict=True)), directed, seed)


def noisy_plans(nodes: int, clusters: int, added: float, dropped: float, seed: int) -> tuple[GraphPlan, GraphPlan]:
    """Plan cliques with edges `added` between them and `dropped` inside them by chance, and the clean cliques too."""
    for flag, chance in (("--inter-noise", added), ("--intra-noise", dropped)):
        if not 0 <= chance <= 1:
            raise InputError(f"{flag} is a probability, from 0 to 1, not {chance}.")
    require_whole("--nodes", nodes, 2, math.isqrt(2 * _MAX_EDGES))
    require_whole("--clusters", clusters, 1, min(nodes // 2, _MAX_BLOCKS))
    sizes, random = _sizes(nodes, clusters, 1, seed, _MAX_BLOCKS), np.random.default_rng(seed)
    cliques = [PairRange(block, block) for block in _block_ranges(sizes)]
    chances = [(area, 1 - dropped) for area in cliques]
    chances += [(PairRange(area.sources, range(area.sources.stop, nodes)), added) for area in cliques[:-1]]
    quotas = [(area, int(random.binomial(area.pairs(False), chance))) for area, chance in chances]
    clean = [(area, area.pairs(False)) for area in cliques]
    return GraphPlan(sizes, quotas, False, seed), GraphPlan(sizes, clean, False, seed)
