"""Ctrl-C and a scheduler's SIGTERM, as a KeyboardInterrupt that can be told from other failures."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = threading.Event()  # an interrupt in the midst of a call to the JVM can come out as another error
TERMINATED = threading.Event()  # the interrupt is a scheduler's, which may start the job again


def _interrupt(number: int, _frame: object) -> None:
    if number == signal.SIGTERM:
        TERMINATED.set()
    INTERRUPTED.set()
    raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt on SIGINT and on SIGTERM within this context, so that scratch files are removed."""
    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {
        number: signal.signal(number, _interrupt) for number in wanted if signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    except Exception as error:
        if INTERRUPTED.is_set():
            raise KeyboardInterrupt from error
        raise
    finally:
        INTERRUPTED.clear()
        TERMINATED.clear()
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
