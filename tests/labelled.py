"""Small labelled graphs, as NetworkX has them and as files."""

import random
from itertools import combinations, permutations

import networkx as nx

from gsum_spark.engine.session import engine_for
from gsum_spark.io.database.attributed import from_networkx
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.search.index.graphs import packed, pair_batch, with_branches


def labelled(nodes, edges=(), directed=False):
    """From the nodes' labels, and rows of two ends and a label."""
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from((str(node), {"label": label}) for node, label in enumerate(nodes))
    graph.add_edges_from((str(src), str(dst), {"label": label}) for src, dst, label in edges)
    return graph


def random_graphs(count, most, seed=0, least=0, directed=False):
    """Of any density and few labels, so that many are disconnected or symmetric."""
    draw, graphs = random.Random(seed), []
    for _ in range(count):
        nodes, density, kinds = draw.randint(least, most), draw.random() ** 2, draw.randint(1, 3)
        every = (permutations if directed else combinations)(range(nodes), 2)
        pairs, labels = [pair for pair in every if draw.random() < density], draw.choices("CNO"[:kinds], k=nodes)
        graphs.append(labelled(labels, [(*pair, draw.choice("12"[:kinds])) for pair in pairs], directed))
    return graphs


def true_distance(one, other):
    def same(mine, theirs):
        return mine["label"] == theirs["label"]

    return int(nx.graph_edit_distance(one, other, node_match=same, edge_match=same))


def rows_of(graphs):
    """As an index has them."""
    directed = graphs[0].is_directed()
    return with_branches(from_networkx(graphs, DatabaseOptions(directed=directed)).table, directed)


def meet(queries, graphs):
    return pair_batch(*(packed(rows_of(some), queries[0].is_directed()) for some in (queries, graphs)))


def plain(graph):
    """What two equal graphs have in common."""
    ends = tuple if graph.is_directed() else frozenset
    edges = {ends((src, dst)): label for src, dst, label in graph.edges(data="label")}
    return dict(graph.nodes(data="label")), edges


def read(given, session=None, **options):
    """Each graph of a database by its id, as `plain` gives it."""
    with open_database(given, DatabaseOptions(**options), engine_for(session)) as database:
        rows = [row for table in database.tables.gather() for row in table.to_pylist()]
    graphs, kind = {}, tuple if options.get("directed") else frozenset
    for row in rows:
        ids = row["node_ids"]
        ends = (kind((ids[src], ids[dst])) for src, dst in zip(row["src"], row["dst"], strict=True))
        nodes = dict(zip(ids, row["node_labels"], strict=True))
        graphs[row["graph"]] = nodes, dict(zip(ends, row["edge_labels"], strict=True))
    return graphs


def tve(graphs):
    lines = []
    for name, graph in graphs.items():
        lines += [f"t # {name}", *(f"v {node} {label}" for node, label in graph.nodes(data="label"))]
        lines += [f"e {src} {dst} {label}" for src, dst, label in graph.edges(data="label")]
    return "\n".join(lines) + "\n"


def renumbered(graph, first):
    return nx.relabel_nodes(graph, {node: str(int(node) + first) for node in graph})


def molecule(title, graph, newer=False, fields=""):
    graph = renumbered(graph, 1)
    atoms, bonds = list(graph.nodes(data="label")), list(graph.edges(data="label"))
    if newer:
        lines = ["BEGIN CTAB", f"COUNTS {len(atoms)} {len(bonds)} 0 0 0", "BEGIN ATOM"]
        lines += [part for atom, symbol in atoms for part in (f"{atom} {symbol} 0.0 1.5 0 0 -", "CHG=1")]
        lines += ["END ATOM", "BEGIN BOND", *(f"{at} {kind} {a} {b}" for at, (a, b, kind) in enumerate(bonds, 1))]
        body = [
            "  0  0  0     0  0            999 V3000",
            *(f"M  V30 {line}" for line in [*lines, "END BOND", "END CTAB"]),
        ]
    else:
        body = [f"{len(atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000"]
        body += [f"    0.0000   -1.5000    0.0000 {symbol:3} 0  0" for _, symbol in atoms]
        body += [f"{a:>3}{b:>3}{kind:>3}  0" for a, b, kind in bonds]
    return "\n".join([title, "  program", "", *body, "M  END", f"{fields}$$$$", ""])


def sdf(smiles, newer=False, hydrogens=False):
    """Write a dict of SMILES as RDKit does, with each ring's bonds as the SMILES has them."""
    from rdkit import Chem

    blocks = []
    for name, text in smiles.items():
        Chem.SanitizeMol(
            own := Chem.MolFromSmiles(text, sanitize=False), Chem.SANITIZE_ALL ^ Chem.SANITIZE_SETAROMATICITY
        )
        blocks.append(name + Chem.MolToMolBlock(Chem.AddHs(own) if hydrogens else own, forceV3000=newer) + "$$$$\n")
    return "".join(blocks)
