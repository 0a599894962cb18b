"""What a run says while it works. Everything goes to the `gsum_spark` logger; the command line shows it."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("gsum_spark")
_SILENCED = ContextVar("silenced", default=False)
_COLLECTED = ContextVar[list[str] | None]("collected", default=None)
log.addFilter(lambda _: not _SILENCED.get())


@contextmanager
def silenced() -> Iterator[None]:
    """Log nothing from this thread within the context. It suits one of thousands of small jobs."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keep this thread's notices in a list meanwhile, in place of telling them."""
    token = _COLLECTED.set(notices := list[str]())
    try:
        yield notices
    finally:
        _COLLECTED.reset(token)


def notice(message: str, level: int = logging.INFO) -> None:
    """Tell of a decision that the user may want to overrule."""
    if (notices := _COLLECTED.get()) is None:
        log.log(level, message)
    else:
        notices.append(message)


def warn(message: str) -> None:
    """Tell of something that is likely a mistake. Python shows this even where logging is not set up."""
    notice(f"Warning: {message}", logging.WARNING)


def status(message: str) -> None:
    """Tell how far the current stage is. The next status makes this one obsolete."""
    log.debug(message)


@contextmanager
def stage(name: str, seconds: dict[str, float]) -> Iterator[None]:
    """Announce a stage, and record its wall time in `seconds`."""
    log.debug(name, extra={"stage": name})
    started = time.perf_counter()
    yield
    seconds[name] = round(seconds.get(name, 0) + time.perf_counter() - started, 3)
