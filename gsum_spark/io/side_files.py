"""Files that lie beside a graph in a folder or an archive, and are no part of it."""

import re
from collections.abc import Sequence

from gsum_spark.io.format_registry import GRAPH_FORMATS, load_formats

COMPRESSED = r"(\.(gz|bz2|xz|zstd?|zip))?$"  # a pattern for what may follow a name's own extension
_NO_DATA = re.compile(
    r"(?i)(^|/)((readme|licen[cs]e|copying|citation|~\$|meta\.|ent\.|rel\.)[^/]*|thumbs\.db|desktop\.ini|manifest)$"
    r"|[./](md|pdf|html?|docx?|png|jpe?g|dtd|crc|done|ok|md5|sha256|success)$|\$folder\$$|manifest\.json$"
)
_OF_NODES = re.compile(r"(?i)(labels?|(?<![a-z])(nodes|vertices|names|truth|features|content)|truepartition)(?![a-z])")
_ABOUT_NODES = re.compile(
    r"(?i)(?<![a-z])(departments?|attributes?|attrs?|feat|featnames|feature|communities|cmty|clusters|circles|classes"
    r"|categories|embeddings?|coordinates|coords|metadata|profiles|mapping)(?![a-z])"
)
_ABOUT_EDGES = re.compile(  # their features, their number, or pairs that are no edges
    r"(?i)edges?[-_](feat|attr|labels?\b|year|reltype)|^num[-_]|(?<![a-z])(neg|negatives?|non[-_]?edges)(?![a-z])"
)
_OF_EDGES = re.compile(r"(?i)edge|link|(^|/)part-")
_UNFINISHED = re.compile(r"(?i)\.(_copying_|crdownload|filepart|inprogress|!sync|!qb|!ut)$")
_MAY_BE_UNFINISHED = re.compile(
    r"(?i)\.(tmp|temp|partial|download)$|\.(csv|tsv|txt|gz|parquet|orc|jsonl?)\.(part|(?=[0-9]*[a-f])[0-9a-f]{8})$"
)
_BACKUP = re.compile(r"(?i)(~|\.(bak|orig|old|swp))$")


def has_extension(path: str, extensions: str) -> bool:
    """Return whether a path ends in one of these extensions, such as "sdf|mol", whether it is compressed or not."""
    return bool(extensions and re.search(rf"(?i)\.({extensions}){COMPRESSED}", path))


def some_names(paths: Sequence[str]) -> str:
    """List the names of the first few files, for a message."""
    return ", ".join([path.rpartition("/")[2] for path in paths[:5]] + ["..."] * (len(paths) > 5))


def is_unfinished(path: str, *, alone: bool) -> bool:
    """Return whether a name is one that programs give a file while they write it. One that is `alone` may be meant."""
    return bool(_UNFINISHED.search(path) or (not alone and _MAY_BE_UNFINISHED.search(path)))


def name_pattern(name: str) -> str:
    """Return a path without the numbers, hashes and partition values by which the parts of a table differ."""
    return re.sub(r"=[^/]*(?=/)|[0-9a-f]{8}[0-9a-f-]*|[0-9]+", "#", re.sub(COMPRESSED, "", name))


def _words(name: str) -> str:
    return re.sub(r"(?i)[0-9]_?nodes|[^/]*=[^/]*/", "", name)


def names_edges(name: str) -> bool:
    return bool(_OF_EDGES.search(_words(name)))


def _is_beside_edges(name: str) -> bool:
    """Judge by the file's own name, or if that only numbers it, by its folder's."""
    folder, _, own = _words(name).rpartition("/")
    own = (
        folder.rpartition("/")[2] if re.match(r"part[-_.]|[0-9]", own) and not _OF_NODES.search(own) and folder else own
    )
    of_nodes = (_OF_NODES.search(own) or _ABOUT_NODES.search(own)) and not _OF_EDGES.search(own)
    return bool(of_nodes or _ABOUT_EDGES.search(own))


def parts_among(names: Sequence[str], *, of_nodes: bool = False) -> list[str]:
    """Return the paths within a folder that by their names hold the edges, or the list `of_nodes`. Some always stay.

    A summary that was once written into the folder is left out too.
    """
    stored = tuple({own.partition("supernodes/")[0] for own in names if re.search(r"./supernodes/part-", own)})
    skipped = (_NO_DATA, _BACKUP, _UNFINISHED)
    parts = [own for own in names if not any(kind.search(own) for kind in skipped) and not own.startswith(stored)]
    if len(parts := parts or list(names)) < 2 or of_nodes:
        return parts
    parts = [name for name in parts if not _is_beside_edges(name)] or parts
    standalone = "|".join(format.standalone for format in load_formats(GRAPH_FORMATS).values() if format.standalone)
    return [name for name in parts if has_extension(name, standalone)] or parts
