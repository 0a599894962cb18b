"""The options of each way to search an index. This module is light to import."""

import math
from dataclasses import MISSING, dataclass
from numbers import Real
from typing import Any, Literal

from gsum_spark.methods.registry import METHODS
from gsum_spark.support.errors import InputError, require_whole
from gsum_spark.support.options import documented, option, require_choice

ScoreName = Literal["fitted", "paper", "paper-v1", "paper-v2"]
DistanceName = Literal["blow-up", "paper"]
Summarizer = Any  # the options of a lossy method, or "none"
SUMMARIZERS = {name: method.options for name, method in METHODS.items() if not method.exact}
DEFAULT_SUMMARIZER = "blocks"  # the only one that recognises large sparse graphs
MAX_STEPS = 300_000_000  # about a second, and a hundred times what any pair of the AIDS benchmark needs at tau 7
TOP_SHARES = 10  # Without a tau, the hard pairs of a query share so many times the limit of one pair.
MAX_GBDA_TAU = 30
SHARD_EDGES = 250_000  # some 10,000 molecules
_MAX_SHARD_EDGES = 10_000_000  # a shard's texts then stay under Arrow's 2 GiB for one column


@documented
@dataclass(frozen=True, kw_only=True)
class Exact:
    """True edit distances. Inserting, deleting or relabelling a node or an edge costs 1."""

    tau: int | None = option(int, "Find every graph within this many edits.", metavar="T")
    top: int | None = option(
        int, "Find so many nearest graphs for each query; with tau, among those within it.", metavar="K"
    )
    best_effort: bool = option(
        bool,
        "Give exactly --top rows a query: the best that a fixed amount of work finds, proved or not.",
        default=False,
    )
    effort: int | None = option(int, "For --best-effort, so many times the usual work; by default 1.", metavar="N")
    edits: bool = option(bool, "Add the columns mapping and edits, as JSON.", default=False)
    max_steps: int = option(
        int,
        "The work that one pair may take; by default 300 million, about a second. Past it, a pair is undecided.",
        default=MAX_STEPS,
    )

    def __post_init__(self) -> None:
        if self.tau is None and self.top is None:
            raise InputError("Say what to find: all graphs within --tau edits, or the --top nearest.")
        require_whole("--tau", self.tau, 0, 10**9)
        require_whole("--top", self.top, 1, 10**6)
        require_whole("--max-steps", self.max_steps, 0, 10**15)
        require_whole("--effort", self.effort, 1, 1000)
        if self.best_effort and self.top is None:
            raise InputError("--best-effort finds the nearest graphs. Say how many with --top.")
        if self.effort is not None and not self.best_effort:
            raise InputError("--effort belongs to --best-effort. Add that, or give --max-steps instead.")


@documented
@dataclass(frozen=True, kw_only=True)
class Gbda:
    """The probability that a graph is within `tau` edits, from branches, without a search for the best mapping."""

    tau: int = option(int, "The number of edits, up to 30.", metavar="T", default=MISSING)
    gamma: float | None = option(
        float, "The least probability of an answer. By default, the one with the best F1 on the index's own sample."
    )
    score: ScoreName = option(
        ScoreName,
        "The paper's score, or a variant, as one more column. gamma, by default 0.8, then cuts on that.",
        default="fitted",
    )

    def __post_init__(self) -> None:
        if self.tau is None:
            raise InputError("--method gbda needs --tau.")
        require_whole("--tau", self.tau, 0, MAX_GBDA_TAU)
        require_choice("--score", self.score, ScoreName)
        most = 1 if self.score == "fitted" else float("inf")
        if self.gamma is not None and not (isinstance(self.gamma, Real) and 0 <= float(self.gamma) <= most):
            raise InputError(f"--gamma must be a number from 0 to 1, not {self.gamma!r}.")


@documented
@dataclass(frozen=True, kw_only=True)
class Spectral:
    """The graphs whose summaries have the nearest spectra. The index must have been built for this."""

    top: int = option(int, "How many graphs to find for each query; by default 10.", metavar="K", default=10)
    distance: DistanceName = option(
        DistanceName,
        "blow-up (the default) compares the spectra of the summaries' blow-ups. "
        "paper tells how well the shorter spectrum fits inside the longer.",
        default="blow-up",
    )

    def __post_init__(self) -> None:
        require_whole("--top", self.top or 0, 1, 10**6)
        require_choice("--distance", self.distance, DistanceName)


SEARCHES = {"exact": Exact, "gbda": Gbda, "spectral": Spectral}


def require_buildable(purpose: str, summarizer: object, seed: int, shard_edges: int | None) -> None:
    """Raise InputError unless an index can be built with these arguments."""
    require_whole("--seed", seed, 0)
    require_whole("--shard-edges", shard_edges, 1, _MAX_SHARD_EDGES)
    if purpose not in ("edit", "spectral"):
        raise InputError(f"The purpose of an index is edit or spectral, not {purpose!r}.")
    if summarizer is not None and purpose == "edit":
        raise InputError("Only an index --for spectral summarizes its graphs. Add that, or drop the summarizer.")
    for_one_graph = any(getattr(summarizer, name, None) is not None for name in ("unknown", "previous"))
    lossy = isinstance(summarizer, tuple(SUMMARIZERS.values())) and not for_one_graph
    if not lossy and summarizer not in (None, "none"):
        kinds = ", ".join(f"{kind.__name__}(...)" for kind in SUMMARIZERS.values())
        raise InputError(f'The summarizer must be {kinds} or "none", not {summarizer!r}.')


MAX_PAIRS = 10_000_000
_MISSED = 0.02  # the share of missed pairs just at the threshold; those above it are missed far less often
_HIT_PER_BAND = 0.1  # the chance that such a pair shares a band; less spares false candidates, but needs more bands
_MAX_ROWS = 16


@dataclass(frozen=True)
class Similarity:
    """The least Jaccard similarity of a pair, and the minhash bands, of `rows` hashes each, that find such pairs."""

    jaccard: float = 0.5
    max_pairs: int = MAX_PAIRS

    def __post_init__(self) -> None:
        require_whole("--max-pairs", self.max_pairs, 1)
        if not 0.01 <= self.jaccard <= 1:
            raise InputError(f"--jaccard must be from 0.01 to 1, not {self.jaccard}.")

    @property
    def rows(self) -> int:
        wanted = math.log(_HIT_PER_BAND) / math.log(self.jaccard) if self.jaccard < 1 else _MAX_ROWS
        return max(min(round(wanted), _MAX_ROWS), 1)

    @property
    def bands(self) -> int:
        return math.ceil(math.log(_MISSED) / math.log1p(-(self.jaccard**self.rows))) if self.jaccard < 1 else 1
