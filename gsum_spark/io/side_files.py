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
_OF_EDGES = re.compile(r"(?i)edge|link|^part-")


def has_extension(path: str, extensions: str) -> bool:
    """Return whether a path ends in one of these extensions, such as "sdf|mol", whether it is compressed or not."""
    return bool(extensions and re.search(rf"(?i)\.({extensions}){COMPRESSED}", path))


def _of_nodes(path: str) -> bool:
    name = path.rpartition("/")[2]
    return bool(_OF_NODES.search(re.sub(r"(?i)[0-9]_?nodes", "", name))) and not _OF_EDGES.search(name)


def parts_among(paths: Sequence[str], *, of_nodes: bool = False) -> list[str]:
    """Return the paths that by their names hold the edges, or the list `of_nodes`. At least one is kept."""
    parts = [path for path in paths if not _NO_DATA.search(path)] or list(paths)
    if of_nodes or len(parts) < 2:
        return parts
    parts = [path for path in parts if not _of_nodes(path)] or parts
    standalone = "|".join(format.standalone for format in load_formats(GRAPH_FORMATS).values() if format.standalone)
    return [path for path in parts if has_extension(path, standalone)] or parts
