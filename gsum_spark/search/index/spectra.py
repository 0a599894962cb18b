"""The rows of a spectral index: the normalised Laplacian spectra of each summary's reduced graph and its blow-up."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gsum_spark.engine.base import Engine
from gsum_spark.graph.kernels.supergraph import NO_SUPEREDGES, Superedges
from gsum_spark.graph.named import NamedGraph
from gsum_spark.io.database.assemble import FileNotices
from gsum_spark.io.database.graph_table import Database, refuse_repeats, with_kept
from gsum_spark.io.database.map_graphs import GraphJob, ResultRow, map_graphs
from gsum_spark.io.database.options import DatabaseOptions, option_names
from gsum_spark.io.database.reader import find_database, with_index_rules
from gsum_spark.io.formats.sources import table_name
from gsum_spark.methods.run import summarize
from gsum_spark.search.options import DEFAULT_SUMMARIZER, SUMMARIZERS, Summarizer
from gsum_spark.storage.manifest import MANIFEST, SUMMARY, find_manifest
from gsum_spark.summary.contents import int_column, weight_column
from gsum_spark.summary.density_levels import DensityLevels
from gsum_spark.summary.stored import StoredSummary, open_summary
from gsum_spark.support.arrays import Floats, Ints
from gsum_spark.support.errors import InputError
from gsum_spark.support.options import flags_of
from gsum_spark.support.progress import status

MAX_SUPERNODES = 5000  # a dense matrix of 200 MB, and ten seconds for its eigenvalues
_NOISE_DEVIATIONS = 3  # A density counts only if it is so many standard deviations above the noise.
_INTS, _FLOATS = pa.list_(pa.int32()), pa.list_(pa.float64())
SPECTRA = pa.schema(
    {"graph": pa.string(), "nodes": pa.int64(), "edges": pa.int64(), "sizes": _INTS, "src": _INTS, "dst": _INTS}
    | dict.fromkeys(("weights", "reduced_spectrum", "blow_up_spectrum"), _FLOATS)
)
_SMALL = 200  # nodes. Molecules have no blocks, and would all lie at distance 0.
_WITH_ORIGIN = with_kept(SPECTRA).append(pa.field("origin", pa.string()))


def _require_few(count: int, what: str, cure: str) -> None:
    if count > MAX_SUPERNODES:
        raise InputError(f"{what} has {count:,} supernodes, and spectra are found for {MAX_SUPERNODES:,}. {cure}")


def _eigenvalues(weights: Floats) -> Floats:
    """Return the rising spectrum, from 0 to 2, without isolated nodes. Nine digits hide how machines differ."""
    linked = weights.any(axis=1)
    scales = weights.sum(axis=1)[linked] ** -0.5
    values = np.linalg.eigvalsh(weights[np.ix_(linked, linked)] * scales * scales[:, None]) if linked.any() else scales
    return np.asarray(np.round(1 - values[::-1], 9).clip(0, 2) + 0.0)


class ReducedGraph(NamedTuple):
    """The sizes of a summary's supernodes, and its superedges. Their direction, if they have one, is ignored."""

    sizes: Ints
    pairs: Superedges

    @classmethod
    def of_summary(cls, summary: StoredSummary) -> ReducedGraph:
        contents, engine = summary.contents, summary.engine
        if contents.lossless:
            raise InputError(f"{contents.source} is lossless. Spectral search takes the summaries of other methods.")
        _require_few(contents.k, contents.source, "Summarize its graph with a lower --k.")
        groups = summary.tables["supernodes"].select(engine, ["id", "size"], None).sort_by("id")
        rows = summary.tables["superedges"].select(engine, ["src", "dst", "edges", "weight"], None)
        rows = rows.sort_by([("src", "ascending"), ("dst", "ascending")])
        src, dst = (int_column(rows, end, 0, len(groups), contents.source, "superedges") for end in ("src", "dst"))
        edges, weights = (weight_column(rows, name, contents.source, "superedges") for name in ("edges", "weight"))
        return cls(groups["size"].to_numpy(), Superedges(src, dst, edges.astype(np.int64), weights))

    @classmethod
    def of_graph(cls, graph: NamedGraph | None) -> ReducedGraph:
        """Make every node a supernode. None stands for a graph without edges."""
        if graph is None:
            return cls(np.empty(0, int), NO_SUPEREDGES)
        sharded = graph.sharded if graph.weighted else graph.sharded.without_weights()
        _require_few(sharded.nodes, "A graph that is not summarized", "Choose a --summarizer.")
        superedges = sharded.superedges(np.arange(sharded.nodes, dtype=np.int16), sharded.nodes)
        return cls(np.ones(sharded.nodes, int), superedges)

    def _densities(self) -> Floats:
        """Return each pair's density less that of the noise, or 0 where it is not surely above the noise."""
        weights, cells = np.zeros((len(self.sizes),) * 2), np.outer(self.sizes, self.sizes.astype(float))
        weights[self.pairs.src, self.pairs.dst] = self.pairs.weights
        cells -= np.diag(self.sizes)
        densities = (weights + weights.T) / cells.clip(min=1)
        if not densities.any():
            return weights
        noise, unit = DensityLevels.of(densities, cells).low, self.pairs.weights.sum() / self.pairs.edges.sum()
        chance = np.sqrt(noise * unit * (1 + np.eye(len(cells))) / cells.clip(min=1))
        above = (densities - noise) * (densities > noise + _NOISE_DEVIATIONS * chance)
        return np.asarray(above if above.any() else densities)

    def row(self) -> dict[str, Any]:
        """Return the columns of SPECTRA but the id. The blow-up's further eigenvalues are all 1, and are left out."""
        densities, pairs = self._densities(), self.pairs
        row = {"nodes": int(self.sizes.sum()), "edges": int(pairs.edges.sum()), "sizes": self.sizes}
        row |= {"src": pairs.src, "dst": pairs.dst, "weights": pairs.weights}
        blown_up = _eigenvalues(densities * self.sizes * self.sizes[:, None])
        return row | {"reduced_spectrum": _eigenvalues(densities), "blow_up_spectrum": blown_up}


