"""Ctrl-C and SIGTERM, held back until the work is at a point where it can stop cleanly."""

import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

#: The signals being held back. A hot loop may test this before it calls `stop_if_interrupted`.
pending: list[int] = []


def stop_if_interrupted() -> None:
    """Raise KeyboardInterrupt if one is being held back."""
    if pending and _in_main_thread():
        pending.clear()
        raise KeyboardInterrupt


def until_interrupted(items: Iterable[T]) -> Iterator[T]:
    """The items, with a chance to stop before each."""
    for item in items:
        if pending:
            stop_if_interrupted()
        yield item


@contextmanager
def interrupts_held(patience: float | None = None) -> Iterator[None]:
    """Raise KeyboardInterrupt only in `stop_if_interrupted`, or at the end of the block.

    Work that reaches neither within `patience` seconds of the signal is interrupted where it is.
    A signal that is ignored, or has a program's own handler, is left alone.
    """
    held = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if _in_main_thread() and signal.getsignal(number) is signal.default_int_handler
    ]
    ended, overdue = threading.Event(), threading.Event()
    watchers: list[threading.Thread] = []

    def hold(number: int, _: object) -> None:
        if overdue.is_set() and not ended.is_set():
            pending.clear()
            raise KeyboardInterrupt
        pending.append(number)
        if patience is not None and not watchers:
            watchers.append(threading.Thread(target=insist, args=[number], daemon=True))
            watchers[0].start()

    def insist(number: int) -> None:
        if not ended.wait(patience):
            overdue.set()
            if pending:
                _signal_main_thread(number)

    for number in held:
        signal.signal(number, hold)
    try:
        yield
    finally:
        ended.set()
        for watcher in watchers:
            watcher.join()
        for number in held:
            signal.signal(number, signal.default_int_handler)
        if interrupted := bool(held and pending):
            pending.clear()
    if interrupted:
        raise KeyboardInterrupt


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _signal_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:  # This also ends a wait.
        signal.pthread_kill(threading.main_thread().ident or 0, number)
