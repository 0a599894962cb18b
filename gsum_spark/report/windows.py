"""What a report has of a timeline: all windows, the alerts in words, and each window's most surprising pairs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gsum_spark.graph.kernels.shard import split_by
from gsum_spark.report.budget import Room, draws, places_within, top_rows, with_ranks
from gsum_spark.report.groups import ListedGroups
from gsum_spark.summary.alerts import LEARNING_WINDOWS, finding_words, timeline_sentences
from gsum_spark.summary.contents import int_column
from gsum_spark.summary.stored import StoredSummary
from gsum_spark.support.arrays import Ints
from gsum_spark.support.times import SECOND, parse_length, parse_moment

MAX_PAIRS = 150_000  # of supernodes, and as many of nodes, over all windows
_ALERT_FACTOR = 20  # a window with an alert lists so many times as many pairs as another
_SHARE = 0.2  # of what is left of the page, for each of the two tables
_COLUMNS = ["start", "src", "dst", "rows", "expected", "surprise"]


def _rounded(rows: pa.Table) -> pa.Table:
    """Store `expected` and `surprise` in thousandths, which pack far smaller than floats."""
    for name in ("expected", "surprise"):
        rows = rows.set_column(rows.column_names.index(name), name, pc.round(pc.multiply(rows[name], 1000.0)))
    return rows


def _most_surprising(summary: StoredSummary, table: str, windows: pa.Table, start: int, length: int) -> pa.Table:
    """Return the most surprising rows of each window, with its number in place of its start."""
    factors = np.where(windows["alert"].to_numpy(), _ALERT_FACTOR, 1)
    keys, most = 1 + len(summary.tables[table]) // (20 * MAX_PAIRS), 20 * MAX_PAIRS // len(windows)

    def numbered(rows: pa.Table) -> pa.Table:
        moments = rows["start"].cast(pa.timestamp("us")).cast(pa.int64()).to_numpy()
        return rows.set_column(0, "window", [((moments - start) // length).astype(np.int32)])

    def leading(rows: pa.Table) -> tuple[pa.Table, Ints]:
        window = int_column(rows, "window", 0, len(factors), source, table)
        scores = rows["surprise"].to_numpy() + 1e-6 * (
            np.log1p(rows["rows"].to_numpy()) + 1e-3 * draws(rows, "src", "dst")
        )
        places = places_within(scores, window) // factors[window]
        return rows.filter(places <= most), places[places <= most]

    def route(rows: pa.Table) -> Iterator[tuple[int, pa.Table]]:
        rows = leading(numbered(rows))[0]
        yield from ((key, rows.schema.empty_table()) for key in range(keys))  # so that every piece knows the columns
        yield from ((key, rows.take(at)) for key, at in split_by(rows["window"].to_numpy() % keys))

    def build(_: int, parts: list[pa.Table]) -> pa.Table:
        rows, places = leading(pa.concat_tables(parts))
        return with_ranks(_rounded(rows), -places, "window", "src", "dst")

    source = summary.name
    with (ranked := summary.tables[table].scan(summary.engine, _COLUMNS).regroup(route, keys, build)).cached():
        return top_rows(ranked, MAX_PAIRS)


def _between_listed(traffic: pa.Table, groups: ListedGroups, source: str) -> pa.Table:
    for at, end in enumerate(("src", "dst"), 1):
        ids = int_column(traffic, end, 0, len(groups.rows[0]), source, "traffic")
        traffic = traffic.set_column(at, end, [groups.rows[0][ids]])
    return traffic.filter((pc.field("src") >= 0) & (pc.field("dst") >= 0))


def add_windows(
    summary: StoredSummary, groups: ListedGroups, noun: str, room: Room
) -> tuple[dict[str, Any] | None, list[pa.Array]]:
    """Pack the tables `windows`, `traffic` and `events`. Return the timeline's facts, and the nodes of its events."""
    if (facts := (manifest := summary.manifest).get("timeline")) is None:
        return None, []
    start, length = parse_moment("start", facts["start"]), parse_length("every", facts["every"])
    windows, order = summary.tables["windows"].to_arrow().sort_by("start"), ("window", "src", "dst")
    room.add("windows", _rounded(windows.select(["rows", "expected", "surprise", "alert"])))
    traffic = _most_surprising(summary, "traffic", windows, start, length)
    room.add("traffic", _between_listed(traffic, groups, summary.name), _SHARE, order)
    events = room.add("events", _most_surprising(summary, "events", windows, start, length), _SHARE, order)
    findings = {
        (parse_moment("start", alert["start"]) - start) // length: [
            finding_words(found, alert, manifest["directed"], noun) for found in alert["findings"]
        ]
        for alert in facts["alerts"]
    }
    told = {"sentences": timeline_sentences(manifest), "findings": findings, "learning": LEARNING_WINDOWS}
    return told | {"start": start / SECOND, "seconds": length / SECOND}, [events["src"], events["dst"]]
