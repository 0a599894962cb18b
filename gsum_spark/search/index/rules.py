"""Read queries and further graphs by the rules of an index, so that equal graphs get equal nodes, edges and labels."""

from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.engine.base import Engine
from gsum_spark.io.database.chemistry import AROMATIC
from gsum_spark.io.database.graph_table import Database, flat
from gsum_spark.io.database.molecules import HYDROGEN, count_alternating
from gsum_spark.io.database.options import APPENDING, DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.io.values import flags
from gsum_spark.search.index.manifest import EDIT
from gsum_spark.search.index.spectra import IndexSettings, open_spectra
from gsum_spark.storage.manifest import Manifest
from gsum_spark.support.progress import log
from gsum_spark.support.text import counted

# Of the atoms of organic molecules, nearly half are hydrogens. A file that leaves them out still lists a few.
_MANY_HYDROGENS = 0.1


def _lists_hydrogens(counts: Mapping[str, int]) -> bool:
    return counts.get(HYDROGEN, 0) > _MANY_HYDROGENS * sum(counts.values())


def rules_of(manifest: Manifest) -> dict[str, bool | None]:
    """Return an index's rules: its flags, or what its labels showed before any append. None leaves a choice open."""
    given, labels = manifest["options"], manifest.get("labels", {"nodes": {}, "edges": {AROMATIC: 1}})
    found = {
        "directed": given.get("directed", False),
        "aromatic": given.get("aromatic", None if AROMATIC in labels["edges"] else False),
        "hydrogens": given.get("hydrogens", _lists_hydrogens(labels["nodes"]) or None),
    }
    return dict(manifest.get("rules", found))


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


def _atom_counts(graphs: pa.Table) -> dict[str, int]:
    hydrogens = int(flags(pc.equal(flat(graphs, "node_labels"), HYDROGEN)).sum())
    return {HYDROGEN: hydrogens, "others": len(flat(graphs, "node_labels")) - hydrogens}


def drawing_warnings(manifest: Manifest, database: Database) -> list[str]:
    """Warn, and return the warnings, if molecules are drawn otherwise than the index's in a way that reading left."""
    rules, name, found = rules_of(manifest), database.name, []
    if database.options["format"] == "sdf" and manifest["options"]["format"] in ("sdf", "smiles"):
        listed = _lists_hydrogens(sum(map(Counter, database.tables.map(_atom_counts).gather()), Counter[str]()))
        if listed and rules["hydrogens"] is None:
            found.append(f"{name} lists hydrogens, and the index does not. Each costs two edits. Say --no-hydrogens.")
        elif rules["hydrogens"] and not listed:
            cure = "Build the index with --no-hydrogens, or give SMILES."
            found.append(f"The index lists hydrogens, and {name} hardly any. Each costs two edits. {cure}")
    drawn = database.options["format"] == "smiles" and rules["aromatic"] is False
    if drawn and (count := sum(database.tables.map(count_alternating).gather())):
        found.append(
            f"The index was built without --aromatic, so {counted(count, 'molecule')} of {name} got rings of "
            "single and double bonds. One that the index draws the other way lies up to 6 edits further. "
            "Build it with --aromatic."
        )
    for warning in found:
        log.warning(warning)
    return found
