"""Files that lie beside a graph in a folder or an archive, and are no part of it."""

import re
from collections.abc import Sequence

PACKED = r"(\.(gz|bz2|xz|zstd?|zip))?$"  # the end of a name, after its own extension
_NO_DATA = re.compile(
    r"(?i)(^|/)((readme|licen[cs]e|copying|citation|~\$|meta\.|ent\.|rel\.)[^/]*|thumbs\.db|desktop\.ini|manifest)$"
    r"|[./](md|pdf|html?|docx?|png|jpe?g|dtd|crc|done|ok|md5|sha256|success)$|\$folder\$$|manifest\.json$"
)
_OF_NODES = re.compile(r"(?i)(labels?|(?<![a-z])(nodes|vertices|names|truth|features|content)|truepartition)(?![a-z])")
_OF_EDGES = re.compile(r"(?i)edge|link|^part-")
_WHOLE_GRAPH = re.compile(rf"(?i)\.(gml|graphml|gexf|net|paj|mtx|npz|xlsx){PACKED}")


def _of_nodes(path: str) -> bool:
    name = path.rpartition("/")[2]
    return bool(_OF_NODES.search(re.sub(r"(?i)[0-9]_?nodes", "", name))) and not _OF_EDGES.search(name)


def parts_among(paths: Sequence[str], *, of_nodes: bool = False) -> list[str]:
    """Those that hold the edges, or the list `of_nodes`, as far as names tell. Never none."""
    parts = [path for path in paths if not _NO_DATA.search(path)] or list(paths)
    if of_nodes:
        return parts
    parts = [path for path in parts if not _of_nodes(path)] or parts
    return [path for path in parts if _WHOLE_GRAPH.search(path)] or parts
