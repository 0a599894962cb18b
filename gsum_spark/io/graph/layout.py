"""How a graph will be read, as far as its first rows tell: its edges, its lists of nodes, and their columns."""

import re
import shlex
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from gsum_spark.engine.base import Engine
from gsum_spark.io.columns import describe, flag_value
from gsum_spark.io.ends import edge_columns
from gsum_spark.io.formats.lake import DeltaPath
from gsum_spark.io.formats.sources import find_files, open_source
from gsum_spark.io.graph.kept_columns import kept_positions
from gsum_spark.io.graph.time_columns import time_columns
from gsum_spark.io.hints import Hints, SkippedRows
from gsum_spark.io.names import name_two_kinds, names_nodes, names_time, names_weight, usual_ends, usual_id
from gsum_spark.io.options import ReadOptions
from gsum_spark.io.samples import ColumnSample
from gsum_spark.io.source import Source
from gsum_spark.io.times import TimeReader
from gsum_spark.storage.filesystem import TABLE
from gsum_spark.storage.manifest import Manifest, find_manifest
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flag_name
from gsum_spark.support.progress import notice

_PEEKED_ROWS = 50
_TYPE_NAMES = re.compile(r"(?i):?type|(edge|rel|link)[_ ]?type|relation(ship)?|predicate")


@dataclass(frozen=True)
class EdgeLayout:
    """An opened table of edges, and which of its columns are read."""

    source: Source
    columns: list[int]  # the source, the target, any weight and any type
    options: ReadOptions  # with those that were recalled

    @property
    def bipartite(self) -> bool:
        return self.source.declared.bipartite if self.options.bipartite is None else self.options.bipartite

    @property
    def weighted(self) -> bool:
        return self.options.weight is not None

    @property
    def times(self) -> list[int]:
        return time_columns(self.source, self.options.time)

    @property
    def directions(self) -> list[int]:
        return [at for at in [self.source.declared.directions] if at is not None and at not in self.columns]

    @property
    def kept(self) -> list[int]:
        return kept_positions(self.source, self.options.keep)

    @property
    def scanned(self) -> list[int]:
        """The columns that `EdgeColumns` takes. One may be there twice, as a kept column and in another role."""
        return [*self.columns, *self.directions, *self.kept, *self.times]

    @property
    def not_kept(self) -> tuple[str, ...]:
        """What a flag calls each column whose values are not part of the graph's rows."""
        held = {*self.columns, *self.directions, *self.kept}
        return tuple(flag_value(self.source, at) for at in range(self.source.width) if at not in held)

    @property
    def left_out(self) -> list[int]:
        return [position for position in range(self.source.width) if position not in self.scanned]

    def _weight_advice(self) -> str:
        """Suggest --weight if a column that is left out holds numbers, and no times or ids."""
        source = self.source
        samples = source.samples(_PEEKED_ROWS) if source.peeks_cheaply else None
        fitting = [
            at
            for at in self.left_out
            if at < source.stored_width and not names_time(name := source.name_of(at)) and not names_nodes(name)
            if usual_id([name]) is None
            and (_may_weigh(samples[at]) if samples and samples[at].values else names_weight(name))
        ]
        best = next((at for at in fitting if names_weight(source.name_of(at))), fitting[0] if fitting else None)
        return "" if best is None else f"; --weight {shlex.quote(flag_value(source, best))} reads weights"

    def _type_advice(self) -> str:
        """Suggest --edge-type if a column that is left out is named as types are."""
        named = [at for at in self.left_out if _TYPE_NAMES.fullmatch(self.source.name_of(at))]
        if not named or self.options.edge_type is not None:
            return ""
        return f"; --edge-type {shlex.quote(flag_value(self.source, named[0]))} reads types"

    def _tell_two_kinds(self) -> None:
        """Point to --bipartite if the ends are named as two kinds of node, and yet share some numbers."""
        names = list(map(self.source.name_of, self.columns[:2]))
        if (
            self.options.bipartite is None
            and not self.bipartite
            and self.source.peeks_cheaply
            and name_two_kinds(*names)
        ):
            one, other = map(self.source.samples().__getitem__, self.columns[:2])
            if one.kind == "integer" and (shared := one.distinct & other.distinct):
                node = min(shared, key=int)
                notice(f"{names[0]} {node} and {names[1]} {node} are taken as one node. --bipartite keeps them apart.")

    def tell(self, rows: str = "edges") -> None:
        source, columns, left_out = self.source, self.columns, self.left_out
        if rows == "edges":
            self._tell_two_kinds()
        if source.declared.ends:
            message = f"Read {source.name} as {source.format}."
        elif (layout := source.layout()) or left_out or source.folders.names:
            message = f"Read {source.name}{f' as {layout}' if layout else ''}: {rows} run from column "
            message += f"{describe(source, columns[:1])} to {describe(source, columns[1:2])}."
        else:
            return
        if left_out:
            hint = "" if self.weighted or rows != "edges" else self._weight_advice()
            exact = self.options.whole_weights  # a lossless summary or a packed file
            hint += "; --keep keeps columns" if exact else self._type_advice() * (rows == "edges")
            message += f" Left out {'columns' if left_out[1:] else 'column'} {describe(source, left_out)}{hint}."
        notice(message)


