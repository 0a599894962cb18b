"""What a manifest of format 1 must look like. These rules stand in for the checksum of a manifest that has none.

A shape is a type, a function that accepts a value, a set of allowed texts, a list of one shape for all items, a tuple
with a shape for each item, or a dict with a shape for each key. In a dict, `key?` may be absent and `*` is every key.
Keys that a shape does not name are allowed.
"""

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from gsum_spark.storage.checksums import count_rows
from gsum_spark.storage.filesystem import File, Storage

SUMMARY, SHARDS, INDEX = "summary", "sharded graph", "search index"  # the kinds of folder
FIRST_TABLES = ("nodes", "shards", "graphs")  # of each kind
Manifest = dict[str, Any]

# Of a table whose files are all opened at each loading. The rows of a larger one are counted as it is read.
_MAX_LOCAL_FILES, _MAX_REMOTE_FILES = 2000, 32


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**63


def _number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < math.inf


def _positive(value: Any) -> bool:
    return _number(value) and value > 0


def _share(value: Any) -> bool:
    return _number(value) and 0 <= value <= 1.000001  # a sum of shares may be rounded up


def _hexadecimal(value: Any) -> bool:
    return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{16}", value))


def _column_type(value: Any) -> bool:
    from gsum_spark.support.column_types import type_named

    return isinstance(value, str) and type_named(value) is not None


def _bounds(value: Any) -> bool:
    numbers = isinstance(value, list) and len(value) > 1 and all(map(_count, value))
    return numbers and value[0] == 0 and all(first <= last for first, last in pairwise(value))


def _all(shape: Any, keys: str) -> dict[str, Any]:
    return dict.fromkeys(keys.split(), shape)


_GRAPH = {
    **_all(bool, "directed mirrored weighted bipartite integer_ids"),
    **_all(_count, "nodes edges rows skipped_rows left_nodes?"),
    "options": dict,
    **{"edge_types?": [str], "weight_decimals?": lambda value: _count(value) and value < 16, "signed?": bool},
    **_all(str, "first_time? last_time?"),
    "left_out_columns?": [str],
    "kept?": {"columns": [(str, _column_type)], "checksum": _hexadecimal, "rows": _count},
}
_PREVIOUS = {"path": object, "afresh?": bool, **_all(_count, "known_nodes kept_nodes kept_blocks ended_blocks")}
_LINEAGE = {
    "fingerprint": _hexadecimal,
    "next_stable_id": _count,
    "previous": lambda value: value is None or not any(_misfits(value, _PREVIOUS, "")),
}
_REFINEMENT = {"classes": _count, "index": _number, "irregular_share": _share, "epsilon_regular": bool}
_METHODS = {
    "blocks": {
        "options": {"model": {"degree-corrected", "bernoulli", "poisson"}, **_all(object, "k max_k unknown")},
        "metrics": {
            **_all(_number, "bits bits_one_block bits_saved"),
            **_all(_count, "doubtful_nodes stray_nodes sample_nodes sample_edges sweeps"),
            **_all(_positive, "weight_unit? dispersion?"),
            "extra_bits_by_k?": [(_count, _number)],
        },
        **_LINEAGE,
    },
    "communities": {
        "options": {"resolution": _positive, **_all(object, "top_k min_size max_size")},
        "metrics": {
            **_all(_number, "modularity objective bits_saved bits_per_edge"),
            **_all([_number], "modularity_by_level bits_saved_by_level disconnected_by_level"),
            **_all(_count, "community_level doubtful_nodes"),
            "edge_unit?": _positive,
            "inside_by_count": [(_count, _number, _number)],
        },
        **_LINEAGE,
    },
    "groups": {
        "options": {"group_by": [str]},
        "metrics": {"by_level": [_all(_share, "explained explained_by_chance inside inside_by_chance")]},
        "counts_rows": bool,
        "grouped_by": [str],
        **{key: _LINEAGE[key] for key in ("next_stable_id", "previous")},
    },
    "ksummary": {
        "metrics": {
            **_all(_number, "l2_stored_per_node l2_empty_per_node bits"),
            **_all(str, "route judged_by"),
            "graph_bits": _positive,
            "route_errors": {"*": _number},
        }
    },
    "regularity": {
        "metrics": {
            **_REFINEMENT,
            **_all(_number, "epsilon threshold kept_share dense_share"),
            **_all(_count, "irregular_insides groups kept_superedges blow_up_edges"),
            "too_sparse": bool,
            "refinements": [_REFINEMENT],
        }
    },
    "lossless": {
        "tables": {"corrections": _count},
        "options": {"cost": str, "resolutions?": [_count]},
        "metrics": {
            **_all(_number, "bits_before bits_after compression_ratio relative_size"),
            "glyphs": {"*": _count},
            "rounds?": [{"step": str, "cost": _number}],
            "resolutions?": [
                _all(_count, "bands supernodes superedges corrections")
                | _all(_number, "similarity bits_after compression_ratio relative_size")
            ],
        },
        "integer_labels": bool,
        "links": _count,
        "checksum": _hexadecimal,
        "bounds": _bounds,
    },
}
_GBDA_MODEL = {"weights": (_number,) * 25, **_all((_number,) * 12, "least most"), "gamma": _share}
_PURPOSES = {
    "edit": {
        "labels": {"complete": bool, **_all({"*": _count}, "nodes edges")},
        "priors": {
            **_all(_count, "seed graphs sampled_pairs edited_copies"),
            "sizes": _positive,
            "refined?": bool,
            "gbd": [(_share, _number, _positive)],
            "models": (_GBDA_MODEL,) * 31,  # one for each tau
        },
    },
    "spectral": {"summarizer": {"method": str, "options": dict}},
}
_KINDS = {
    SUMMARY: {
        **_GRAPH,
        **_all(_count, "supernodes superedges_dropped"),
        "tables": _all(_count, "nodes supernodes superedges"),
        "method": str,
        **_all([_count], "levels? next_stable_ids?"),
        "metrics": dict,
        "labelled": bool,
        "two_sided?": bool,
        "date?": str,
        "missing_rows?": bool,
        "timeline?": {
            **_all(str, "every start"),
            **_all(bool, "open_end continued"),
            **_all(_count, "judged_windows alert_windows new_alerts"),
            "false_alarms": _share,
            "alerts": [
                {
                    "start": str,
                    "new": bool,
                    "findings": [dict],
                    "pairs": [dict],
                    **_all(_number, "rows expected surprise"),
                }
            ],
        },
        "attributes?": [
            {"name": str, "kind": {"category", "number"}, "missing": _count, "explained": [_share], "column?": str}
        ],
    },
    SHARDS: {
        **_GRAPH,
        "tables": _all(_count, "shards ids"),
        "bounds": _bounds,
        "checksum": lambda value: value is None or _hexadecimal(value),
        "labels": {"*": list},
        "attributes?": [(str, str)],
    },
    INDEX: {
        **_all(_count, "graphs nodes edges"),
        "for": str,
        "rules?": _all(lambda rule: rule is None or type(rule) is bool, "directed aromatic hydrogens"),
        "kept?": {"*": {"string", "int64", "double", "bool"}},
        "integer_ids": bool,
        "options": dict,
        "shards": [{"table": str, **_all(_count, "part graphs"), **_all((_count, _count), "nodes edges")}],
    },
}