class IndexSettings(NamedTuple):
    """How an index is built. A spectral index stores these, and summarizes its queries in the same way."""

    summarizer: Summarizer | None
    seed: int
    shard_edges: int | None

    @classmethod
    def of(cls, stored: dict[str, Any]) -> IndexSettings:
        """Read the settings from what `stored` returns, or from the manifest of a summary."""
        options, kind = stored["options"], SUMMARIZERS.get(stored["method"])
        if kind is None and stored["method"] != "none":
            raise InputError(f"This gsum cannot summarize by {stored['method']!r}. Upgrade gsum-spark.")
        names = [name for name, flag in flags_of(kind).items() if not flag.is_input] if kind else []
        summarizer: Any = kind(**{name: options[name] for name in names if name in options}) if kind else "none"
        return cls(summarizer, options.get("seed", 0), options.get("shard_edges"))

    def stored(self) -> dict[str, Any]:
        names = [name for name, kind in SUMMARIZERS.items() if isinstance(self.summarizer, kind)]
        given = vars(self.summarizer) if names else {}
        options = {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}
        return {
            "method": (*names, "none")[0],
            "options": options | {"seed": self.seed, "shard_edges": self.shard_edges},
        }

    def row(self, graph: NamedGraph | None) -> ResultRow:
        """Summarize a graph into a row. It stays whole if it has at most `k` nodes, or is small and gets one block."""
        method = self.summarizer
        if graph is not None and method not in (None, "none") and graph.sharded.nodes > (getattr(method, "k", 0) or 0):
            reduced = ReducedGraph.of_summary(summarize(graph, method, self.seed))
            if len(reduced.sizes) > 1 or graph.sharded.nodes > _SMALL:
                return reduced.row()
        return ReducedGraph.of_graph(graph).row()


