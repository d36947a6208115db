"""The embedded broker's life cycle, and its fast path with clients other than ours."""

import asyncio
import socket

import aiomqtt
import pytest

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.embedded import EmbeddedBroker
from lambdaplane.errors import RunError
from testbed.mosquitto import HOST


@pytest.fixture
async def embedded(tidy_loop):
    async with EmbeddedBroker() as broker:
        yield broker


async def raw_client(settings, keepalive=0):
    reader, writer = await asyncio.open_connection(settings.host, settings.port)
    writer.write(b"\x10\x0f\x00\x04MQTT\x04\x02" + keepalive.to_bytes(2) + b"\x00\x03raw")
    assert await reader.readexactly(4) == b"\x20\x02\x00\x00"
    return reader, writer


async def test_it_listens_on_loopback_and_frees_its_port_with_clients_attached(embedded):
    settings = embedded.settings
    assert settings.host == "127.0.0.1"
    assert settings.port < 32768  # Or a reconnecting client could be given it, and block a restart.
    streams = [await raw_client(settings), await asyncio.open_connection(settings.host, settings.port)]
    await embedded.stop()
    await embedded.stop()
    for reader, writer in streams:
        assert await reader.read() == b""
        writer.close()
    socket.create_server((HOST, settings.port)).close()


async def test_a_port_in_use_is_a_clear_error(embedded):
    with pytest.raises(RunError, match=f"cannot listen on {HOST} port {embedded.settings.port}: .* in use"):
        await EmbeddedBroker(HOST, embedded.settings.port).start()


async def test_it_runs_in_another_thread():
    async def echo():
        answer = asyncio.get_running_loop().create_future()
        async with EmbeddedBroker() as broker:
            connection = Connection(broker.settings, ["t"], lambda *message: answer.set_result(message))
            await connection.start(20)
            connection.publish("t", b"hello")
            await answer
            await connection.close()
        return answer.result()

    assert await asyncio.to_thread(asyncio.run, echo()) == ("t", b"hello")


async def test_two_hundred_connections_each_hear_a_broadcast_once(embedded, connect):
    peers = await asyncio.gather(*[connect(embedded.settings, "all", "+", f"own/{n}") for n in range(200)])
    peers[0].publish("all", b"")
    for number in range(200):
        peers[0].publish(f"own/{number}", b"")
    for number, peer in enumerate(peers):
        assert await peer.messages(2) == [("all", b""), (f"own/{number}", b"")]


async def test_routes_follow_subscriptions_and_other_kinds_of_publication_arrive(embedded, connect):
    ours = await connect(embedded.settings, "t")
    ours.publish("t", b"before")
    await ours.messages(1)
    async with aiomqtt.Client(HOST, embedded.settings.port) as theirs:
        await theirs.subscribe("t")
        ours.publish("t", b"during")
        assert (await anext(theirs.messages)).payload == b"during"
        await theirs.unsubscribe("t")
        await theirs.subscribe("u")
        ours.publish("t", b"after")
        ours.publish("u", b"last")
        assert (await anext(theirs.messages)).payload == b"last"
        await theirs.publish("t", b"acknowledged", qos=1)
        await theirs.publish("t", b"retained", retain=True)
        payloads = [payload for _, payload in await ours.messages(5)]
    assert payloads == [b"before", b"during", b"after", b"acknowledged", b"retained"]


async def test_packets_may_arrive_a_byte_at_a_time_and_outlive_their_sender(embedded, connect):
    peer = await connect(embedded.settings, "t")
    _, writer = await raw_client(embedded.settings)
    for byte in b"\x30\x83\x01\x00\x01t" + bytes(128):
        writer.write(bytes([byte]))
        await asyncio.sleep(0)
    writer.write(b"\x30\x04\x00\x01t!" * 100 + b"\xe0\x00")
    writer.close()
    assert await peer.messages(101) == [("t", bytes(128))] + [("t", b"!")] * 100


@pytest.mark.parametrize(
    "packet",
    [
        b"\x30\x03\x00\x01#",
        b"\x30\x03\x00\x01\xff",
        b"\x30\x03\x00\x09t",
        b"\x30\x00",
        b"\x30\x83\x80\x80\x80\x00\x01t",
        b"\xf0\x00",
    ],
)
async def test_a_malformed_packet_harms_no_other_client(packet, embedded, connect):
    peer = await connect(embedded.settings, "#")
    reader, writer = await raw_client(embedded.settings)
    writer.write(packet)
    writer.write_eof()
    await reader.read()
    writer.close()
    peer.publish("t", b"fine")
    assert await peer.messages(1) == [("t", b"fine")]
    assert peer.connects == 1


@pytest.mark.slow
async def test_a_client_that_only_publishes_is_not_taken_for_silent(embedded, connect):
    peer = await connect(embedded.settings, "t")
    _, writer = await raw_client(embedded.settings, keepalive=1)
    for _ in range(10):  # Two and a half keep-alive periods.
        await asyncio.sleep(0.25)
        writer.write(b"\x30\x03\x00\x01t")
    assert len(await peer.messages(10)) == 10
    writer.close()
