"""Calls a function on many tasks, in local processes or on a Dask cluster."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import TypeVar

from lambdaplane.broker.limits import allow_open_files
from lambdaplane.errors import InputError, RunError
from lambdaplane.files.names import quoted

Key = TypeVar("Key")
Argument = TypeVar("Argument")
Returned = TypeVar("Returned")

_CONNECT_SECONDS = 10
_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more.


@dataclass(frozen=True)
class Workers:
    """An executor, and a way to ask how many tasks it can work on at once."""

    executor: Executor
    width: Callable[[], int]

    def completed(
        self, work: Callable[[Argument], Returned], tasks: Iterable[tuple[Key, Argument]]
    ) -> Iterator[tuple[Key, Returned]]:
        """Each task's key and result as it ends. Few are handed out ahead, as each may hold a trace."""
        waiting = iter(tasks)
        running: dict[Future[Returned], Key] = {}
        while True:
            for key, task in islice(waiting, max(0, 2 * self.width() + 1 - len(running))):
                running[self.executor.submit(work, task)] = key
            if not running:
                return
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def pool_size(jobs: int | None) -> int:
    """The processes to start: `jobs` or one for each core, so far as the system allows."""
    count = jobs or cores()
    return min(count, _MOST_ON_WINDOWS) if sys.platform == "win32" else count


class _Process(SpawnProcess):
    """A worker that does not run the user's script again, so that this needs no `__main__` guard."""

    def start(self) -> None:
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


@contextmanager
def local_workers(jobs: int | None) -> Iterator[Workers]:
    """Processes that end with the context, or with this process however it dies, even in mid-task."""
    count = pool_size(jobs)
    allow_open_files(2 * count, f"{count} worker processes")
    context = _Context()  # A forked child would hold our end of the lifeline too.
    their_end, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _hold_on, (their_end,))
    try:
        yield Workers(pool, lambda: count)
        pool.shutdown()
    except BrokenExecutor:
        raise RunError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        our_end.close()
        pool.shutdown()
        their_end.close()


def _hold_on(lifeline: Connection) -> None:
    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_workers(address: str, warn: Callable[[str], None]) -> Iterator[Workers]:
    """The workers of a running scheduler, which drops our tasks when we go."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'lambdaplane[dask]'") from None

    try:
        get_address_host_port(address)
    except (ValueError, NotImplementedError, ImportError):
        raise InputError(f"--scheduler {quoted(address)}: write tcp://HOST:PORT") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # Its errors come with tracebacks.
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except TypeError as error:  # As for tls:// without certificates.
        raise InputError(f"--scheduler {quoted(address)}: {error}") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {quoted(address)}") from None
    with client:
        try:
            threads = client.nthreads().values()
            if not threads:
                warn("the cluster has no workers yet; waiting for some")
            elif max(threads) > 1:
                warn("runs that share a worker process slow each other; start workers with --nthreads 1")
            yield Workers(client.get_executor(pure=False), lambda: sum(client.nthreads().values()))
        except KilledWorker:
            raise RunError("a run keeps killing its worker, perhaps for lack of memory") from None
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise RunError(f"lost the Dask scheduler at {quoted(address)}") from None
