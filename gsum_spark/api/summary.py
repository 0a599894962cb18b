"""A summary, and the comparison of two. What is heavy is imported on first use."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from gsum_spark.api.facade import unwrap
from gsum_spark.api.questions import Questions
from gsum_spark.engine.graph_frames import graph_frame
from gsum_spark.engine.session import engine_for
from gsum_spark.engine.table import Table
from gsum_spark.methods import run as methods
from gsum_spark.storage.filesystem import PathLike
from gsum_spark.storage.output import folder_output, page_output
from gsum_spark.summary.stored import open_summary
from gsum_spark.support.limits import MAX_RESTORED_EDGES

if TYPE_CHECKING:
    from graphframes import GraphFrame
    from pyspark.sql import SparkSession


class Summary(Questions):
    """What `summarize` and `load_summary` return. docs/formats.md describes the tables and the manifest."""

    _made_by = "summarize or load_summary"

    def __repr__(self) -> str:
        return "<Summary by {method}: {nodes:,} nodes and {edges:,} edges in {supernodes:,} supernodes>".format_map(
            self._inner.manifest
        )

    @property
    def manifest(self) -> dict[str, Any]:
        """Sizes, options, metrics, versions and stage times."""
        return self._inner.manifest

    @property
    def nodes(self) -> Table:
        """One row a node: its `id` and its `supernode`."""
        return self._inner.tables["nodes"]

    @property
    def supernodes(self) -> Table:
        """One row a supernode: its `id` and `size`."""
        return self._inner.tables["supernodes"]

    @property
    def superedges(self) -> Table:
        """One row for each linked pair of supernodes, `src` and `dst`."""
        return self._inner.tables["superedges"]

    @property
    def levels(self) -> Table:
        """One row for each group of each `level`: its `id`, `parent` and `size`. Level 0 is the supernodes."""
        return self._inner.levels

    def at_level(self, level: int) -> Summary:
        """Return the summary whose supernodes are the groups of a level. It can do all that any summary can.

        Example:
            summary.at_level(1).superedges.to_pandas()
        """
        return Summary(self._inner.at_level(level))

    def at_resolution(self, bands: int) -> Summary:
        """Return the whole summary for one of the numbers of bands that `Lossless(resolutions=...)` listed."""
        return Summary(self._inner.at_resolution(bands))

    @property
    def profiles(self) -> Table:
        """What the members of each `supernode` of each `level` are like, by `attribute`. It needs `describe=`."""
        return self._inner.table("profiles")

    @property
    def layers(self) -> Table:
        """One row for each edge `type` and linked pair of supernodes. It needs `edge_type=`."""
        return self._inner.table("layers")

    @property
    def windows(self) -> Table:
        """Of a timeline, one row a window: its `start`, its `rows`, the `expected` ones, `surprise` and `alert`."""
        return self._inner.table("windows")

    @property
    def traffic(self) -> Table:
        """Of a timeline, the `rows`, `expected` rows and `surprise` of each window and pair of supernodes."""
        return self._inner.table("traffic")

    @property
    def events(self) -> Table:
        """Of a timeline, the `rows`, `expected` rows and `surprise` of each pair of nodes that has rows in a window."""
        return self._inner.table("events")

    def of_type(self, edge_type: str | int) -> Summary:
        """Return the summary whose superedges are those of one edge type, to query, export or restore it.

        Example:
            summary.of_type("follows").adjacency("ada", "bob")
        """
        return Summary(self._inner.of_type(edge_type))

    @property
    def corrections(self) -> Table:
        """One row for each pair of nodes, `src` and `dst`, that needs a `delta`. Only a lossless summary has it."""
        self._inner.require_lossless()
        return self._inner.tables["corrections"]

    def restore(self, *, threshold: float | None = None, seed: int = 0, max_edges: int = MAX_RESTORED_EDGES) -> Table:
        """Return the graph as a table of edges, in no certain order. Labels and lone nodes are in `nodes`.

        A lossless summary gives the rows that it was made from, checked against their checksum. A lossy one draws
        each pair with its density, but a regularity summary gives all pairs of the superedges that it `kept`.

        Args:
            threshold: In place of a draw, take all pairs of this density and above.
            seed: The same summary and seed give the same draw.
            max_edges: Refuse, before any is made, a lossy summary's graph of more edges than this.
        """
        from gsum_spark.summary.restore import restore

        return restore(self._inner, threshold, seed, max_edges).edges

    def pack(
        self, path: PathLike, *, fast: bool = False, overwrite: bool = False, work_dir: PathLike | None = None
    ) -> int:
        """Write a lossless summary's graph as one `.gsum` file, and return its size. Other arguments are as for `save`.

        Args:
            fast: Whether to pack and restore sooner, into a larger file.
        """
        from gsum_spark.summary.archive.writing import packed_output, write_packed

        stored = self._inner
        output = packed_output(stored.engine, path, overwrite, work_dir, stored.inputs)
        return write_packed(stored.exact_graph(), output, fast).bytes

    def _repr_html_(self) -> str:
        from gsum_spark.report.page import as_iframe

        return as_iframe(methods.report_page(self._inner))

    def report(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Write the report: one `.html` file that works offline. `save` puts one into the folder."""
        page_output(self._inner.engine, os.fspath(path), overwrite, work_dir).write([methods.report_page(self._inner)])

    def export(
        self, path: PathLike, *, table: str | None = None, overwrite: bool = False, work_dir: PathLike | None = None
    ) -> None:
        """Write the supergraph as `.graphml` or `.gexf`, or a `table` as `.csv`, `.tsv`, `.parquet` or `table:NAME`.

        By default, the table is the one that the file is named after, or else "superedges".
        """
        from gsum_spark.summary.export import export

        export(self._inner, os.fspath(path), table, overwrite, work_dir)

    def to_graphframe(self, spark: SparkSession) -> GraphFrame:
        """Return the supergraph, with supernodes as vertices. The session needs the GraphFrames jar."""
        return graph_frame(self.supernodes.to_spark(spark), self.superedges.to_spark(spark))

    def save(
        self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None, report: bool = True
    ) -> None:
        """Write a folder that is whole or absent. `overwrite` replaces only what gsum wrote.

        A lossless summary counts as whole only once its written tables restore the checksum of its input.

        Args:
            path: A local path, a URI in an object store, or on classic Spark any URI that Hadoop can reach.
            overwrite: Whether an earlier summary at `path` may be replaced.
            work_dir: Where the folder is built; by default beside `path`.
            report: Whether the folder gets a `report.html`.
        """
        stored = self._inner
        methods.save(stored, folder_output(stored.engine, path, overwrite, work_dir, stored.inputs), report)


