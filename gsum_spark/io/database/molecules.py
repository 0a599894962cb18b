"""Rules for graphs whose nodes are labelled by elements and whose edges by SDF's bond types. They need no RDKit."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.kernels.shard import offsets_of
from gsum_spark.io.database.graph_table import flat, nested
from gsum_spark.io.values import flags
from gsum_spark.support.arrays import Flags, Ints

HYDROGEN = "H"


def _has_label(graphs: pa.Table, kind: str, label: str) -> Flags:
    return flags(pc.equal(flat(graphs, f"{kind}_labels"), label))


def _bonds(graphs: pa.Table) -> tuple[Ints, Ints]:
    """Return where each graph's atoms start, and the two ends of each bond among the atoms of all graphs."""
    starts = offsets_of(graphs["nodes"].to_numpy())
    return starts, np.stack([flat(graphs, "src"), flat(graphs, "dst")]) + np.repeat(starts[:-1], graphs["edges"])


def count_hydrogens(graphs: pa.Table) -> int:
    return int(_has_label(graphs, "node", HYDROGEN).sum())


def count_alternating(graphs: pa.Table) -> int:
    """Count the graphs with a ring of six whose single and double bonds alternate, and so can be drawn in two ways."""
    from scipy.sparse import csr_array

    starts, ends = _bonds(graphs)
    single, double = (
        csr_array((np.ones(own.shape[1]), tuple(own)), shape=(starts[-1], starts[-1]))
        for own in (ends[:, _has_label(graphs, "edge", label)] for label in "12")
    )
    step = (double + double.T) @ (single + single.T)
    in_ring = (step @ step).multiply(step.T).tocoo().row
    return len(np.unique(np.searchsorted(starts, in_ring, "right")))


def without_hydrogens(graphs: pa.Table) -> pa.Table:
    """Drop each hydrogen whose one bond leads to another element, as SMILES leave it out."""
    (starts, ends), hydrogens = _bonds(graphs), _has_label(graphs, "node", HYDROGEN)
    loose = (hydrogens & (np.bincount(ends.ravel(), minlength=len(hydrogens)) == 1))[ends] & ~hydrogens[ends[::-1]]
    atoms, bonds = np.ones(len(hydrogens), bool), ~loose.any(axis=0)
    atoms[ends[loose]] = False
    numbers = offsets_of(atoms)
    node_starts, edge_starts = numbers[starts], offsets_of(bonds)[offsets_of(graphs["edges"].to_numpy())]
    src, dst = numbers[ends[:, bonds]] - np.repeat(node_starts[:-1], np.diff(edge_starts))
    changed = {name: nested(node_starts, flat(graphs, name).filter(atoms)) for name in ("node_ids", "node_labels")}
    changed |= {"nodes": np.diff(node_starts), "edges": np.diff(edge_starts)}
    changed |= {"src": nested(edge_starts, src), "dst": nested(edge_starts, dst)}
    changed["edge_labels"] = nested(edge_starts, flat(graphs, "edge_labels").filter(bonds))
    return pa.table({name: changed.get(name, graphs[name]) for name in graphs.column_names}).cast(graphs.schema)
