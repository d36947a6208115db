"""Running asyncio code from a plain function, also where an event loop is running already."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

from lambdaplane.interrupts import stop_if_interrupted

T = TypeVar("T")


def run_blocking(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a loop and thread of its own. Ctrl-C cancels it, and waits for it to clean up."""
    loop = asyncio.SelectorEventLoop()  # The MQTT client needs this kind, which is not Windows's default.
    task = loop.create_task(coroutine)
    result: Future[T] = Future()

    async def wait() -> T:
        return await task

    def work() -> None:
        try:
            with asyncio.Runner(loop_factory=lambda: loop) as runner:
                value = runner.run(wait())
        except BaseException as error:
            result.set_exception(error)
        else:
            result.set_result(value)

    threading.Thread(target=work, daemon=True).start()
    try:
        while True:  # Windows cannot interrupt a wait without a timeout.
            stop_if_interrupted()
            with suppress(TimeoutError):
                result.exception(timeout=0.05)
                break
    except KeyboardInterrupt:
        with suppress(RuntimeError):  # The loop may just have closed.
            loop.call_soon_threadsafe(task.cancel)
        result.exception()
        raise
    return result.result()


async def unless_failed(work: Coroutine[Any, Any, T], failed: Callable[[], Awaitable[NoReturn]]) -> T:
    """Return the result of `work`, or raise what `failed` raises if that comes first."""
    working, watching = asyncio.ensure_future(work), asyncio.ensure_future(failed())
    try:
        await asyncio.wait([working, watching], return_when=asyncio.FIRST_COMPLETED)
        return watching.result() if watching.done() else working.result()
    finally:
        working.cancel()
        watching.cancel()
        await asyncio.gather(working, watching, return_exceptions=True)
