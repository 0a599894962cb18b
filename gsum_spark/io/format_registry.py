"""The tables of formats. A new format is a module that declares it, and a line here.

A line holds the name that `--format` takes and the place of the declaration: a `GraphFormat` (`formats/contract.py`) or
a `DatabaseFormat` (`database/contract.py`). That is imported on demand, so `--help` lists the names without pyarrow.
"""

from functools import cache
from pkgutil import resolve_name
from typing import Any

GRAPH_FORMATS = {
    "text": "gsum_spark.io.formats.tables:TEXT",
    "csv": "gsum_spark.io.formats.tables:CSV",
    "tsv": "gsum_spark.io.formats.tables:TSV",
    "matrix": "gsum_spark.io.formats.tables:MATRIX",
    "edgeindex": "gsum_spark.io.formats.tables:EDGE_INDEX",
    "adjlist": "gsum_spark.io.formats.adjacency_lists:ADJLIST",
    "jsonl": "gsum_spark.io.formats.json_lines:JSONL",
    "parquet": "gsum_spark.io.formats.typed_tables:PARQUET",
    "orc": "gsum_spark.io.formats.typed_tables:ORC",
    "xlsx": "gsum_spark.io.formats.tables:XLSX",
    "mtx": "gsum_spark.io.formats.sparse_matrices:MTX",
    "konect": "gsum_spark.io.formats.sparse_matrices:KONECT",
    "metis": "gsum_spark.io.formats.metis:METIS",
    "pajek": "gsum_spark.io.formats.pajek:PAJEK",
    "gml": "gsum_spark.io.formats.gml:GML",
    "graphml": "gsum_spark.io.formats.xml_graphs:GRAPHML",
    "gexf": "gsum_spark.io.formats.xml_graphs:GEXF",
    "json": "gsum_spark.io.formats.json_graphs:JSON",
    "ntriples": "gsum_spark.io.formats.n_triples:N_TRIPLES",
    "dot": "gsum_spark.io.formats.dot:DOT",
    "sif": "gsum_spark.io.formats.line_formats:SIF",
    "lgl": "gsum_spark.io.formats.line_formats:LGL",
    "tgf": "gsum_spark.io.formats.line_formats:TGF",
    "npz": "gsum_spark.io.formats.sparse_matrices:NPZ",
}
DATABASE_FORMATS = {
    "tve": "gsum_spark.io.database.tve:TVE",
    "sdf": "gsum_spark.io.database.sdf:SDF",
    "smiles": "gsum_spark.io.database.smiles:SMILES",
    "gxl": "gsum_spark.io.database.attributed:GXL",
    "tudataset": "gsum_spark.io.database.tudataset:TUDATASET",
    "table": "gsum_spark.io.database.tables:TABLE",
    "edges": "gsum_spark.io.database.edge_files:EDGES",
}
load_format = cache(resolve_name)  # imports the declaration that a line names


def load_formats(table: dict[str, str]) -> dict[str, Any]:
    """Return a table's declarations by name, in the order of their `precedence`, and then of their lines."""
    return dict(sorted(((name, load_format(at)) for name, at in table.items()), key=lambda own: own[1].precedence))
