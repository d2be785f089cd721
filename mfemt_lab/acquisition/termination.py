"""Let SIGTERM and SIGHUP unwind the program, so that `with` blocks get to switch the output off."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_holders: set[object] = set()


def _leave(number: int, _frame: object) -> None:
    _swap(_leave, _already_leaving)
    raise SystemExit(128 + number)


def _already_leaving(*_: object) -> None:
    """A closing terminal sends more than one signal, which must not cut the unwinding short."""


def _swap(old: Any, new: Any) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if signal.getsignal(number) is old:
                signal.signal(number, new)


@contextmanager
def unwinding() -> Iterator[None]:
    """While this lasts, the signals raise `SystemExit`, unless the program handles them itself."""
    holder = object()
    _holders.add(holder)
    _swap(signal.SIG_DFL, _leave)
    try:
        yield
    finally:
        _holders.remove(holder)
        if not _holders:
            _swap(_leave, signal.SIG_DFL)
            _swap(_already_leaving, signal.SIG_DFL)
