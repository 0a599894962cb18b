"""The names of graphs that their files give them."""

import re
from urllib.parse import unquote


def file_name(path: str) -> str:
    """A file's name without its extension, and without that of its compression."""
    return re.sub(r"(?<=.)(\.[A-Za-z][A-Za-z0-9]*)?(\.gz)?$", "", path.rpartition("/")[2], count=1)


def graph_name(path: str) -> str:
    """Of the graph in a file. The parts that Spark writes go by their folder: `a.parquet` or `graph=a`."""
    folder, _, name = path.rpartition("/")
    if partition := re.search(r"/graph=([^/]+)$", folder):
        return unquote(partition[1])
    return file_name(folder if re.match(r"part-[0-9]+\b", name) else path)
