"""Tables of sums between supernodes, as `superedges` and `layers` are: adding them up, and completing their columns."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from gsum_spark.graph.kernels.shard import run_sums
from gsum_spark.graph.kernels.supergraph import possible_pairs
from gsum_spark.support.arrays import Ints, order_by

KEYS = ("src", "dst", "type")  # in the order by which rows are sorted; `type` is a number here
COUNTS, WEIGHTS = ("edges", "rows", "left_edges"), ("weight", "loop_weight", "left_weight")
_ORDER = ("type", "src", "dst", "edges", "weight", "density", "rows", "loop_weight", "left_edges", "left_weight")


def added(parts: Iterable[pa.Table], scale: float) -> pa.Table:
    """Add up the rows that have the same keys, in their order. With a `scale` above 1, sums of weights are exact."""
    table = pa.concat_tables(parts)
    columns = {name: table[name].to_numpy() for name in table.column_names}
    order = order_by(*(columns[key] for key in KEYS if key in columns), stable=True)
    keys = {key: columns[key][order] for key in KEYS if key in columns}
    starts = np.flatnonzero(np.any([np.diff(own, prepend=-1) for own in keys.values()], axis=0))
    sums = {
        name: run_sums(values[order], starts, scale if name in WEIGHTS else 1)
        for name, values in columns.items()
        if name not in keys
    }
    return pa.table({key: own[starts] for key, own in keys.items()} | sums)


def renumbered(table: pa.Table, groups: Ints, directed: bool, scale: float) -> pa.Table:
    """Return the sums between the `groups` that the ends belong to."""
    columns = {name: table[name].to_numpy() for name in table.column_names}
    src, dst = groups[columns["src"]].astype(np.int32), groups[columns["dst"]].astype(np.int32)
    columns |= {"src": src, "dst": dst} if directed else {"src": np.minimum(src, dst), "dst": np.maximum(src, dst)}
    for name, unit in (("edges", 1), ("weight", scale)) if "left_edges" in columns else ():
        whole, left = columns[name], columns[f"left_{name}"]  # the part whose left ends are in `src`
        rest = whole - left if unit == 1 else np.rint((whole - left) * unit) / unit
        columns[f"left_{name}"] = np.where(src == dst, whole, np.where(src < dst, left, np.maximum(rest, 0)))
    return added([pa.table(columns)], scale)


def completed(table: pa.Table, sizes: Ints, directed: bool, types: list[str]) -> pa.Table:
    """Return the sums as they are stored: with densities, and with the names of any types."""
    pairs = possible_pairs(sizes, table["src"].to_numpy(), table["dst"].to_numpy(), directed)
    table = table.append_column("density", [table["edges"].to_numpy() / np.maximum(pairs, 1)])
    if "type" in table.column_names:
        names = pa.array(types, pa.string()).take(table["type"])
        table = table.set_column(table.column_names.index("type"), "type", names)
    return table.select([name for name in _ORDER if name in table.column_names])
