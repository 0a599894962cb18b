"""The most that input may have. docs/input.md lists the same limits."""

MAX_ID_BYTES = 2**16
MAX_LINE_BYTES = 2**26
MAX_SPANNING_BYTES = 2**20  # of a row with line breaks in its quotes; the driver may hold one for each batch
MAX_COLUMNS = 100_000
MAX_DOCUMENT_BYTES = 2**30  # unpacked, of a format that cannot be split, which the driver parses
MAX_JSON_BYTES = 2**29  # Python's objects take some eight times as much
MAX_FETCHED_BYTES = 2**31 - 1  # of a file that Spark hands to a task as one value
MAX_RESTORED_EDGES = 100_000_000  # by default, of a graph drawn from a lossy summary: about 1.5 GB as text


def most_numbered_nodes(entries: int) -> int:
    """Return how many nodes a header may declare by a count alone. Each costs memory, even without an edge."""
    return 5_000_000 + 10 * entries


def size_words(size: float) -> str:
    """Format a number of bytes, as in `64 KiB` or `1.5 GiB`."""
    unit = min(max(int(size + 1).bit_length() - 1, 0) // 10, 4)
    return f"{size / 1024**unit:.3g} {('bytes', 'KiB', 'MiB', 'GiB', 'TiB')[unit]}"
