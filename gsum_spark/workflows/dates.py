"""The run's date in paths: {date}, {date-1}, {date:%Y/%m/%d}."""

import re
from datetime import date, timedelta

from gsum_spark.support.errors import InputError

_PLACEHOLDER = re.compile(r"\{date(?:\s*([+-])\s*(\d{1,4}))?(?::([^{}]*%[^{}]*))?\}")
_MISSPELLED = re.compile(r"\$?\{+[^{},]*\}+")  # with a comma, it is a glob of Hadoop's


def parse_date(text: str | None) -> date:
    try:
        if text is not None and not re.fullmatch(r"[12]\d{3}-\d\d-\d\d", text):
            raise ValueError(text)
        return date.today() if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date must be a day such as 2030-01-31, not {text!r}.") from None


def has_date(text: str) -> bool:
    return bool(_PLACEHOLDER.search(text))


def with_date(text: str, day: date) -> str:
    def spelled(found: re.Match[str]) -> str:
        return (day + timedelta(int(found[1] + found[2]) if found[1] else 0)).strftime(found[3] or "%Y-%m-%d")

    return _PLACEHOLDER.sub(spelled, text)


def any_date(text: str) -> str | None:
    """A glob for the path on all days, unless it has no date or its own characters would be taken for a glob."""
    if not has_date(text) or re.search(r"[*?\[\]{}\\]", _PLACEHOLDER.sub("", text)):
        return None
    digits = {"%Y": "[0-9]" * 4, "%m": "[0-9]" * 2, "%d": "[0-9]" * 2}
    return _PLACEHOLDER.sub(
        lambda found: re.sub("%.", lambda own: digits.get(own[0], "*"), found[3] or "%Y-%m-%d"), text
    )


def misspelled(text: str) -> str | None:
    """Something in braces that is no date."""
    return next((found for found in _MISSPELLED.findall(text) if not _PLACEHOLDER.fullmatch(found)), None)
