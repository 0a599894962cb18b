"""A graph that is kept exactly, its checksums, and its rows. Lossless summaries and `.gsum` files both use it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine, Pieces
from gsum_spark.engine.table import ComputedTable
from gsum_spark.graph.ids import TEXT, Numbering, keys_of, plain_ids, with_user_ids
from gsum_spark.graph.kept import KeptColumns, KeptRows, links_checksum, rows_checksum
from gsum_spark.graph.kernels.links import MAX_MULTIPLICITY, Links, add_links, checksum, links_of
from gsum_spark.graph.kernels.shard import Shard, shard_of, split_by
from gsum_spark.graph.named import NamedGraph
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError


class GraphFacts(NamedTuple):
    """What is stored beside a graph's links, so that its rows can be restored and verified."""

    directed: bool
    mirrored: bool
    weighted: bool
    integer_ids: bool
    labelled: bool
    integer_labels: bool
    bipartite: bool
    links: int  # the number of distinct linked pairs, loops included
    checksum: int  # of links, ids and labels

    @property
    def holds_integers(self) -> bool:
        """Whether ids are held as integers. Those of a bipartite graph are held as text, tagged with their side."""
        return self.integer_ids and not self.bipartite

    @property
    def node_schema(self) -> pa.Schema:
        kinds = {"id": self.holds_integers} | ({"label": self.integer_labels} if self.labelled else {})
        return pa.schema({name: pa.int64() if integers else pa.string() for name, integers in kinds.items()})

    def rows_of(self, links: Links) -> Ints:
        """Return how many rows each link is restored as, unless columns are kept."""
        copies = np.where(self.mirrored & (links.src != links.dst), 2, 1)
        return copies if self.weighted else copies * links.times


def nodes_checksum(first: int, nodes: pa.Table) -> int:
    """Return the checksum of the ids, and any labels, of nodes `first`, `first + 1`, ..."""
    places = 2 * np.arange(first, first + len(nodes)) + 1
    total = checksum(Links(~keys_of(plain_ids(nodes["id"]), 0), places))
    if "label" in nodes.column_names:
        labels = plain_ids(nodes["label"])
        total += 3 * checksum(Links(keys_of(labels.drop_null(), 1) ^ 2**62, places[np.asarray(labels.is_valid())]))
    return total


def _heaviest(shard: Shard) -> float:
    return float(max(shard.weights.max(initial=0), shard.loops.max(initial=0)))


def require_multiplicities(graph: NamedGraph) -> None:
    """Refuse a graph whose edges are more than links with whole weights."""
    if graph.edge_types:
        raise InputError("A lossless summary has no layers. Say --keep in place of --edge-type to keep the types.")
    if graph.options.get("weight_as", "signed") != "signed":
        raise InputError("A lossless summary keeps the weights as they are. Drop --weight-as.")
    if graph.checksum is None:
        raise InputError(
            "A lossless summary keeps weights that are whole numbers from 1 to 2^53 - 1, and this graph has others. "
            "Say --keep in place of --weight, which keeps any."
        )
    if graph.weighted and max(graph.sharded.shards.map(_heaviest).gather()) > MAX_MULTIPLICITY:
        raise InputError("The weights of a pair add up to 2^53 or more, which cannot be kept exactly. Scale them down.")


def require_exact(graph: NamedGraph) -> None:
    """Refuse a graph that has what neither a lossless summary nor a packed file can keep."""
    require_multiplicities(graph)
    if len(graph.labellings) > 1:
        raise InputError("A summary keeps one label a node. Give --label once; gsum score-labels compares several.")


def graph_facts(graph: NamedGraph, nodes: ComputedTable, links: int) -> GraphFacts:
    """Return the facts of a graph with so many links, given the table of its ids and any labels."""
    bounds, labelled = graph.sharded.bounds, "label" in nodes.schema.names
    sums = nodes.parts.with_keys().map(lambda piece: nodes_checksum(int(bounds[piece[0]]), piece[1])).gather()
    integer_labels = labelled and pa.types.is_integer(nodes.schema.field("label").type)
    kinds = (graph.sharded.directed, graph.mirrored, graph.weighted, graph.integer_ids)
    total = ((graph.checksum or 0) + sum(sums)) % 2**64
    return GraphFacts(*kinds, labelled, integer_labels, graph.bipartite, links, total)


