"""Graphs whose nodes and edges carry named attributes, one of which is their label."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.io.database.members import Edges, Listing, Members, Nodes, assemble
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.formats.objects import text_of
from gsum_spark.support.errors import InputError

USUAL_LABELS = {
    "node": ("label", "symbol", "element", "atom_symbol", "atom", "type"),
    "edge": ("label", "valence", "bond_type", "bond", "order", "type", "type0"),
}


class Item(NamedTuple):
    """A node, with its id, or an edge, with those of its ends."""

    graph: int
    line: int
    ids: tuple[str, ...]
    attributes: Mapping[Any, Any]


def _labels(source: str, items: Sequence[Item], kind: str, wanted: object) -> tuple[pa.Array, dict[str, int]]:
    """The labels, and a remark on where they came from."""
    present, flag = sorted({str(name) for item in items for name in item.attributes}), "--edge-label"
    flag = flag if kind == "edge" else "--label"
    listed = ", ".join(map(repr, present[:20])).replace("{", "{{").replace("}", "}}")
    if wanted is not None and present and str(wanted) not in present:
        raise InputError(f"{source} has no {kind} attribute {wanted!r} for {flag}. It has {listed}.")
    name = next((name for name in USUAL_LABELS[kind] if name in present), None) if wanted is None else str(wanted)
    remarks = {}
    if wanted is None and present not in ([], ["label"]):
        chosen = f"are labelled by {name!r}" if name else "have no labels"
        remarks[f"The {kind}s {chosen}. {flag} names one of their attributes: {listed}."] = 1
    return pa.array([text_of(item.attributes.get(name)) for item in items], pa.string()), remarks


def assemble_items(
    source: str, names: list[str], nodes: list[Item], edges: list[Item], directed: int, options: DatabaseOptions
) -> Members:
    """`directed` counts the graphs that say they are."""

    def columns(items: list[Item], ends: int) -> list[Any]:
        places = np.array([item[:2] for item in items], np.int64).reshape(-1, 2).T
        return [*places, *(pa.array([item.ids[end] for item in items], pa.string()) for end in range(ends))]

    node_labels, of_nodes = _labels(source, nodes, "node", options.label)
    edge_labels, of_edges = _labels(source, edges, "edge", options.edge_label)
    rows = Nodes._make([*columns(nodes, 1), node_labels]), Edges._make([*columns(edges, 2), edge_labels])
    listing = Listing(source, pa.array(names, pa.string()), np.zeros(len(names), int), *rows, declared=True)
    return assemble(listing).remarked(of_nodes | of_edges | {"Directed graphs were read as undirected: {}.": directed})


def is_networkx(given: object) -> bool:
    """Whether this is a NetworkX graph, or a list or a dict of them."""
    graphs = given.values() if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    return all(hasattr(graph, "adj") and hasattr(graph, "is_directed") for graph in graphs)


def from_networkx(given: Any, options: DatabaseOptions) -> Members:
    """A dict's graphs are named by their keys, and others by their positions from 0."""
    graphs = (
        given if isinstance(given, Mapping) else dict(enumerate(given if isinstance(given, list | tuple) else [given]))
    )
    nodes, edges = list[Item](), list[Item]()
    for number, graph in enumerate(graphs.values()):
        nodes += (Item(number, 0, (str(node),), data) for node, data in graph.nodes(data=True))
        edges += (Item(number, 0, (str(src), str(dst)), data) for src, dst, data in graph.edges(data=True))
    directed = sum(graph.is_directed() for graph in graphs.values())
    return assemble_items("The NetworkX input", list(map(str, graphs)), nodes, edges, directed, options)
