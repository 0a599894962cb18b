"""The ways to search an index."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

from gsum_spark.methods.blocks.options import Blocks
from gsum_spark.methods.ksummary.options import KSummary
from gsum_spark.methods.regularity.options import Regularity
from gsum_spark.support.errors import InputError, require_whole

ScoreName = Literal["fitted", "paper", "paper-v1", "paper-v2"]
DistanceName = Literal["blow-up", "paper"]
Summarizer = Blocks | KSummary | Regularity | Literal["none"]
SUMMARIZERS: dict[str, Any] = {"blocks": Blocks, "ksummary": KSummary, "regularity": Regularity}
DEFAULT_SUMMARIZER = "blocks"  # the only one that recognises large sparse graphs
MAX_STEPS = 300_000_000  # about a second, and a hundred times what any pair of the AIDS benchmark needs at tau 7
TOP_SHARES = 10  # times the limit of one pair, for all hard pairs of a query that has no tau
MOST_GBDA_TAU = 30
SHARD_EDGES = 250_000  # some 10,000 molecules
_MOST_SHARD_EDGES = 10_000_000  # its texts then stay under Arrow's 2 GiB for one column


@dataclass(frozen=True, kw_only=True)
class Exact:
    """True edit distances. Inserting, deleting or relabelling a node or an edge costs 1.

    Args:
        tau: Find every graph within this distance.
        top: Find so many nearest graphs for each query; with `tau`, among those within it.
        edits: Add the columns `mapping` and `edits`.
        max_steps: The work that one pair may take. A pair that needs more is returned with its bounds alone.
    """

    tau: int | None = None
    top: int | None = None
    edits: bool = False
    max_steps: int = MAX_STEPS

    def __post_init__(self) -> None:
        if self.tau is None and self.top is None:
            raise InputError("Say what to find: all graphs within --tau edits, or the --top nearest.")
        require_whole("--tau", self.tau, 0, 10**9)
        require_whole("--top", self.top, 1, 10**6)
        require_whole("--max-steps", self.max_steps, 0, 10**15)


@dataclass(frozen=True, kw_only=True)
class Gbda:
    """The probability that a graph is within `tau` edits, from branches, without a search for the best mapping.

    Args:
        tau: The distance, up to 30.
        gamma: The least probability of an answer. By default, the one with the best F1 on the index's own sample.
        score: "paper", "paper-v1" or "paper-v2" adds the published `score`, and `gamma`, by default 0.8, cuts on that.
    """

    tau: int
    gamma: float | None = None
    score: ScoreName = "fitted"

    def __post_init__(self) -> None:
        if self.tau is None:
            raise InputError("--method gbda needs --tau.")
        require_whole("--tau", self.tau, 0, MOST_GBDA_TAU)
        if self.score not in get_args(ScoreName):
            raise InputError(f"--score must be one of {', '.join(get_args(ScoreName))}, not {self.score!r}.")
        most = 1 if self.score == "fitted" else float("inf")
        if self.gamma is not None and not (isinstance(self.gamma, Real) and 0 <= float(self.gamma) <= most):
            raise InputError(f"--gamma must be a number from 0 to 1, not {self.gamma!r}.")


@dataclass(frozen=True, kw_only=True)
class Spectral:
    """The graphs whose summaries have the nearest spectra. The index must have been built for this.

    Args:
        top: How many to find for each query.
        distance: "blow-up", or "paper" for how well the shorter spectrum fits inside the longer.
    """

    top: int = 10
    distance: DistanceName = "blow-up"

    def __post_init__(self) -> None:
        require_whole("--top", self.top or 0, 1, 10**6)
        if self.distance not in get_args(DistanceName):
            raise InputError(f"--distance must be one of {', '.join(get_args(DistanceName))}, not {self.distance!r}.")


def require_buildable(purpose: str, summarizer: object, seed: int, shard_edges: int | None) -> None:
    require_whole("--seed", seed, 0)
    require_whole("--shard-edges", shard_edges, 1, _MOST_SHARD_EDGES)
    if purpose not in ("edit", "spectral"):
        raise InputError(f"The purpose of an index is edit or spectral, not {purpose!r}.")
    if summarizer is not None and purpose == "edit":
        raise InputError("Only an index --for spectral summarizes its graphs. Add that, or drop the summarizer.")
    tied = any(getattr(summarizer, name, None) is not None for name in ("unknown", "previous"))  # to one graph
    lossy = isinstance(summarizer, Blocks | KSummary | Regularity) and not tied
    if not lossy and summarizer not in (None, "none"):
        raise InputError(f'The summarizer must be Blocks(), KSummary(...), Regularity() or "none", not {summarizer!r}.')
