"""A connection to the broker that outlives its restarts. QoS 0 stands in for IP: no queue, no retry."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from random import SystemRandom
from typing import NoReturn

from lambdaplane.broker.session import Forbidden, Session, Unreachable
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import RunError

_FIRST_BACKOFF = 0.05  # Seconds; it doubles.
_LONGEST_BACKOFF = 2.0
_ECHOES = 3  # A broker may refuse a message by closing the connection, as one that stops does.
_jitter = SystemRandom().uniform  # Leaves a user's seeded global generator alone.


class Connection:
    """Publishes and receives on the event loop that calls `start`; use it from that loop only.

    `on_connect` runs whenever the subscriptions are made anew, before that session's first message. Both
    callbacks may publish. Once either has raised, neither is called again, and `failed` raises the exception.
    `log(level, event, **context)` hears when the broker is awaited or lost. With `check_access`, the start
    fails unless the broker passes on a message under those topics.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] | None = None,
        *,
        log: Callable[..., None] | None = None,
        check_access: Topics | None = None,
    ) -> None:
        #: The most bytes, of topic and payload, that one publication has had.
        self.largest = 0
        self._unchecked = check_access
        self._failed_echoes = 0
        self._settings = settings
        self._subscriptions = tuple(subscriptions)
        self._on_message = on_message
        self._on_connect = on_connect
        self._log = log or (lambda level, event, **context: None)
        self._session: Session | None = None  # Only while subscribed.
        self._keeper: asyncio.Task[None] | None = None
        self._closed = False
        self._obstacle = "it does not answer"
        self._started = asyncio.Event()  # Subscribed, failed or closed.
        self._broken = asyncio.Event()
        self._failure: Exception | None = None
        self._failure_told = False

    @property
    def connected(self) -> bool:
        """Whether the subscriptions stand, so far as this end knows."""
        return self._session is not None and not self._session.lost.is_set()

    async def start(self, patience: float | None) -> None:
        """Return once subscribed, or raise RunError after `patience` seconds; None waits for ever.

        A refused password, a forbidden topic or an untrusted certificate raises RunError at once. A start
        that fails, or is cancelled, closes the connection.
        """
        if self._keeper is not None or self._closed:
            raise RuntimeError("a Connection starts only once")
        self._keeper = asyncio.create_task(self._keep_connected(announce_wait=patience is None))
        try:
            await self._wait_for_start(patience)
        except BaseException:
            await self._stop()
            raise

    def publish(self, topic: str, payload: bytes) -> bool:
        """Hand a message over, in order and without waiting. While disconnected, drop it and return False."""
        self.largest = max(self.largest, len(topic) + len(payload))
        return self._session is not None and self._session.send(topic, payload)

    async def failed(self) -> NoReturn:
        """Wait until a callback raises, or the broker refuses a reconnection for good, and raise that."""
        while True:
            await self._broken.wait()
            self._raise_failure()

    async def close(self) -> None:
        """Stop delivering, flush what was published and disconnect. Raise a failure that nobody has seen."""
        self._closed = True
        session, self._session = self._session, None
        try:
            if session is not None:
                await session.flush()
        finally:
            await self._stop()
        if not self._failure_told:
            self._raise_failure()

    async def _wait_for_start(self, patience: float | None) -> None:
        url = self._settings.url
        try:
            async with asyncio.timeout(patience):
                await self._started.wait()
        except TimeoutError:
            raise RunError(f"no MQTT broker at {url} after {patience:g} s: {self._obstacle}") from None
        self._raise_failure()
        if self._closed:
            raise RunError(f"the connection to {url} was closed while it was starting")

    async def _stop(self) -> None:
        self._closed = True
        self._started.set()
        if self._keeper is not None:
            self._keeper.cancel()
            await asyncio.wait([self._keeper])

    async def _keep_connected(self, announce_wait: bool) -> None:
        backoff = _FIRST_BACKOFF
        while not self._closed:
            try:
                await self._run_session()
                backoff = _FIRST_BACKOFF
            except Unreachable as error:
                self._obstacle = str(error)
                level = logging.WARNING if announce_wait else logging.DEBUG
                self._log(level, "waiting for the broker", broker=self._settings.url, cause=self._obstacle)
            except Exception as error:
                self._fail(error)
                return
            announce_wait = False
            await asyncio.sleep(backoff * _jitter(0.5, 1))
            backoff = min(2 * backoff, _LONGEST_BACKOFF)

    async def _run_session(self) -> None:
        session = Session(self._settings, self._deliver)
        try:
            await session.open(self._subscriptions)
            if self._unchecked and not self._closed:
                await self._check_access(session, self._unchecked)
            if self._closed:  # Python 3.11's wait_for, which aiomqtt uses, can swallow a cancellation.
                return
            session.listen()
            self._session = session
            self._announce()
            await session.lost.wait()
            if not self._closed:
                self._log(logging.WARNING, "lost the broker; reconnecting", broker=self._settings.url)
        finally:
            self._session = None
            session.drop()

    async def _check_access(self, session: Session, topics: Topics) -> None:
        """Mosquitto grants every subscription, whatever its `acl_file` says, and then delivers nothing."""
        topic, user = topics.echo(), self._settings.username
        rules = (
            f"its access rules must let {'anonymous clients' if user is None else f'the user {user!r}'} "
            f"read and write {topics.everything()}"
        )
        self._obstacle = f"a message on {topic} did not come back; {rules}"
        if not await session.echoes(topic):
            self._failed_echoes += 1
            if session.lost.is_set() and self._failed_echoes < _ECHOES:
                raise Unreachable("it closed the connection")
            raise Forbidden(f"the broker at {self._settings.url} dropped a message on {topic}; {rules}")
        self._unchecked = None

    def _announce(self) -> None:
        self._started.set()
        if self._on_connect is not None and self._failure is None:
            try:
                self._on_connect()
            except Exception as error:
                self._fail(error)

    def _deliver(self, topic: str, payload: bytes) -> None:
        if self._failure is None and not self._closed:
            try:
                self._on_message(topic, payload)
            except Exception as error:
                self._fail(error)

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self._broken.set()
        self._started.set()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            self._failure_told = True
            raise self._failure
