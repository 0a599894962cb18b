"""The spectra of a summary: of the normalised Laplacian of its reduced graph, and of that graph's blow-up."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges
from gsum_spark.graph.named import NamedGraph
from gsum_spark.summary.checks import amounts, numbers
from gsum_spark.summary.density_levels import Levels
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError

MAX_SUPERNODES = 5000  # a dense matrix of 200 MB, and ten seconds for its eigenvalues
_SURE = 3  # standard deviations over the noise
_INTS, _FLOATS = pa.list_(pa.int32()), pa.list_(pa.float64())
SPECTRA = pa.schema(
    {"graph": pa.string(), "nodes": pa.int64(), "edges": pa.int64(), "sizes": _INTS, "src": _INTS, "dst": _INTS}
    | dict.fromkeys(("weights", "reduced_spectrum", "blow_up_spectrum"), _FLOATS)
)


def _require_few(count: int, what: str, cure: str) -> None:
    if count > MAX_SUPERNODES:
        raise InputError(f"{what} has {count:,} supernodes, and spectra are found for {MAX_SUPERNODES:,}. {cure}")


def _eigenvalues(weights: Floats) -> Floats:
    """Rising, from 0 to 2, without nodes that have no edges. Nine digits hide what differs between machines."""
    linked = weights.any(axis=1)
    scales = weights.sum(axis=1)[linked] ** -0.5
    values = np.linalg.eigvalsh(weights[np.ix_(linked, linked)] * scales * scales[:, None]) if linked.any() else scales
    return np.asarray(np.round(1 - values[::-1], 9).clip(0, 2) + 0.0)


class Outline(NamedTuple):
    """A summary without its nodes. Superedges may have a direction, which is dropped."""

    sizes: Ints
    pairs: Superedges

    @classmethod
    def of_summary(cls, summary: StoredSummary) -> "Outline":
        contents, engine = summary.contents, summary.engine
        if contents.lossless:
            raise InputError(f"{contents.source} is lossless. Spectral search takes the summaries of other methods.")
        _require_few(contents.k, contents.source, "Summarize its graph with a lower --k.")
        groups = summary.tables["supernodes"].select(engine, ["id", "size"], None).sort_by("id")
        rows = summary.tables["superedges"].select(engine, ["src", "dst", "edges", "weight"], None)
        rows = rows.sort_by([("src", "ascending"), ("dst", "ascending")])
        src, dst = (numbers(rows, end, 0, len(groups), contents.source, "superedges") for end in ("src", "dst"))
        edges, weights = (amounts(rows, name, contents.source, "superedges") for name in ("edges", "weight"))
        return cls(groups["size"].to_numpy(), Superedges(src, dst, edges.astype(np.int64), weights))

    @classmethod
    def of_graph(cls, graph: NamedGraph | None) -> "Outline":
        """Every node is a supernode."""
        if graph is None:
            return cls(np.empty(0, int), NO_SUPEREDGES)
        sharded = graph.sharded if graph.weighted else graph.sharded.without_weights()
        _require_few(sharded.nodes, "A graph that is not summarized", "Choose a --summarizer.")
        return cls(
            np.ones(sharded.nodes, int), sharded.superedges(np.arange(sharded.nodes, dtype=np.int16), sharded.nodes)
        )

    def _densities(self) -> Floats:
        """Less that of the noise, and 0 unless surely above it."""
        weights, cells = np.zeros((len(self.sizes),) * 2), np.outer(self.sizes, self.sizes.astype(float))
        weights[self.pairs.src, self.pairs.dst] = self.pairs.weights
        cells -= np.diag(self.sizes)
        densities = (weights + weights.T) / cells.clip(min=1)
        if not densities.any():
            return weights
        noise, unit = Levels.of(densities, cells).low, self.pairs.weights.sum() / self.pairs.edges.sum()
        chance = np.sqrt(noise * unit * (1 + np.eye(len(cells))) / cells.clip(min=1))
        above = (densities - noise) * (densities > noise + _SURE * chance)
        return np.asarray(above if above.any() else densities)

    def row(self) -> dict[str, Any]:
        """For SPECTRA. The blow-up's other eigenvalues are all 1."""
        densities, pairs = self._densities(), self.pairs
        row = {"nodes": int(self.sizes.sum()), "edges": int(pairs.edges.sum()), "sizes": self.sizes}
        row |= {"src": pairs.src, "dst": pairs.dst, "weights": pairs.weights}
        blown_up = _eigenvalues(densities * self.sizes * self.sizes[:, None])
        return row | {"reduced_spectrum": _eigenvalues(densities), "blow_up_spectrum": blown_up}
