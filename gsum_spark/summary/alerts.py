"""A timeline and the findings of its alerts in words, for printouts and pages, and when a window can be judged."""

from typing import Any

from gsum_spark.support.text import counted, node_words, shortened
from gsum_spark.support.times import parse_length, parse_moment, time_words

WARM_WINDOWS = 3  # the first ones are only learned from
LEAST_HISTORY = 10  # windows, after the warm ones, before one is judged
LEARNING_WINDOWS = WARM_WINDOWS + LEAST_HISTORY  # the first ones, of which none is judged
_MAX_NODES = 12  # that are named of a group

Row = dict[str, Any]


def against_expected(found: Row, noun: str = "row") -> str:
    expected = found["expected"]
    amount = f"{expected:,.0f}" if expected >= 10 else f"{expected:.1f}" if expected >= 0.1 else "under 0.1"
    return f"{counted(found[f'{noun}s'], noun)} against {amount} expected"


def described_node(node: Row) -> str:
    return node_words(shortened(node["id"]), node.get("name"))


def _ends(directed: bool, src: str, dst: str) -> str:
    return f"from {src} to {dst}" if directed else f"between {src} and {dst}"


def _traffic(found: Row, directed: bool, noun: str) -> str:
    def words(supernode: Row) -> str:
        return f"{noun} {supernode['id']}" + f" ({supernode['name']})" * bool(supernode["name"])

    if found["dst"] in (None, found["src"]):
        where = f"{'within' if found['dst'] else 'at'} {words(found['src'])}"
    else:
        where = _ends(directed, words(found["src"]), words(found["dst"]))
    what = "A burst" if found["kind"] == "burst" else "A lull" if found["rows"] else "Silence"
    return f"{what} {where}: {against_expected(found)}."


def finding_words(found: Row, alert: Row, directed: bool, noun: str) -> str:
    if (kind := found["kind"]) == "total":
        return f"Far {'more' if alert['rows'] > alert['expected'] else 'fewer'} rows in all than usual."
    if kind == "pair":
        ends = _ends(directed, described_node(found["src"]), described_node(found["dst"]))
        return f"A burst {ends}: {against_expected(found)}."
    if kind == "node":
        verb = {"src": "reaches", "dst": "is reached by", None: "has"}[found["end"]]
        return f"Node {described_node(found['node'])} {verb} {against_expected(found, 'partner')}."
    if kind == "group":
        listed = ", ".join([*map(described_node, found["nodes"][:_MAX_NODES]), *["..."] * (found["size"] > _MAX_NODES)])
        return f"{counted(found['size'], 'node')} are busy with each other ({listed}): {against_expected(found)}."
    return _traffic(found, directed, noun)


def timeline_sentences(manifest: Row) -> list[str]:
    """Say how many windows a timeline has, and how many raise an alert."""
    facts, windows = manifest["timeline"], manifest["tables"]["windows"]
    length, alerts = parse_length("every", facts["every"]), facts["alert_windows"]
    start, judged = time_words(parse_moment("start", facts["start"]), length), facts["judged_windows"]
    lines = [f"Timeline: {counted(windows, 'window')} of {facts['every']} from {start} UTC."]
    if not judged:
        needed = f"{LEARNING_WINDOWS} earlier ones, {LEAST_HISTORY} of them of like volume"
        return [f"{lines[0]} None is judged: that takes {needed}."]
    new = f" ({facts['new_alerts']:,} new)" * facts["continued"]
    lines[0] += f" Of {judged:,} that were judged, {alerts:,} {'raises' if alerts == 1 else 'raise'} an alert{new}."
    lines[0] += f" About {facts['false_alarms'] * judged:,.0f} would by chance." * (not facts["continued"])
    return lines + ["The last window is not over, so only too many rows count as unusual in it."] * facts["open_end"]
