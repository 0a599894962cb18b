"""The flags that choose a method, and its options."""

from dataclasses import dataclass
from typing import Annotated, Literal

from cyclopts import Group, Parameter

from gsum_spark.cli.flags import chosen_options
from gsum_spark.methods.blocks.options import Blocks, ModelName
from gsum_spark.methods.ksummary.options import KSummary, NormName
from gsum_spark.methods.lossless.options import CostName, Lossless
from gsum_spark.methods.regularity.options import Regularity
from gsum_spark.support.errors import require_whole

_METHODS = {"blocks": Blocks, "lossless": Lossless, "ksummary": KSummary, "regularity": Regularity}


@Parameter(name="*", group=Group("Blocks", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class BlockFlags:
    model: ModelName | None = None
    """By default degree-corrected. Bernoulli suits dense graphs, and Poisson dense weighted ones."""
    sample_nodes: int | None = None
    """How many nodes the sample has."""
    sample_edges: int | None = None
    """How many edges the sample may have; by default 2 million. A graph within that is fitted whole."""
    sweeps: int | None = None
    """The most sweeps over the whole graph after classification. With 0, the sample alone decides."""
    unknown: Annotated[str | None, Parameter(metavar="PAIRS")] = None
    """A table of the pairs whose link is not known. Implies the Bernoulli model."""
    previous: Annotated[str | None, Parameter(metavar="DIR")] = None
    """An earlier summary to start from, whose blocks keep their stable_id. In a folder of runs, the newest."""


@Parameter(name="*", group=Group("Lossless", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class LosslessFlags:
    cost: CostName | None = None
    """What to make small: bits of description (the default), or the number of superedges, glyphs and corrections."""
    bands: int | None = None
    """The resolution: no merge is made below the similarity (1/bands)^(1/rows), so fewer give a finer summary."""
    rows: int | None = None
    """The minhashes in a band; by default 2."""


@Parameter(name="*", group=Group("K-summary", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class KSummaryFlags:
    budget: Annotated[float | None, Parameter(metavar="FRACTION")] = None
    """Instead of --k, the share of the graph's bits that the summary may take."""
    norm: NormName | None = None
    """The error to make small: l2 (the default), l1, or cut for the edges between any two sets of nodes."""


@Parameter(name="*", group=Group("Regularity", sort_key=1))
@dataclass(frozen=True, kw_only=True)
class RegularityFlags:
    epsilon: float | None = None
    """Stop at the first partition that is this regular. By default 0.1, and refining goes on while it finds more."""
    threshold: Annotated[float | None, Parameter(metavar="DENSITY")] = None
    """The least density, or mean weight, of a pair that is kept. By default, told from the densities."""
    regular_only: bool | None = None
    """Keep no irregular pair."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class MethodFlags:
    method: Literal["blocks", "lossless", "ksummary", "regularity"] = "blocks"
    """The kind of summary."""
    k: Annotated[int | None, Parameter(name="--k")] = None
    """The number of supernodes of a k-summary, or of blocks. By default, blocks take the shortest code."""
    max_k: int | None = None
    """The most blocks, or the most classes of a regularity summary."""
    seed: int = 0
    """The same graph, options and seed give the same summary."""
    report: Annotated[bool, Parameter(negative="--no-report")] = True
    """Whether the folder gets a report.html."""
    blocks: BlockFlags = BlockFlags()
    lossless: LosslessFlags = LosslessFlags()
    ksummary: KSummaryFlags = KSummaryFlags()
    regularity: RegularityFlags = RegularityFlags()

    def options(self, **instead: None) -> Blocks | Lossless | KSummary | Regularity:
        require_whole("--seed", self.seed, 0)
        flags = {"k": self.k, "max_k": self.max_k} | vars(self.blocks) | vars(self.lossless)
        flags |= vars(self.ksummary) | vars(self.regularity) | instead
        return _METHODS[self.method](**chosen_options(_METHODS, self.method, flags))  # type: ignore[no-any-return]


DEFAULT_METHOD = MethodFlags()
