"""The errors that gsum raises on purpose, and the checks that options share."""

from numbers import Integral
from typing import Any


class GsumError(Exception):
    """A failure whose message is all that the user needs. The command line prints it and exits 1."""


class InputError(GsumError, ValueError):
    """Bad usage or bad input. The command line prints it and exits 2."""


class Alert(GsumError):
    """The work is done and saved, but its result is past a limit that the user set. The command line exits 3."""

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run  # what the call would have returned


def require_whole(flag: str, value: int | None, least: int, most: int = 2**63 - 1) -> None:
    """Refuse an option that is given, but is not a whole number within bounds."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{flag} must be a whole number, not {value!r}.")
    if value < least:
        raise InputError(f"{flag} must be at least {least:,}, not {value:,}.")
    if value > most:
        raise InputError(f"{flag} must be at most {most:,}, not {value:,}.")