def load_summary(path: PathLike, *, spark: SparkSession | None = None) -> Summary:
    """Open a stored summary. Tables are read when they are asked for; a disk or S3 needs no `spark`."""
    return Summary(open_summary(os.fspath(path), engine_for(spark)))


class Diff:
    """What `diff` returns. docs/scheduled-runs.md explains the drift, and lists the keys of `to_dict`."""

    def __init__(self, old: Summary, new: Summary) -> None:
        from gsum_spark.workflows.comparison.diff import Comparison

        self._inner = Comparison(unwrap(old, Summary), unwrap(new, Summary))

    def __repr__(self) -> str:
        from gsum_spark.workflows.comparison.output import drift_words

        return f"<Diff with a drift of {drift_words(self.drift)}>"

    def _repr_html_(self) -> str:
        from gsum_spark.report.page import as_iframe

        return as_iframe(self._inner.page())

    @property
    def drift(self) -> float:
        """From 0 to 1: the share of nodes that changed block, or of edges between blocks that differ, if larger."""
        return self._inner.drift

    @property
    def moved(self) -> Table:
        """One row for each node that changed block: its `id`, and the stable ids of its `old` and `new` block."""
        return self._inner.moved

    def to_dict(self) -> dict[str, Any]:
        """Return all that changed, as `gsum diff --json` prints it."""
        return self._inner.to_dict()

    def report(self, path: PathLike, *, overwrite: bool = False, work_dir: PathLike | None = None) -> None:
        """Write the changes as one `.html` file."""
        page_output(self._inner.new.engine, os.fspath(path), overwrite, work_dir).write([self._inner.page()])


def diff(old: Summary, new: Summary) -> Diff:
    """Tell what changed from one lossy summary to another. Blocks are matched by the nodes that they share."""
    return Diff(old, new)
