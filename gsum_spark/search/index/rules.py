"""Read queries and further graphs by the rules of an index, so that equal graphs get equal nodes, edges and labels."""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.io.database.chemistry import AROMATIC
from gsum_spark.io.database.graph_table import Database, flat
from gsum_spark.io.database.molecules import HYDROGEN
from gsum_spark.io.database.options import APPENDING, DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.search.index.manifest import EDIT
from gsum_spark.search.index.spectra import IndexSettings, open_spectra
from gsum_spark.storage.manifest import Manifest

# Of the atoms of organic molecules, nearly half are hydrogens. A file that leaves them out still lists a few.
_MANY_HYDROGENS = 0.1


def _lists_hydrogens(counts: Mapping[str, int]) -> bool:
    return counts.get(HYDROGEN, 0) > _MANY_HYDROGENS * sum(counts.values())


def rules_of(manifest: Manifest) -> dict[str, bool | None]:
    """Return the rules that an index stores, or else those that its labels show. None leaves a choice open."""
    stored, labels = manifest["options"], manifest.get("labels", {"nodes": {}, "edges": {AROMATIC: 1}})
    return {
        "directed": stored.get("directed", False),
        "aromatic": stored.get("aromatic", None if AROMATIC in labels["edges"] else False),
        "hydrogens": stored.get("hydrogens", _lists_hydrogens(labels["nodes"]) or None),
    }


def read_like(
    manifest: Manifest, given: Any, options: DatabaseOptions, engine: Engine, appending: bool, kept: ExitStack
) -> Database:
    """Read graphs in the way that the index's own were read. They stay cached in `kept`."""
    recalled = manifest["options"] | rules_of(manifest) | {APPENDING: appending}
    recalled["keep"] = list(manifest.get("kept", ())) or None
    if manifest["for"] == EDIT:
        return kept.enter_context(open_database(given, options, engine, recalled))
    settings = IndexSettings.of(manifest["summarizer"])
    return kept.enter_context(open_spectra(given, options, settings, recalled, engine))[0]


def hydrogens_warning(manifest: Manifest, database: Database, rows: pa.Table) -> str | None:
    """Return a warning if only one of the index and these molecules has its hydrogens as nodes."""
    if database.options["format"] != "sdf" or not manifest["labels"]["nodes"].get("C"):
        return None
    labels, counts = (part.to_pylist() for part in flat(rows, "node_labels").value_counts().flatten())
    mine, theirs = dict(zip(labels, counts, strict=True)), manifest["labels"]["nodes"]
    if _lists_hydrogens(mine) and "hydrogens" not in database.options:
        return "The queries list their hydrogens, and the index does not. Each costs two edits. Say --no-hydrogens."
    if _lists_hydrogens(theirs) and HYDROGEN not in mine:
        return "The index lists hydrogens, and the queries do not. Each costs two edits. Build it with --no-hydrogens."
    return None