def name_ends(
    rows: Pieces[pa.Table], schema: pa.Schema, ids: Pieces[pa.Array], bounds: Ints, integer_ids: bool
) -> Pieces[pa.Table]:
    """Put ids in place of the node numbers in `src` and `dst`, the first two columns. Each row lies with its `src`.

    Integer ids are broadcast, and the rows keep their order. With text ids, each row goes to its target's shard.
    """

    def named(own: pa.Table, end: int, names: pa.Array, first: int) -> pa.Table:
        return own.set_column(end, schema.names[end], names.take(own[end].to_numpy() - first))

    if integer_ids:
        known = ids.engine.share(Numbering.of(ids, True).keys)
        return rows.map(lambda own: named(named(own, 0, names := pa.array(known.value), 0), 1, names, 0))

    def route(piece: tuple[int, tuple[pa.Table, pa.Array]]) -> Iterator[tuple[int, pa.Table]]:
        number, (own, names) = piece
        for shard, places in split_by(shard_of(bounds, own["dst"].to_numpy())):
            yield shard, named(own.take(places), 0, names, bounds[number])

    empty = schema.set(0, pa.field("src", TEXT)).empty_table()
    sent = rows.join(ids).with_keys()
    by_target = sent.regroup_in_order(route, len(bounds) - 1, lambda _, parts: pa.concat_tables([empty, *parts]))
    return by_target.join(ids).with_keys().map(lambda own: named(own[1][0], 1, own[1][1], bounds[own[0]]))


def name_links(links: Pieces[Links], ids: Pieces[pa.Array], bounds: Ints, integer_ids: bool) -> Pieces[pa.Table]:
    """Turn each shard's links into a table of `src`, `dst` and `times`, with ids in place of node numbers."""
    schema = pa.schema(dict.fromkeys(("src", "dst", "times"), pa.int64()))
    rows = links.map(lambda own: pa.table([own.src, own.dst, own.times], schema=schema))
    return name_ends(rows, schema, ids, bounds, integer_ids)


def _edge_rows(facts: GraphFacts, named: pa.Table) -> pa.Table:
    if facts.mirrored:
        proper = named.filter(pc.not_equal(named["src"], named["dst"]))
        named = pa.concat_tables([named, proper.select(["dst", "src", "times"]).rename_columns(named.column_names)])
    if facts.weighted:
        return named.rename_columns(["src", "dst", "weight"])
    ends, times = named.select(["src", "dst"]), named["times"].to_numpy()
    return ends.take(np.repeat(np.arange(len(named)), times)) if (times > 1).any() else ends


def _with_lower_end_first(rows: pa.Table) -> pa.Table:
    """Turn the rows of an undirected graph so that each lies with its `src`, and mark those that were turned."""
    src, dst = rows["src"].to_numpy(), rows["dst"].to_numpy()
    rows = rows.set_column(0, "src", [np.minimum(src, dst)]).set_column(1, "dst", [np.maximum(src, dst)])
    return rows.append_column("", [src > dst])  # no kept column has that name


def _turned_back(rows: pa.Table) -> pa.Table:
    src, dst = (pc.if_else(rows[""], rows[1 - end], rows[end]) for end in (0, 1))
    return rows.set_column(0, "src", src).set_column(1, "dst", dst).drop_columns("")


def named_rows(kept: KeptRows, facts: GraphFacts, ids: Pieces[pa.Array], bounds: Ints) -> ComputedTable:
    """Return kept rows with ids in place of node numbers. Each runs the way that it was read."""
    rows = kept.table(facts.weighted)
    rows = rows if facts.directed else rows.mapped(_with_lower_end_first)
    named = name_ends(rows.parts, rows.schema, ids, bounds, facts.holds_integers)
    schema = kept.columns.row_schema(facts.weighted, facts.node_schema.field("id").type)
    return ComputedTable(named if facts.directed else named.map(_turned_back), schema, len(rows))


class ExactShard(NamedTuple):
    """All that is kept of a range of nodes."""

    links: Links  # whose `src` is among them, sorted
    nodes: pa.Table  # as `GraphFacts.node_schema` has them
    rows: pa.Table | None  # of those links, as `KeptRows` has them, if any columns are kept


class _Sums(NamedTuple):
    """What tells whether a shard is whole."""

    checksum: int
    links: int
    faults: int  # multiplicities below 1, and kept rows that do not add up to the links
    rows: int
    kept_checksum: int


