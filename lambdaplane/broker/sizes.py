"""Finds out whether a broker's cap on the size of messages is why some have gone missing."""

from contextlib import suppress

from lambdaplane.broker.session import Session, Unreachable
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import RunError


class TooLarge(RunError):
    """The broker drops messages as large as one that was sent."""


async def check_size(settings: BrokerSettings, topics: Topics, size: int, sender: str) -> None:
    """Raise TooLarge if the broker passes on a small message, but none of `size` bytes with its topic."""

    async def echoes(size: int) -> bool:
        session, topic = Session(settings, lambda *_: None), topics.echo()
        try:
            await session.open(())
            return await session.echoes(topic, max(0, size - len(topic)))
        finally:
            session.drop()

    with suppress(Unreachable):  # A broker that is away shows nothing, and one that restarts fails only once.
        if not await echoes(size) and await echoes(0) and not await echoes(size):
            raise TooLarge(
                f"{sender} sent a message of {size:,} bytes, and the broker at {settings.url} drops such "
                "large ones; raise its limit (in Mosquitto, max_packet_size and message_size_limit)"
            )
