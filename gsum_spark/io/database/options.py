"""How to read a database."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from gsum_spark.io.format_registry import DATABASE_FORMATS
from gsum_spark.io.options import (
    NORMALIZE_IDS,
    SKIP_BAD_ROWS,
    TEXT_OPTIONS,
    Column,
    TextOptions,
    columns_in,
    path_or_frame,
    recalled_options,
)
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flag_name, flags_of, option, require_choice

if TYPE_CHECKING:
    from gsum_spark.io.hints import SkippedRows

APPENDING, BY_FILE = "appending", "named_by_file"  # keys among recalled options
SMILES_PREFIX = "smiles:"
RULES = ("directed", "aromatic", "hydrogens")  # the options that an index imposes on graphs of any format
_SMILES = re.compile(r"(?=.*[BCNOPSFIbcnops\[])(\[[!-Z^-~]+\]|Cl|Br|[BCNOPSFIbcnops0-9()=#$%:.*@+~/\\<>-])+")
_GLOSSES = {"table": "table (with a column of graphs)", "edges": "edges (a file a graph)"}
_FORMAT_NAMES = [_GLOSSES.get(name, name) for name in DATABASE_FORMATS]


@dataclass(frozen=True, kw_only=True)
class DatabaseOptions(TextOptions):
    """How to read a database. An option that is declared here is a flag, a config key and a keyword."""

    format: str | None = option(str, f"{', '.join(_FORMAT_NAMES[:-1])} or {_FORMAT_NAMES[-1]}. By default, guessed.")
    id: Column | None = option(
        str,
        "The column, or the SDF field, that names a graph. By default the column graph, or a molecule's id or title.",
        metavar="COL",
        recall="layout",
    )
    smiles: Column | None = option(
        str,
        "The column of SMILES, in a table with a molecule a row. By default, smiles.",
        metavar="COL",
        recall="layout",
    )
    keep: Column | Sequence[Column] | None = option(
        list[str], "Columns, or SDF fields, to carry into the results.", metavar="COL"
    )
    directed: bool | None = option(bool, "Edges lead from source to target. Turning one round takes two edits.")
    aromatic: bool | None = option(
        bool, "Give the aromatic bonds of an SDF one label, however its rings are drawn. SMILES always get that."
    )
    hydrogens: bool | None = option(
        bool,
        "Add the hydrogens of SMILES as nodes, or leave out those that an SDF lists. By default, neither.",
        negative="--no-hydrogens",
    )
    src: Column | None = option(
        str, "The column of sources: a name, or a position from 1.", metavar="COL", recall="layout", tabular=True
    )
    dst: Column | None = option(str, "The column of targets.", metavar="COL", recall="layout", tabular=True)
    nodes: Any = option(
        str, "Beside a table of edges, one of nodes: graph, id and label.", metavar="FILE", is_input=True
    )
    label: Column | None = option(
        str, "The attribute, or the column of the table of nodes, that labels a node.", metavar="COL", recall="values"
    )
    edge_label: Column | None = option(
        str, "The attribute or column that labels an edge.", metavar="COL", recall="values", tabular=True
    )
    weight: Column | None = option(
        str, "For spectral search, the attribute or column of weights.", metavar="COL", recall="values", tabular=True
    )
    normalize_ids: bool | None = option(bool, NORMALIZE_IDS, recall="values", tabular=True)
    skip_bad_rows: bool | None = option(bool, SKIP_BAD_ROWS, tabular=True)
    skipped: SkippedRows | None = field(default=None, compare=False)  # collects the bad rows; copies share it

    @classmethod
    def of(cls, given: dict[str, Any]) -> DatabaseOptions:
        names = option_names()
        if unknown := [name for name in given if name not in names]:
            raise InputError(f"{unknown[0]} is no option for reading graphs. Those are {', '.join(names)}.")
        return cls(**given)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", path_or_frame(self.nodes))
        object.__setattr__(self, "keep", tuple(dict.fromkeys(map(str, columns_in(self.keep)))) or None)
        super().__post_init__()
        if self.skip_bad_rows and self.skipped is None:
            from gsum_spark.io.hints import SkippedRows

            object.__setattr__(self, "skipped", SkippedRows())
        if self.format is not None:
            require_choice("--format", self.format, tuple(DATABASE_FORMATS))

    def refuse(self, use: str, *names: str) -> None:
        """Refuse these options, which would have no effect."""
        for name in names:
            if getattr(self, name) is not None and not (name in ("directed", "aromatic") and not getattr(self, name)):
                raise InputError(f"{flag_name(name)} means nothing for {use}. Drop it.")

    def stored(self, format: str) -> dict[str, Any]:
        """Return the options that are set, for a manifest."""
        values = {name: getattr(self, name) for name, flag in flags_of(self).items() if not flag.is_input}
        named = {name: own if isinstance(own, bool) else str(own) for name, own in values.items() if own is not None}
        return named | ({"keep": list(columns_in(self.keep))} if self.keep else {}) | {"format": format}

    def recalling(self, stored: dict[str, Any], format: str) -> DatabaseOptions:
        """Fill unset options from an index of the same format, so that graphs get labels and weights as its own did.

        Appended graphs also take its layout and naming, or one that the index has already would not be recognised.
        """
        kinds = ("values", "layout") if stored.get(APPENDING) else ("values",)
        names = recalled_options(self, *kinds) if stored.get("format") == format else []
        usable = (name for name in names if name != "label" or format != "table" or self.nodes is not None)
        return replace(self, **{name: stored.get(name) for name in usable if getattr(self, name) is None})


def looks_like_smiles(text: str) -> bool:
    """Tell whether text in place of a path is marked as a SMILES, or has only the letters and signs of one."""
    return text.startswith(SMILES_PREFIX) or bool(_SMILES.fullmatch(text) and not text.startswith((".", "/", "~")))


def option_names() -> list[str]:
    return list(flags_of(DatabaseOptions))


TABULAR_OPTIONS = tuple(key for key, flag in flags_of(DatabaseOptions).items() if flag.tabular or key in TEXT_OPTIONS)
