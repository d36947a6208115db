"""Solves in a child process, so that signalling never waits for it and Ctrl-C can end it at once."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

from lambdaplane.controller.job import Job
from lambdaplane.errors import LambdaplaneError, RunError
from lambdaplane.network.plan import Plan
from lambdaplane.plugins.registry import Plugin
from lambdaplane.plugins.shipping import Shipped, received, ship

_WARM_UP = "--warm-up"


class SolverProcess:
    """One child, started at once. If the run `optimises`, it loads the optimiser before the first job."""

    def __init__(self, plugins: Iterable[Plugin] = (), *, optimises: bool = True) -> None:
        self._shipment = tuple(map(ship, plugins))  # It goes with the first job.
        # -P: a stray module in the user's folder must not shadow a real one.
        command = [sys.executable, "-P", "-m", __name__, *[_WARM_UP] * (optimises and not self._shipment)]
        self._child = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        )
        self._thread = ThreadPoolExecutor(1)

    def submit(self, job: Job) -> Future[tuple[Plan, float]]:
        """Queue a job. The result is its plan, and the seconds that it took."""
        return self._thread.submit(self._exchange, job)

    def close(self) -> None:
        """End the child, whatever it is doing."""
        self._child.kill()
        self._thread.shutdown(cancel_futures=True)
        self._child.communicate()

    def _exchange(self, job: Job) -> tuple[Plan, float]:
        assert self._child.stdin and self._child.stdout
        shipment, self._shipment = self._shipment, ()
        try:
            self._child.stdin.write(pickle.dumps((job, shipment)))
            self._child.stdin.flush()
            answer: tuple[Plan, float] | LambdaplaneError = pickle.load(self._child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RunError(f"the optimiser's process ended with status {self._child.wait()}") from None
        if isinstance(answer, LambdaplaneError):
            raise answer
        return answer


def _serve() -> None:
    """On Windows, loading a native library can hang while a thread reads a piped stdin (numpy issue 24290).

    So the libraries are loaded before any thread reads, and the pipe is not left as stdin for later ones.
    """
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a solver prints must not get between the answers.
    jobs: queue.SimpleQueue[tuple[Job, tuple[Shipped, ...]]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)  # The parent is gone, so stop even in the middle of a solve.

    from lambdaplane.controller.consolidate import timed, warm_up

    if _WARM_UP in sys.argv:
        warm_up()
    threading.Thread(target=listen, daemon=True).start()
    plugins = ExitStack()  # They stay for as long as the process.
    while True:
        job, shipment = jobs.get()
        try:
            if shipment:
                plugins.enter_context(received(shipment))
            pickle.dump(timed(job), answers)
        except LambdaplaneError as error:
            pickle.dump(error, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
