"""Tells a process that is silent from one whose answers are too large for the broker."""

import asyncio
from collections.abc import Collection

from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.sizes import check_size
from lambdaplane.broker.topics import Topics
from lambdaplane.errors import RunError
from lambdaplane.live.messages import HOSTS, AskLargest, HostConnection, Largest, Message
from lambdaplane.live.names import fresh_address, spoken

_PATIENCE = 1.0  # Seconds, for the broker.
_ASKINGS = 3  # A host that the broker has just cut off misses one.
_REPEAT = 0.2  # Seconds.


async def check_sizes(broker: BrokerSettings, network: str, endpoints: Collection[str]) -> None:
    """Raise TooLarge if one of these endpoints' hosts has sent more at once than the broker passes on."""
    heard: list[Largest] = []

    def take(message: Message) -> None:
        if isinstance(message, Largest) and any(endpoint in endpoints for endpoint in message.endpoints):
            heard.append(message)

    address = fresh_address()
    line = HostConnection(broker, network, [address], take)
    try:
        await line.connection.start(_PATIENCE)
    except RunError:
        return
    try:
        for _ in range(_ASKINGS):
            line.send(HOSTS, AskLargest(address))
            await asyncio.sleep(_REPEAT)
    finally:
        await line.connection.close()
    if heard:
        host = max(heard, key=lambda each: each.size)
        await check_size(broker, Topics(network), host.size, spoken(host.endpoints))
