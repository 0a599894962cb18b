"""The names of graphs that their files give them."""

import re
from urllib.parse import unquote

from gsum_spark.io.side_files import PACKED


def file_name(path: str) -> str:
    """A file's name without its extension, and without that of its compression."""
    return re.sub(rf"(?<=.)(\.[A-Za-z][A-Za-z0-9]*)?{PACKED}", "", path.rpartition("/")[2], count=1)


def graph_path(path: str) -> str:
    """Of the graph in a file. The parts that Spark writes go by their folder: `a.parquet` or `graph=a`."""
    folder, _, name = path.rpartition("/")
    return folder if re.search(r"/graph=[^/]+$", folder) or re.match(r"part-[0-9]+\b", name) else path


def graph_name(path: str) -> str:
    partition = re.search(r"/graph=([^/]+)$", graph_path(path))
    return unquote(partition[1]) if partition else file_name(graph_path(path))
