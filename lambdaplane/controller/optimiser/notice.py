"""Tells the user why a first run waits."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class _Notice(event.Listener):  # type: ignore[misc]
    def __init__(self, what: str) -> None:
        self._line = f"compiling {what}, once for this installation; this takes 10 to 60 s\n"

    def on_start(self, _: Any) -> None:
        if sys.stderr.isatty():
            sys.stderr.write(self._line)
        self._line = ""

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def announced(what: str) -> Iterator[None]:
    """Write one line to a terminal if numba has to compile within this block, and has no cached code."""
    with event.install_listener("numba:compile", _Notice(what)):
        yield
