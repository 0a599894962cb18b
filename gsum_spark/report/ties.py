"""The ties of the listed groups on every level, and each group's totals.

Totals count all edges, and a tie that a page has is whole. So the page can tell how many edges its other ties hold.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.report.budget import RANK, Room, draws, places_within, top_rows, with_ranks
from gsum_spark.report.groups import ListedGroups
from gsum_spark.report.links import Links
from gsum_spark.summary.own_edges import own_edges
from gsum_spark.summary.pair_sums import added, renumbered
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Flags, Ints, order_by, run_starts

MAX_TIES = 500_000  # rows; a tie that is among the strongest of both its ends counts twice
MAX_TOTALS = 1_000_000  # groups times edge types
_ALWAYS = 256  # the ties among so many of a level's first groups come before all others
_TOTALS_SHARE, _TIES_SHARE = 0.4, 0.35  # of what is left of the page
_CLOSE = 1e-11  # sums of weights differ by less than this share of them, whatever their order
_BACK = "_back"  # after an amount: from `dst` to `src`


class _Plan(NamedTuple):
    """What all tasks know."""

    rows: list[Ints]  # of the listed groups, by level and id
    parents: list[Ints]
    crowd: Ints  # by row, how many groups its level lists
    first: Flags  # by row, whether it is among the first of its level
    amounts: list[str]
    strength: str  # the amount by which ties are ranked
    keys: int


def _from_each_end(plan: _Plan, sums: pa.Table, rows: Ints) -> pa.Table:
    """List each sum under both of its ends, as far as they are listed. All other groups are the partner -1."""
    src, dst, types = rows[sums["src"].to_numpy()], rows[sums["dst"].to_numpy()], sums["type"].to_numpy()
    columns: dict[str, Any] = {"src": np.append(src, dst), "dst": np.append(dst, src), "type": np.tile(types, 2)}
    for name in plan.amounts:
        own = sums[name].to_numpy()
        columns |= {name: np.append(own, 0 * own), name + _BACK: np.append(0 * own, own)}
    return pa.table(columns).filter(columns["src"] >= 0)


def _route(plan: _Plan, sums: pa.Table) -> Iterator[tuple[int, pa.Table]]:
    whole = np.zeros(len(plan.rows[-1]), np.int32)
    for rows, parents in zip([*plan.rows, whole[:1]], [*plan.parents, whole, None], strict=True):
        ends = _from_each_end(plan, sums, rows)
        yield from ((key, ends.take(at)) for key, at in split_by(ends["src"].to_numpy() % plan.keys))
        sums = sums if parents is None else renumbered(sums, parents, True, 1)


def _totals(plan: _Plan, pairs: pa.Table) -> pa.Table:
    inside, columns = pairs["src"].to_numpy() == pairs["dst"].to_numpy(), {"src": pairs["src"], "type": pairs["type"]}
    for name in plan.amounts:
        own = pairs[name].to_numpy()
        columns |= {f"{name}_out": own, f"{name}_in": pairs[name + _BACK], f"{name}_inside": own * inside}
    return added([pa.table(columns)], 1)


def _ranked_ties(plan: _Plan, pairs: pa.Table) -> pa.Table:
    """Rank ties by their place among those of a group. Each level then gets a like share of the page."""
    src, dst = pairs["src"].to_numpy(), pairs["dst"].to_numpy()
    linked = np.any([pairs[name].to_numpy() != 0 for name in pairs.column_names[3:]], axis=0)
    pairs = pairs.filter((dst >= 0) & (src != dst) & linked)
    src, dst, types = (pairs[name].to_numpy() for name in ("src", "dst", "type"))
    strengths = pairs[plan.strength].to_numpy() + pairs[plan.strength + _BACK].to_numpy()
    places = places_within(strengths * (1 + 1e-9 * draws(pairs, "src", "dst")), src, types)
    ranks = -(places + 1) * plan.crowd[src] * ~(plan.first[src] & plan.first[dst] & (types == 0))
    return with_ranks(pairs, ranks, "src", "dst", "type")


def _build(plan: _Plan, parts: list[pa.Table]) -> tuple[pa.Table, pa.Table]:
    keys = {name: np.empty(0, np.int32) for name in ("src", "dst", "type")}
    nothing = pa.table(keys | {name + way: np.empty(0) for name in plan.amounts for way in ("", _BACK)})
    pairs = added([nothing, *parts], 1)
    return _totals(plan, pairs), _ranked_ties(plan, pairs)


def _once_each(ties: pa.Table, amounts: list[str], directed: bool) -> pa.Table:
    """Keep one row of each tie, with the lower end as `src`, and the higher rank."""
    columns = {name: ties[name].to_numpy() for name in ties.column_names}
    turned = columns["src"] > columns["dst"]
    for one, other in [("src", "dst"), *((name, name + _BACK) for name in amounts)]:
        columns[one], columns[other] = np.where(turned, [columns[other], columns[one]], [columns[one], columns[other]])
    for name in () if directed else amounts:
        columns[name] += columns.pop(name + _BACK)
    order = order_by(*(keys := [columns[name] for name in ("type", "src", "dst")]))
    starts = run_starts(*(own[order] for own in keys))
    ranks = np.maximum.reduceat(columns[RANK][order], starts) if len(starts) else columns[RANK]
    return pa.table({name: own[order[starts]] for name, own in columns.items()} | {RANK: ranks})


def _with_dropped(summary: StoredSummary, groups: ListedGroups, stored: pa.Table, scale: float) -> pa.Table:
    """Return totals that count the edges of dropped superedges too, and say how many of those run to other groups.

    `stored` has the totals of the superedges that were kept. Such a summary has one level.
    """
    contents, count, rows = summary.contents, len(groups.table), groups.rows[0]
    columns: dict[str, Any] = {"src": np.arange(count, dtype=np.int32), "type": np.zeros(count, np.int32)}
    for name in ["edges", *["weight"] * contents.manifest["weighted"]]:
        own, parts = own_edges(contents, name == "weight"), [f"{name}_{part}" for part in ("out", "in", "inside")]
        whole, kept = np.full((3, count), (own.leaving + own.entering).sum() / 2), np.zeros((3, count))
        whole[:, rows[rows >= 0]] = np.array(own)[:, rows >= 0]
        whole = np.rint(whole * scale) if name == "weight" and scale > 1 else whole
        kept[:, stored["src"].to_numpy()] = [stored[part].to_numpy() for part in parts]
        dropped = [1, 1, -2] @ (whole - kept)
        dropped[dropped < _CLOSE * (whole[0] + whole[1])] = 0
        dropped[0] = dropped[1:].sum() / 2 if rows.min() >= 0 else np.nan
        columns |= dict(zip(parts, whole, strict=True)) | {f"{name}_dropped": dropped}
    return pa.table(columns)


def add_ties(summary: StoredSummary, links: Links, groups: ListedGroups, room: Room) -> pa.Table:
    """Pack the tables `totals`, `typed_totals` and `ties`, and return the first. Rare edge types may be left out."""
    manifest, levels = summary.manifest, groups.table["level"].to_numpy()
    strength = "weight" if "weight" in links.amounts and not manifest.get("signed") else "edges"
    first = places_within(np.zeros(len(levels)), levels) < _ALWAYS
    parents, crowd = summary.contents.hierarchy.parents, np.bincount(levels)[levels]
    plan = _Plan(groups.rows, parents, crowd, first, links.amounts, strength, links.shuffle_keys)
    with summary.engine.share(plan) as shared:
        made = links.pieces.regroup(
            lambda own: _route(shared.value, own), plan.keys, lambda _, parts: _build(shared.value, parts)
        )
        with made.cached(on_disk=True):
            totals = pa.concat_tables(made.map(lambda own: own[0]).gather())
            ties = top_rows(made.map(lambda own: own[1]), MAX_TIES)
    totals, typed, order = totals.filter(pc.field("type") == 0), totals.filter(pc.field("type") > 0), ("type", "src")
    if manifest["superedges_dropped"]:
        totals = _with_dropped(summary, groups, totals, links.scale)
    room.add("totals", totals, order=order)
    ranks = -typed["type"].to_numpy().astype(float)
    typed = room.add("typed_totals", typed.append_column(RANK, [ranks]), _TOTALS_SHARE, order)
    ties = ties.filter(pc.field("type") <= int(typed["type"].to_numpy().max(initial=0)))
    room.add("ties", _once_each(ties, links.amounts, manifest["directed"]), _TIES_SHARE)
    return totals