def _misfits(value: Any, shape: Any, name: str) -> Iterator[str]:
    """Describe each part of a value that does not have its shape."""
    if isinstance(shape, dict) and isinstance(value, dict):
        for key, inner in (dict.fromkeys(value, shape["*"]) if "*" in shape else shape).items():
            if (own := key if "*" in shape else key.removesuffix("?")) in value:
                yield from _misfits(value[own], inner, f"{name}.{own}".lstrip("."))
            elif own == key:
                yield f"lacks {key!r}" + f" in {name}" * bool(name)
    elif isinstance(shape, list | tuple) and isinstance(value, list):
        shapes = shape * len(value) if isinstance(shape, list) else shape
        if len(shapes) != len(value):
            yield f"has {len(value)} values in {name}, not {len(shapes)}"
        for at, (item, inner) in enumerate(zip(value, shapes, strict=False)):
            yield from _misfits(item, inner, f"{name}[{at}]")
    elif not _fits(value, shape):
        yield f"has an impossible value for {name}"


def _fits(value: Any, shape: Any) -> bool:
    if isinstance(shape, set):
        return isinstance(value, str) and value in shape
    return isinstance(value, shape) if isinstance(shape, type) else callable(shape) and shape(value)


def shape_faults(manifest: Manifest) -> Iterator[str]:
    """Describe the missing keys and impossible values. Take only the first: later checks rely on earlier ones."""
    yield from _misfits(manifest, _KINDS.get(manifest["kind"], {}), "")
    if manifest["kind"] == SUMMARY:
        yield from _misfits(manifest, _METHODS.get(manifest["method"], {}), "")
    if manifest["kind"] == INDEX:
        yield from _misfits(manifest, _PURPOSES.get(manifest["for"], {}), "")


