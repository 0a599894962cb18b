"""The options of the blocks method. This module is light to import."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Literal, get_args

from gsum_spark.support.errors import InputError, require_whole

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from gsum_spark.summary.stored import Summary

ModelName = Literal["degree-corrected", "bernoulli", "poisson"]

MOST_K = 2000  # a task holds dense counts between twice as many blocks: 64 MB, or 128 MB if directed
SAMPLE_EDGES = 2_000_000
MOST_SAMPLE_EDGES = 50_000_000  # 400 MB of lists on the driver


@dataclass(frozen=True)
class Blocks:
    """Regular decomposition (Reittu, Norros et al. 2019): blocks of nodes that link alike.

    Args:
        k: The number of blocks. By default, the number that gives the shortest code.
        max_k: The most blocks.
        model: "degree-corrected" (the default), "bernoulli" (the default with `unknown`) or "poisson".
        sample_nodes: How many nodes the sample has.
        sample_edges: How many edges the sample may have; by default 2 million. A graph within that is fitted whole.
        sweeps: The most sweeps over the whole graph after classification. With 0, the sample alone decides.
        unknown: The pairs of nodes whose link is not known, as a path or a DataFrame.
        previous: An earlier summary in blocks to start from, or its path; or a folder or glob of runs, for the newest.

    Example:
        summary = gs.summarize(graph, gs.Blocks(max_k=30))
    """

    k: int | None = None
    max_k: int | None = None
    model: ModelName | None = None
    sample_nodes: int | None = None
    sample_edges: int | None = None
    sweeps: int | None = None
    unknown: str | os.PathLike[str] | DataFrame | None = None
    previous: str | os.PathLike[str] | Summary | None = None

    def __post_init__(self) -> None:
        require_whole("--k", self.k, 1, MOST_K)
        require_whole("--max-k", self.max_k, 1)
        require_whole("--sample-nodes", self.sample_nodes, 2)
        require_whole("--sample-edges", self.sample_edges, 1, MOST_SAMPLE_EDGES)
        require_whole("--sweeps", self.sweeps, 0)
        if self.k is not None and self.max_k is not None:
            raise InputError("Give --k or --max-k, not both.")
        if self.sample_nodes is not None and self.sample_edges is not None:
            raise InputError("Give --sample-nodes or --sample-edges, not both.")
        if self.model is not None and self.model not in get_args(ModelName):
            raise InputError(f"--model must be one of {', '.join(get_args(ModelName))}, not {self.model!r}.")
        if self.unknown is not None and self.model not in (None, "bernoulli"):
            raise InputError(f"--unknown needs the Bernoulli model. Drop --model {self.model}.")


def model_of(options: Blocks) -> ModelName:
    return options.model or ("degree-corrected" if options.unknown is None else "bernoulli")


def recorded(options: Blocks) -> dict[str, Any]:
    """The options as a manifest has them. It tells of `previous` apart."""
    unknown = options.unknown
    named = os.fspath(unknown) if isinstance(unknown, str | os.PathLike) else "a DataFrame"
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    numbers = {name: None if value is None else int(value) for name, value in values.items() if name not in _NO_NUMBERS}
    return numbers | {"model": model_of(options), "unknown": None if unknown is None else named}


_NO_NUMBERS = ("model", "unknown", "previous")