def _sums(bounds: Ints, facts: GraphFacts, piece: tuple[int, ExactShard]) -> _Sums:
    number, (links, nodes, kept) = piece
    of_links, faults = checksum(links), int((links.times < 1).sum())
    total = of_links + nodes_checksum(int(bounds[number]), nodes)
    if kept is not None:
        faults += links_checksum(kept, facts.directed, facts.mirrored, facts.weighted) != of_links
        return _Sums(total, len(links.keys), faults, len(kept), rows_checksum(kept))
    return _Sums(total, len(links.keys), faults, int(facts.rows_of(links).sum()), 0)


def column_facts(kept: KeptColumns | None, left_out: Sequence[str]) -> dict[str, Any]:
    """Return what a manifest or a packed file says of the columns that were kept, and of those that were not."""
    return {"left_out_columns": list(left_out)} | ({"kept": kept.described()} if kept else {})


@dataclass(frozen=True)
class ExactGraph:
    """A graph's links, nodes and kept columns, shard by shard, from which the rows that were read can be restored."""

    shards: Pieces[ExactShard]
    bounds: Ints
    facts: GraphFacts
    engine: Engine
    source: str  # for messages
    kept: KeptColumns | None = None
    left_out: Sequence[str] = ()  # the input's other columns, unless an earlier release read it
    normalized: bool = False  # whether its ids are in their normal form
    nodes: Pieces[pa.Table] | None = None  # those of the shards, if they are cheaper to get alone

    @classmethod
    def of(cls, graph: NamedGraph) -> "ExactGraph":
        """Return a graph as it was read. Raise InputError if it has what cannot be kept."""
        require_exact(graph)
        bounds, directed = graph.sharded.bounds, graph.sharded.directed
        nodes = graph.node_table(dict(zip(["label"], graph.labellings.values(), strict=False)))

        loops = sum(graph.sharded.shards.map(lambda shard: int(np.count_nonzero(shard.loops))).gather())
        facts = graph_facts(graph, nodes, graph.sharded.edges + loops)
        links = graph.sharded.shards.map(lambda shard: add_links([links_of(shard, directed)]))
        shards, kept = exact_shards(links, nodes.parts, graph.kept), graph.kept and graph.kept.columns
        return cls(shards, bounds, facts, graph.engine, "The graph", kept, graph.left_out, graph.normalized)

    def columns(self) -> dict[str, Any]:
        return column_facts(self.kept, self.left_out)

    def verify(self) -> int:
        """Return the number of rows. Raise InputError if the graph does not match its stored checksums."""
        sums = self.shards.with_keys().map(partial(_sums, self.bounds, self.facts)).gather()
        total, facts = _Sums(*map(sum, zip(*sums, strict=True))), self.facts
        found = total._replace(checksum=total.checksum % 2**64, kept_checksum=total.kept_checksum % 2**64)
        rows, of_rows = (self.kept.rows, self.kept.checksum) if self.kept else (total.rows, 0)
        if found != (facts.checksum, facts.links, 0, rows, of_rows):
            raise InputError(f"{self.source} is damaged: it does not give back the graph that its checksum is of.")
        return total.rows

    @property
    def _nodes(self) -> Pieces[pa.Table]:
        return self.shards.map(lambda shard: shard.nodes) if self.nodes is None else self.nodes

    def edge_table(self) -> ComputedTable:
        """Verify the graph, and return the edge rows that were read."""
        rows, facts, ids = self.verify(), self.facts, self._nodes.map(lambda nodes: plain_ids(nodes["id"]))
        if self.kept:
            table = named_rows(KeptRows(self.shards.map(lambda shard: shard.rows), self.kept), facts, ids, self.bounds)
        else:
            kind = facts.node_schema.field("id").type
            schema = pa.schema({"src": kind, "dst": kind} | ({"weight": pa.int64()} if facts.weighted else {}))
            named = name_links(self.shards.map(lambda shard: shard.links), ids, self.bounds, facts.holds_integers)
            table = ComputedTable(named.map(partial(_edge_rows, facts)), schema, rows)
        return with_user_ids(table, facts.integer_ids, ("src", "dst"), None) if facts.bipartite else table

    def node_table(self) -> ComputedTable:
        table = ComputedTable(self._nodes, self.facts.node_schema, int(self.bounds[-1]))
        return with_user_ids(table, self.facts.integer_ids, ("id",), "id") if self.facts.bipartite else table


def exact_shards(links: Pieces[Links], nodes: Pieces[pa.Table], kept: KeptRows | None) -> Pieces[ExactShard]:
    if kept is None:
        return links.join(nodes).map(lambda both: ExactShard(*both, None))
    return links.join(nodes).join(kept.tables).map(lambda both: ExactShard(*both[0], both[1]))