def stored_summaries(given: Any, engine: Engine) -> dict[str, str]:
    """Find the summaries at or under a path. Their keys are their folders' names or, if those repeat, their paths."""
    if not isinstance(given, str | os.PathLike) or table_name(os.fspath(given), engine):
        return {}
    storage = engine.storage(name := os.fspath(given))
    folders = [file.path.rpartition("/")[0] for file in storage.find(name) if file.path.endswith(f"/{MANIFEST}")]
    paths = [folder for folder in folders if (find_manifest(storage, folder) or {}).get("kind") == SUMMARY]
    names = [path.rpartition("/")[2] for path in paths]
    if len(set(names)) < len(names):
        names = [posixpath.relpath(path, posixpath.commonpath(paths)) for path in paths]
    return dict(zip(names, paths, strict=True))


def _opened_inputs(given: Any, engine: Engine) -> dict[str, Any]:
    """Return the given summaries and `Graph`s by name, opening stored ones. Any other database gives an empty dict."""
    if paths := stored_summaries(given, engine):
        return {name: open_summary(path, engine) for name, path in paths.items()}
    items = given if isinstance(given, list | tuple) else [given]
    listed = given if isinstance(given, Mapping) else dict(enumerate(items))
    ours = all(isinstance(one, StoredSummary | NamedGraph) for one in listed.values())
    return {str(name): one for name, one in listed.items()} if ours else {}


def _input_row(name: str, one: Any, settings: IndexSettings) -> ResultRow:
    status(name)
    if isinstance(one, StoredSummary):
        return {"graph": name, "origin": one.name, **ReducedGraph.of_summary(one).row()}
    return {"graph": name, "origin": "a Graph", **settings.row(one if one.sharded.edges else None)}


@contextmanager
def open_spectra(
    given: Any, options: DatabaseOptions, settings: IndexSettings, recalled: dict[str, Any], engine: Engine
) -> Iterator[tuple[Database, IndexSettings]]:
    """Read graphs or summaries as rows of SPECTRA, which stay cached while the context lasts.

    This also yields the settings that were used: without a summarizer, those of the first lossy summary.
    """
    options.refuse(
        "spectral search, which goes by the links alone", "nodes", "label", "edge_label", "directed", "aromatic"
    )
    opened = _opened_inputs(given, engine)
    if settings.summarizer is None:
        lossy = [one for one in opened.values() if isinstance(one, StoredSummary) and not one.lossless]
        default = settings._replace(summarizer=SUMMARIZERS[DEFAULT_SUMMARIZER]())
        settings = IndexSettings.of(lossy[0].manifest) if lossy else default
    with ExitStack() as kept:
        with ExitStack() as scratch:
            if opened:
                options.refuse("summaries", *option_names())
                name, stored, types = "the summaries", {"format": "summaries"}, dict[str, str]()
                rows = engine.pieces([[_input_row(*one, settings) for one in opened.items()]])
            else:
                found = find_database(given, engine, options)
                found.require_fit(options)
                options = with_index_rules(options, found, recalled)
                name, stored = found.name, options.stored(found.format)
                job = GraphJob(settings.row, options, settings.shard_edges)
                rows, types = map_graphs(given, found, job, engine, scratch)
            scratch.enter_context(rows.cached(on_disk=True))
            notices = rows.map(lambda own: FileNotices.joined(row.get("notices", FileNotices()) for row in own))
            FileNotices.joined(notices.gather()).tell(options.skipped)
            tables = rows.map(lambda own: pa.Table.from_pylist(own, _WITH_ORIGIN))
            kept.enter_context(tables.cached(on_disk=True))
            database = Database.of(name, tables, stored, types)
        refuse_repeats(database)
        yield database, settings
