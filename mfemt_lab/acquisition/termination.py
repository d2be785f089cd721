"""Let SIGTERM and SIGHUP unwind the program, so that `with` blocks get to switch the output off."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_holders: set[object] = set()


def _leave(number: int, _frame: object) -> None:
    for other in _SIGNALS:  # a closing terminal sends more than one
        if signal.getsignal(other) is _leave:
            signal.signal(other, signal.SIG_IGN)
    raise SystemExit(128 + number)


def _swap(old: object, new: signal.Handlers | None = None) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, _leave if new is None else new)


@contextmanager
def unwinding() -> Iterator[None]:
    """While this lasts, the signals raise `SystemExit`, unless the program handles them itself."""
    holder = object()
    _holders.add(holder)
    _swap(signal.SIG_DFL)
    try:
        yield
    finally:
        _holders.remove(holder)
        if not _holders:
            _swap(_leave, signal.SIG_DFL)
