"""Read queries and further graphs by the rules of an index, so that equal graphs get equal nodes, edges and labels."""

from contextlib import ExitStack
from typing import Any

from gsum_spark.engine.base import Engine
from gsum_spark.io.database.chemistry import AROMATIC
from gsum_spark.io.database.graph_table import Database
from gsum_spark.io.database.molecules import HYDROGEN, count_alternating, count_hydrogens
from gsum_spark.io.database.options import APPENDING, DatabaseOptions
from gsum_spark.io.database.reader import open_database
from gsum_spark.search.index.manifest import EDIT
from gsum_spark.search.index.spectra import IndexSettings, open_spectra
from gsum_spark.storage.manifest import Manifest
from gsum_spark.support.progress import log
from gsum_spark.support.text import counted

# Of the atoms of organic molecules, nearly half are hydrogens. A file that leaves them out still lists a few.
_MANY_HYDROGENS = 0.1


def _lists_hydrogens(hydrogens: int, atoms: int) -> bool:
    return hydrogens > _MANY_HYDROGENS * atoms


def rules_of(manifest: Manifest) -> dict[str, bool | None]:
    """Return an index's rules: its flags, or what its labels showed before any append. None leaves a choice open."""
    given, labels = manifest["options"], manifest.get("labels", {"nodes": {}, "edges": {AROMATIC: 1}})
    listed = _lists_hydrogens(labels["nodes"].get(HYDROGEN, 0), sum(labels["nodes"].values()))
    found = {
        "directed": given.get("directed", False),
        "aromatic": given.get("aromatic", None if AROMATIC in labels["edges"] else False),
        "hydrogens": given.get("hydrogens", listed or None),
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


def drawing_warnings(manifest: Manifest, database: Database) -> list[str]:
    """Warn, and return the warnings, if molecules are drawn otherwise than the index's in a way that reading left."""
    rules, name, found = rules_of(manifest), database.name, []
    if database.options["format"] == "sdf" and manifest["options"]["format"] in ("sdf", "smiles"):
        listed = _lists_hydrogens(sum(database.tables.map(count_hydrogens).gather()), database.nodes)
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
