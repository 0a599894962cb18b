"""Which format a file has: by its first bytes, and where those leave it open, by its name."""

import re

from gsum_spark.io.formats import coordinates, gml, pajek
from gsum_spark.io.formats.adjacency import looks_like_metis
from gsum_spark.io.formats.node_link import GRAPH_KEYS
from gsum_spark.io.head import Head
from gsum_spark.io.side_files import PACKED
from gsum_spark.io.text.json_lines import loads
from gsum_spark.support.errors import InputError

_PROLOG = rb"\s*(?:(?:<\?[^>]*>|<!--(?:[^-]|-[^-])*-->|<!DOCTYPE(?:[^\[>]|\[[^\]]*\])*>)\s*)*"
_STARTS = {
    "parquet": rb"PAR1[\x00-\x08\x15]",
    "orc": rb"ORC(?=[^\x00-\x08]{0,64}[\x00-\x08])",
    "mtx": coordinates.MATRIX_MARKET,
    "konect": coordinates.KONECT,
    "pajek": pajek.START,
    "gml": gml.START,
    "graphml": _PROLOG + rb"<(\w+:)?graphml\b",
    "gexf": _PROLOG + rb"<(\w+:)?gexf\b",
}
_EXTENSIONS = {
    "parquet": "parquet",
    "orc": "orc",
    "gml": "gml",
    "graphml": "graphml",
    "gexf": "gexf",
    "jsonl": "jsonl|ndjson",
    "adjlist": "adjlist",
}
_AS_LIST = "Save it as a list of edges"
# Known only so as not to be mistaken for text.
_UNREAD = {
    "a tar archive": (rb"(?s).{257}ustar", "Unpack it"),
    "a 7z or RAR archive": (rb"7z\xbc\xaf|Rar!\x1a", "Unpack it"),
    "an old or encrypted Excel file": (rb"\xd0\xcf\x11\xe0", "Save it as .xlsx or .csv, without a password"),
    "an Arrow, Avro, NumPy or SQLite file": (rb"ARROW1|Obj\x01|\x93NUMPY|SQLite format", "Save it as Parquet"),
    "a packed graph": (rb"\x89GSUM", "gsum restore gives its edges"),
    "a PDF": (rb"%PDF-", _AS_LIST),
    "a web page": (rb"(?i)\s*<(!doctype html|html)", "A download may have failed"),
    "a Git LFS pointer": (rb"version https://git-lfs", "Run git lfs pull"),
    "XML of another kind than GraphML or GEXF": (rb"\s*<(\?xml|gxl|!--)", _AS_LIST),
    "DOT": (rb"(\s|//[^\n]*\n)*(strict\s+)?(di)?graph\b[^\n,]*\s*\{(?![\'}])", _AS_LIST),
    "DIMACS": (rb"(c\b[^\n]*\n|\n)*p +[a-z]+ +\d+ +\d+ *\n", _AS_LIST),
    "GDF or UCINET DL": (rb"(?i)nodedef>|dl[\s,]+n[rc]? *=", _AS_LIST),
    "a database of graphs": (rb"t # \S+[^\n]*\nv |([^\n]*\n){3}[ 0-9]{6}[^\n]*V[23]000", "gsum index reads those"),
    "printed Python tuples": (rb"\[?\([^()\n]+,[^()\n]+\)(,? *\n|, \()", _AS_LIST),
    "binary": (rb"[^\x00]{0,4096}\x00", "If it is text, name its --encoding"),
}


def _named(head: Head, extensions: str) -> bool:
    return bool(re.search(rf"(?i)\.({extensions}){PACKED}", head.path))


def _json_kind(head: Head) -> str | None:
    """One value for the whole graph, or one a line."""
    if not re.match(rb'\s*(\{\s*("|\}|$)|\[\s*([\[{"0-9\]-]|$))', head.text):
        return None
    first = head.text.lstrip().partition(b"\n")[0]
    try:
        value = loads(first.decode(errors="replace").rstrip())
    except ValueError:
        opens = re.match(rb'\s*(\{\s*"[^"\n]*"\s*:(?![^\n]*\}[\t,;| ]\S*\n)|\[\s*[\[{]|[\[{]\s*$)', head.text)
        return "json" if opens or _named(head, "json|cyjs") else None
    if isinstance(value, dict):
        return "json" if any(isinstance(value.get(key), list | dict) for key in GRAPH_KEYS) else "jsonl"
    return "json" if not value or isinstance(value[0], list | dict) else "jsonl"


def recognise(head: Head) -> str:
    if head.text.startswith(b"PK\x03\x04") and head.beside and not head.packing:
        return "xlsx" if "xl/workbook.xml" in head.beside else "npz"
    for name, start in _STARTS.items():
        if re.match(start, head.text):
            return name
    for name, (start, cure) in _UNREAD.items():
        if re.match(start, head.text) and not (name == "binary" and _named(head, "parquet|orc")):
            if name.startswith("XML") and (
                known := next((own for own in ("graphml", "gexf") if _named(head, own)), None)
            ):
                return known
            raise InputError(f"{head.path} looks like {name}, which gsum cannot read as a graph. {cure}.")
    if named := next((name for name, extensions in _EXTENSIONS.items() if _named(head, extensions)), None):
        return named
    if _named(head, "mtx") and re.match(rb"(%[^\n]*\n)*\d+ \d+ \d+ *\n", head.text):
        raise InputError(
            f"{head.path} lacks the banner of Matrix Market. Add it, or for plain edges say --format text."
        )
    metis = _named(head, "metis") or looks_like_metis(head, _named(head, "graph|chaco"))
    return _json_kind(head) or ("metis" if metis else "text")