def _agreements(manifest: Manifest) -> Iterator[tuple[str, bool]]:
    kind, tables = manifest["kind"], manifest["tables"]
    yield "kind", kind in _KINDS
    if kind == INDEX:
        yield "for", manifest["for"] in _PURPOSES
        yield "graphs", 0 < manifest["graphs"] == sum(tables.values())
        listed = dict.fromkeys(tables, 0)
        for shard in manifest["shards"]:
            listed[shard["table"]] = listed.get(shard["table"], 0) + shard["graphs"]
        yield "shards", listed == tables
        for name in ("nodes", "edges"):
            least, most = (sum(shard[name][end] * shard["graphs"] for shard in manifest["shards"]) for end in (0, 1))
            yield name, least <= manifest[name] <= most
            if manifest["for"] == "edit" and manifest["labels"]["complete"]:
                yield "labels", sum(manifest["labels"][name].values()) == manifest[name]
        return
    nodes = manifest["nodes"]
    yield "nodes", nodes == tables["nodes" if kind == SUMMARY else "ids"]
    yield "kept", manifest.get("kept", {}).get("rows") == tables.get("kept")
    yield "left_nodes", manifest["bipartite"] == (0 < manifest.get("left_nodes", 0) <= nodes)
    if kind == SHARDS:
        yield "bounds", (manifest["bounds"][-1], len(manifest["bounds"]) - 1) == (nodes, tables["shards"])
        return
    method, metrics = manifest["method"], manifest["metrics"]
    yield "method", method in _METHODS
    yield "supernodes", manifest["supernodes"] == tables["supernodes"]
    yield "levels", sum(manifest.get("levels", [])) == tables.get("levels", 0)
    yield "next_stable_ids", len(manifest.get("next_stable_ids", [])) >= len(manifest.get("levels", []))
    if method == "lossless":
        yield "bounds", manifest["bounds"][-1] == nodes
        yield "links", manifest["edges"] <= manifest["links"] <= manifest["edges"] + nodes
    if method == "ksummary":
        yield "metrics.route", metrics["route"] in metrics["route_errors"]
    if method == "blocks":
        yield "next_stable_id", manifest["next_stable_id"] >= manifest["supernodes"]
        yield "metrics.weight_unit", ("weight_unit" in metrics) == ("dispersion" in metrics)


def agreement_faults(manifest: Manifest) -> Iterator[str]:
    """Describe the values that others contradict, in a manifest of the right shape. Take only the first."""
    return (f"has a value for {key} that does not fit the rest" for key, holds in _agreements(manifest) if not holds)


def _column(storage: Storage, files: list[File], name: str) -> Iterator[Any]:
    import pyarrow.parquet as pq

    for file in files:
        with storage.open(file.path) as stream:
            yield from pq.ParquetFile(stream).read([name], use_threads=False)[name].to_pylist()


def _shard_faults(storage: Storage, table: str, files: list[File], shards: list[dict[str, Any]]) -> Iterator[str]:
    """Compare an index's table with the sizes by which a search skips its shards."""
    parts: dict[int, list[File]] = {}
    for file in files:
        parts.setdefault(part_number(file), []).append(file)
    for shard in (shard for shard in shards if shard["table"] == table):
        for name in ("nodes", "edges"):
            sizes = sorted(_column(storage, parts.get(shard["part"], []), name))
            if [len(sizes), *sizes[:1], *sizes[-1:]] != [shard["graphs"], *shard[name]]:
                yield f"does not describe part {shard['part']} of {table}/ as it is"


def table_faults(storage: Storage, folder: str, manifest: Manifest) -> Iterator[str]:
    """Describe the values that the tables contradict."""
    most_files = _MAX_LOCAL_FILES if folder.startswith("/") else _MAX_REMOTE_FILES
    for table, rows in manifest["tables"].items():
        if len(files := storage.files_under(f"{folder}/{table}")) > most_files:
            continue
        if (found := sum(count_rows(storage, file) for file in files)) != rows:
            yield f"lists {rows:,} rows for {table}/, which has {found:,}"
        if manifest["kind"] == INDEX:
            yield from _shard_faults(storage, table, files, manifest["shards"])
        if (manifest["kind"], table) == (SHARDS, "ids") and manifest["bipartite"]:
            left = sum(node.startswith("left:") for node in _column(storage, files, "id"))
            if left != manifest["left_nodes"]:
                yield f"lists {manifest['left_nodes']:,} left nodes, and ids/ has {left:,}"


def part_number(file: File) -> int:
    """Return the number in the name of a part file, as Spark and this process both write it, or else -1."""
    return int(number[1]) if (number := re.search(r"/part-([0-9]+)[^/]*$", file.path)) else -1
