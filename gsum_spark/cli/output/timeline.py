"""A timeline's alerts in words."""

from gsum_spark.summary.alerts import Row, against_expected, described_node, finding_words, timeline_sentences
from gsum_spark.support.text import counted
from gsum_spark.support.times import parse_length, parse_moment, time_words

_MAX_SPELLS, _MAX_FINDINGS, _MAX_PAIRS = 20, 3, 3


def _spells(alerts: list[Row], length: int) -> list[list[Row]]:
    """Join the alerts of windows that follow each other."""
    spells, end = list[list[Row]](), None
    for alert in alerts:
        if (start := parse_moment("start", alert["start"])) != end:
            spells.append([])
        spells[-1].append(alert)
        end = start + length
    return spells


def _spell_lines(spell: list[Row], length: int, directed: bool, noun: str) -> list[str]:
    worst = max(spell, key=lambda alert: alert["surprise"])
    first, peak = (time_words(parse_moment("start", own["start"]), length) for own in (spell[0], worst))
    lasting = f" and {counted(len(spell) - 1, 'more window')}. At {peak}" * (len(spell) > 1)
    lines = [finding_words(found, worst, directed, noun) for found in worst["findings"][:_MAX_FINDINGS]]
    if any(found["kind"] in ("burst", "group", "node") for found in worst["findings"]) and worst["pairs"]:
        pairs = (
            f"{described_node(own['src'])} {'to' if directed else 'with'} {described_node(own['dst'])}: "
            f"{counted(own['rows'], 'row')}"
            for own in worst["pairs"][:_MAX_PAIRS]
        )
        lines.append(f"The most surprising pairs: {'; '.join(pairs)}.")
    return [
        f"{first}{lasting}: {worst['surprise']:,.0f} bits, with {against_expected(worst)}.",
        *(f"  {line}" for line in lines),
    ]


def timeline_lines(manifest: Row, noun: str, *, only_new: bool = False) -> list[str]:
    """Describe a timeline's windows and its alerts. `noun` is the method's word for a supernode."""
    facts, lines = manifest["timeline"], timeline_sentences(manifest)
    length, alerts = parse_length("every", facts["every"]), facts["alert_windows"]
    spells = _spells([own for own in facts["alerts"] if own["new"] or not only_new], length)
    shown = sorted(range(len(spells)), key=lambda at: -max(own["surprise"] for own in spells[at]))[:_MAX_SPELLS]
    for at in sorted(shown):
        lines += _spell_lines(spells[at], length, manifest["directed"], noun)
    if more := (facts["new_alerts"] if only_new else alerts) - sum(len(spells[at]) for at in shown):
        lines.append(f"... and {counted(more, 'more alert')}, which the table windows has.")
    return lines
