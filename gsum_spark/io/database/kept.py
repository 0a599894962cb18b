"""The columns that --keep carries into the results. A graph's values travel as one list of texts."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.io.columns import find_column
from gsum_spark.io.database.graph_table import coded, nested
from gsum_spark.io.database.options import DatabaseOptions
from gsum_spark.io.options import columns_in
from gsum_spark.io.source import Source
from gsum_spark.io.values import flags, label_text, plain_values
from gsum_spark.support.arrays import Ints
from gsum_spark.support.errors import InputError

STRING = "string"
_TYPES = {"int64": pa.types.is_integer, "double": pa.types.is_floating, "bool": pa.types.is_boolean}


def kept_positions(source: Source, options: DatabaseOptions) -> dict[str, int]:
    """Return the position of each kept column, by its name."""
    flag = "--keep, which an index repeats for each append"
    positions = (find_column(source, column, flag) for column in columns_in(options.keep))
    return {source.name_of(at) or f"column_{at + 1}": at for at in positions}


def kept_type(values: pa.Array) -> str | None:
    """Name the type that a column gets back in the results, or return None if it has no values to tell by."""
    kind = plain_values(values).type
    known = (name for name, test in _TYPES.items() if test(kind) and kind != pa.uint64())
    return next(known, STRING) if values.null_count < len(values) else None


def common_type(types: Iterable[str | None]) -> str:
    """Return the type of a column whose parts have these. It is "" while no part has a value to tell by."""
    found = set(filter(None, types))
    return "double" if found == {"int64", "double"} else STRING if len(found) > 1 else "".join(found)


def kept_lists(columns: Sequence[pa.Array]) -> pa.Array:
    """Return a list of texts for each row. A missing value is null."""
    texts = pa.concat_arrays([label_text(column, "kept value").cast(pa.string()) for column in columns])
    by_row = np.arange(len(texts)).reshape(len(columns), -1).T.ravel()
    return nested(np.arange(len(columns[0]) + 1) * len(columns), texts.take(by_row))


def kept_columns(lists: pa.Array | pa.ChunkedArray, types: Mapping[str, str]) -> list[pa.ChunkedArray]:
    """Undo `kept_lists`."""
    return [
        pc.list_element(lists, at).cast(pa.type_for_alias(kind or STRING)) for at, kind in enumerate(types.values())
    ]


def kept_by_graph(source: str, names: pa.Array, graphs: Ints, lists: pa.ChunkedArray) -> pa.Array | None:
    """Return each graph's values, from any of its rows that has them. `graphs` gives each row's place in `names`."""
    columns = []
    for at in range(pc.max(pc.list_value_length(lists)).as_py() or 0):
        values = pc.list_element(lists, at).combine_chunks()
        given = np.flatnonzero(flags(values.is_valid()))
        (texts, codes), own = coded(values.take(given)), np.full(len(names), -1)
        own[graphs[given]] = codes
        if (clashes := own[graphs[given]] != codes).any():
            name = names.take(graphs[given][clashes]).sort()[0].as_py()
            one, other = values.filter(pc.equal(names.take(graphs), name)).drop_null().unique().sort()[:2].to_pylist()
            raise InputError(
                f"{source}: graph {name!r} has both {one!r} and {other!r} in a column of --keep, "
                "which takes one value a graph. Mend it, or keep another column."
            )
        columns.append(texts.take(pa.array(own, mask=own < 0)))
    return kept_lists(columns) if columns else None
