"""The options of the communities method. This module is light to import."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import documented, option

SAMPLE_EDGES = 2_000_000
_MAX_SAMPLE_EDGES = 50_000_000  # 400 MB of lists on the driver
_MAX_RESOLUTION = 1e12


@documented
@dataclass(frozen=True, kw_only=True)
class Communities:
    """Leiden (Traag, Waltman and van Eck 2019): connected groups of nodes with more edges inside than chance gives.

    `previous` may also be a `Summary`.

    Example:
        summary = gs.summarize(graph, gs.Communities(max_size=100))
    """

    resolution: float | None = option(
        float,
        "Above 1, communities get smaller, and below 1 larger. By default the previous summary's, or 1.",
        metavar="R",
    )
    top_k: int | None = option(int, "The number of groups on the top level.")
    min_size: int | None = option(int, "The fewest nodes that a community may have.")
    max_size: int | None = option(
        int, "The most nodes that a community may have. A larger one is split, and stays as the parent of its parts."
    )
    sample_edges: int | None = option(
        int,
        "How many edges the driver may hold; by default 2 million, or a whole graph of up to 4 million. "
        "A larger graph is contracted in sweeps first.",
    )
    previous: Any = option(  # a path, or a Summary
        str,
        "An earlier summary to start from, whose communities keep their stable_id. In a folder of runs, the newest.",
        metavar="DIR",
    )

    def __post_init__(self) -> None:
        for flag, value in (("--top-k", self.top_k), ("--min-size", self.min_size), ("--max-size", self.max_size)):
            require_whole(flag, value, 1)
        require_whole("--sample-edges", self.sample_edges, 1, _MAX_SAMPLE_EDGES)
        given: Any = self.resolution
        if given is not None and (
            isinstance(given, bool) or not (isinstance(given, Real) and 0 < float(given) <= _MAX_RESOLUTION)
        ):
            raise InputError(f"--resolution must be a number above 0 and at most {_MAX_RESOLUTION:g}, not {given!r}.")
        if self.min_size and self.max_size and self.max_size < (least := 2 * self.min_size - 1):
            raise InputError(
                f"A community of {max(self.max_size + 1, self.min_size):,} nodes could meet neither --max-size "
                f"{self.max_size:,} whole nor --min-size {self.min_size:,} in parts. "
                f"Raise --max-size to {least:,}, or lower --min-size."
            )


def driver_room(options: Communities, edges: int) -> int:
    """Return how many edges the driver may hold. Sweeps would cost more than they save on a graph just too large."""
    return options.sample_edges or (edges if SAMPLE_EDGES < edges <= 2 * SAMPLE_EDGES else SAMPLE_EDGES)


def recorded(options: Communities) -> dict[str, Any]:
    """Return the options as a manifest records them. Queries read `model`; `previous` has a key of its own there."""
    given = {name: getattr(options, name) for name in ("top_k", "min_size", "max_size", "sample_edges")}
    counts = {name: None if value is None else int(value) for name, value in given.items()}
    return {"resolution": float(options.resolution or 1), **counts, "model": "degree-corrected"}