def _may_weigh(sample: ColumnSample) -> bool:
    """Return whether a column's first values may be weights."""
    return sample.kind in ("integer", "fraction") and not sample.holds_timestamps and not sample.counts_up


def edge_hints(options: ReadOptions) -> Hints:
    named = options.src, options.dst, options.weight, options.edge_type, options.time, *options.keep
    time = None if options.time is None else str(options.time)
    return Hints(
        columns=tuple(column for column in named if column is not None)
        + tuple(time.split(",") if time and "," in time else ()),
        time=time,
        times=TimeReader(options.time_format, options.period),
        text=options.text,
        weight=options.weight,
        node_columns=options.node_columns,
        node_id=None if options.node_id is None or options.nodes is not None else str(options.node_id),
        ends_named=options.src is not None or options.dst is not None,
        bipartite=options.bipartite,
        kept=options.keep,
        skipped=SkippedRows() if options.skip_bad_rows else None,
    )


def _columns(source: Source, options: ReadOptions) -> list[int]:
    """Choose the ends as without --keep, which thus never changes the graph. Only a doubt rules out kept columns."""
    times, kept = time_columns(source, options.time), kept_positions(source, options.keep)
    choose = partial(edge_columns, source, options.src, options.dst, options.weight, edge_type=options.edge_type)
    try:
        columns = choose(times=times)
    except InputError as doubt:
        try:
            columns = choose(times=[*times, *kept])
        except InputError:
            raise doubt from None
    roles = ["the sources", "the targets", *["the weights"] * (options.weight is not None)]
    for role, position in zip(roles, columns, strict=False):
        if position in kept:
            raise InputError(
                f"Column {describe(source, [position])} of {source.name} holds {role}, which need no --keep. "
                "Drop it from --keep, or name other columns with --src, --dst or --weight."
            )
    return columns


def open_edges(given: Any, options: ReadOptions, engine: Engine) -> EdgeLayout:
    """Open a table of edges and choose its columns. Recalled options are tried first, and dropped if they fail."""
    if options.recalled:
        recalled = dict(options.recalled)
        had_header = recalled.pop("header_found", True)
        with suppress(InputError):
            layout = open_edges(given, replace(options, **recalled, recalled=()), engine)
            if not had_header and usual_ends(layout.source.header):  # names outrank recalled positions
                own = replace(layout.options, src=options.src, dst=options.dst)
                return replace(layout, columns=_columns(layout.source, own))
            return layout
    if options.weight_as is not None and options.weight is None:
        raise InputError("--weight-as changes the weights. Name their column with --weight.")
    if options.time is None and (flags := [key for key in ("since", "until", "time_format") if getattr(options, key)]):
        raise InputError(f"{flag_name(flags[0])} needs the column of times. Name it with --time.")
    source = open_source(given, engine, edge_hints(options), options.format)
    return EdgeLayout(source, _columns(source, options), options)


def stored_manifest(given: Any, engine: Engine) -> Manifest | None:
    """Return the manifest if the input is a folder that gsum wrote, or else None."""
    if not isinstance(given, str) or given.startswith(TABLE):
        return None
    storage = engine.storage(given)
    return find_manifest(storage, storage.resolve(given))


def estimated_rows(path: str, options: ReadOptions, engine: Engine) -> float:
    """Estimate the rows of a local graph. This also finds a wrong path, format or column before a JVM is started."""
    if manifest := stored_manifest(path, engine):
        return float(manifest.get("rows", 0))
    if delta := DeltaPath.of(path, engine):
        return delta.estimated_rows(engine)
    if (rows := find_files(path, engine, edge_hints(options), options.format).whole_rows) is not None:
        return rows
    return open_edges(path, options, engine).source.estimated_rows()
