"""Output that never makes its writer wait, however slowly it is read."""

import os
import threading
from collections import deque
from collections.abc import Callable

from lambdaplane.files.names import counted

_BACKLOG = 4_000_000  # Bytes.


class Outlet:
    """Writes to a file descriptor from a thread. What does not fit the backlog is dropped, and told of."""

    def __init__(
        self, descriptor: int, noun: str, notice: Callable[[str], bytes], backlog: int = _BACKLOG
    ) -> None:
        """`noun` names one item. `notice` tells of a gap, and returns what stands for it in the output."""
        #: Why nothing more can be written, such as that the reader has gone.
        self.failure: OSError | None = None
        self._descriptor, self._noun, self._notice, self._room = descriptor, noun, notice, backlog
        self._waiting: deque[bytes] = deque()
        self._size = self._missed = 0
        self._first = self._last = 0.0
        self._changed = threading.Condition()
        threading.Thread(target=self._write, daemon=True).start()

    def put(self, time: float, item: bytes) -> None:
        """Write an item whole, or not at all. Once one is dropped, all are until the reader has caught up."""
        with self._changed:
            if self._missed or self._size > self._room:
                self._first, self._last = self._first if self._missed else time, time
                self._missed += 1
            else:
                self._append(item)

    def tell(self, message: str) -> None:
        """Give notice of a gap that arose elsewhere."""
        with self._changed:
            self._append(self._notice(message))

    def drain(self, patience: float) -> bool:
        """Wait for as long as the reader takes something every `patience` seconds. Return if it has all."""
        with self._changed:
            while self._waiting and not self.failure:
                if not self._changed.wait(patience):
                    return False
        return True

    def _append(self, item: bytes) -> None:
        self._waiting.append(item)
        self._size += len(item)
        self._changed.notify_all()

    def _write(self) -> None:
        while not self.failure:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                rest = self._waiting[0]
            try:
                while rest:
                    rest = rest[os.write(self._descriptor, rest) :]
            except OSError as error:
                self.failure = error
            with self._changed:
                self._size -= len(self._waiting.popleft())
                if self._missed and not self._waiting:
                    missed, self._missed = counted(self._missed, self._noun), 0
                    self.tell(
                        f"missed {missed} from {self._first:.3f} to {self._last:.3f} s, by reading too slowly"
                    )
                self._changed.notify_all()
