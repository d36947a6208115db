"""Connections against real brokers: the embedded one, and Mosquitto with and without TLS."""

import asyncio
import dataclasses
import socket

import pytest

from lambdaplane.broker.connection import Connection
from lambdaplane.broker.settings import BrokerSettings
from lambdaplane.broker.topics import Topics, publish_overhead
from lambdaplane.errors import InputError, RunError
from testbed.mosquitto import HOST, Mosquitto, free_port, make_certificate

AWKWARD = ["Győr", "a/b", "a%2Fb", "#1", "#", "+", "$x", "a b", "a.b", "aXb", "(", "\0"]


async def test_a_burst_arrives_whole_and_in_order(broker, connect):
    receiver, sender = await connect(broker.settings, "t/+"), await connect(broker.settings)
    burst = [(f"t/{number % 7}", str(number).encode() * (number % 50)) for number in range(4000)]
    assert all(sender.publish(*message) for message in burst)
    assert await receiver.messages(len(burst)) == burst


async def test_closing_flushes_more_than_the_socket_holds_with_input_unread(broker, connect):
    receiver, sender = await connect(broker.settings, "t"), await connect(broker.settings, "echo")
    burst = [("t", bytes([number]) * 200_000) for number in range(40)] + [("t", b"last")]
    for message in burst:
        assert sender.publish("echo", b"unread") and sender.publish(*message)
    await sender.connection.close()
    assert not sender.connection.connected and not sender.publish("t", b"late")
    assert sender.received == []
    assert await receiver.messages(len(burst)) == burst


async def test_a_callback_may_publish(broker, connect):
    def echo(topic, payload):
        assert relay.publish("back", payload)

    origin = await connect(broker.settings, "back")
    relay = Connection(broker.settings, ["out"], echo, lambda: relay.publish("back", b"ready"))
    await relay.start(20)
    origin.publish("out", b"ping")
    assert await origin.messages(2) == [("back", b"ready"), ("back", b"ping")]
    await relay.close()


async def test_it_drops_while_the_broker_is_away_then_subscribes_again(broker, connect):
    peer = await connect(broker.settings, "a", "b")
    await broker.stop()
    await peer.until(lambda: not peer.connection.connected)
    assert not peer.publish("a", b"dropped")
    await broker.start()
    await peer.until(lambda: peer.connects == 2)
    assert peer.connection.connected and peer.publish("a", b"1") and peer.publish("b", b"2")
    assert await peer.messages(2) == [("a", b"1"), ("b", b"2")]
    assert peer.logged[0] == ("lost the broker; reconnecting", {"broker": broker.settings.url})


@pytest.mark.slow
async def test_restarts_at_every_stage_of_reconnecting_leave_nothing_behind(broker, connect):
    peers = await asyncio.gather(*[connect(broker.settings, f"t/{number}") for number in range(40)])
    for restart in range(25):
        await broker.stop()
        await broker.start()
        await asyncio.sleep(0.005 * restart)
    for number, peer in enumerate(peers):
        await peer.until(lambda peer=peer: peer.connection.connected)
        assert peer.publish(f"t/{number}", b"back")
        assert await peer.messages(1) == [(f"t/{number}", b"back")]


async def test_it_may_start_before_the_broker(broker, connect):
    await broker.stop()
    peer = await connect(broker.settings, "t", start=False)
    starting = asyncio.create_task(peer.connection.start(None))
    await peer.until(lambda: peer.logged)
    assert peer.logged[0][0] == "waiting for the broker" and not starting.done()
    await broker.start()
    await starting
    peer.publish("t", b"up")
    assert await peer.messages(1) == [("t", b"up")]


async def test_awkward_names_reach_only_their_own_node_and_network(broker, connect):
    topics, other = Topics("+"), Topics("#/x")
    nodes = {name: await connect(broker.settings, topics.datagram_inbox("rsvp", name)) for name in AWKWARD}
    watcher = await connect(broker.settings, topics.everything())
    for receiver in AWKWARD:
        watcher.publish(other.datagram("rsvp", receiver, "stranger"), b"")
    for sender in AWKWARD:
        for receiver in AWKWARD:
            watcher.publish(topics.datagram("rsvp", receiver, sender), b"")
    for name, node in nodes.items():
        ends = [topics.parse_datagram(topic) for topic, _ in await node.messages(len(AWKWARD))]
        assert ends == [("rsvp", name, sender) for sender in AWKWARD]
    assert all(topics.parse_datagram(topic) for topic, _ in await watcher.messages(len(AWKWARD) ** 2))


async def test_an_exception_in_a_callback_reaches_the_owner_and_ends_delivery(broker, connect):
    seen = []

    def on_message(topic, payload):
        seen.append(payload)
        raise KeyError("a bug")

    connection = Connection(broker.settings, ["t"], on_message)
    await connection.start(20)
    connection.publish("t", b"first")
    connection.publish("t", b"second")
    with pytest.raises(KeyError, match="a bug"):
        await connection.failed()
    await connection.close()
    assert seen == [b"first"]


async def test_closing_raises_an_exception_that_nobody_waited_for(broker):
    called = asyncio.Event()
    connection = Connection(broker.settings, ["t"], lambda *_: (called.set(), 1 / 0))
    await connection.start(20)
    connection.publish("t", b"")
    await called.wait()
    with pytest.raises(ZeroDivisionError):
        await connection.close()


async def test_an_exception_on_connecting_fails_the_start(broker):
    with pytest.raises(ZeroDivisionError):
        await Connection(broker.settings, [], print, lambda: 1 / 0).start(20)


async def test_patience_runs_out_with_the_cause(connect):
    settings = BrokerSettings(HOST, free_port())
    peer = await connect(settings, start=False)
    with pytest.raises(RunError, match=f"no MQTT broker at {settings.url} after 0.5 s: Connection refused"):
        await peer.connection.start(0.5)


async def test_giving_up_on_a_silent_server_leaves_no_socket_open(connect):
    with socket.create_server((HOST, 0)) as listener:
        peer = await connect(BrokerSettings(*listener.getsockname()), start=False)
        with pytest.raises(RunError, match="does not answer"):
            await peer.connection.start(0.1)
        accepted, _ = await asyncio.to_thread(listener.accept)
    reader, writer = await asyncio.open_connection(sock=accepted)
    writer.write(b"\x20\x02\x00\x00")  # A CONNACK that comes too late.
    assert (await reader.read()).endswith(b"\xe0\x00")  # DISCONNECT, and the end of the stream.
    writer.close()


async def test_closing_ends_a_start_that_would_wait_for_ever(connect):
    peer = await connect(BrokerSettings(HOST, free_port()), start=False)
    starting = asyncio.create_task(peer.connection.start(None))
    await peer.until(lambda: peer.logged)
    await peer.connection.close()
    with pytest.raises(RunError, match="closed while it was starting"):
        await starting


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"password": "hunter2"}, "refused the user name and password"),
        ({"username": None, "password": None}, "wants a user name and password"),
        ({"ca_file": None}, "certificate .* is not trusted: self.signed"),
        ({"host": "localhost"}, "certificate .* is not trusted: Hostname mismatch"),
    ],
)
async def test_a_refusal_is_an_error_at_once_even_with_endless_patience(change, message, connect):
    with Mosquitto(password="swordfish", tls=True) as mosquitto:
        peer = await connect(dataclasses.replace(mosquitto.settings, **change), start=False)
        with pytest.raises(RunError, match=message) as caught:
            await peer.connection.start(None)
    assert peer.logged == []
    assert "hunter2" not in str(caught.value) and "swordfish" not in str(caught.value)


async def test_another_authority_is_not_trusted_and_a_key_is_no_authority(connect, tmp_path):
    certificate, key = make_certificate(tmp_path, "other")
    with Mosquitto(tls=True) as mosquitto:
        with pytest.raises(RunError, match="is not trusted"):
            await connect(dataclasses.replace(mosquitto.settings, ca_file=certificate))
        with pytest.raises(InputError, match=r"other\.key holds no certificate"):
            await connect(dataclasses.replace(mosquitto.settings, ca_file=key))


@pytest.mark.parametrize(("tls", "advice"), [(True, "write mqtts://"), (False, "write mqtt://")])
async def test_the_wrong_scheme_is_named_as_a_cause(tls, advice, connect):
    with Mosquitto(tls=tls) as mosquitto:
        peer = await connect(dataclasses.replace(mosquitto.settings, tls=not tls), start=False)
        starting = asyncio.create_task(peer.connection.start(None))
        await peer.until(lambda: peer.logged)
        starting.cancel()
    assert advice in peer.logged[0][1]["cause"]


async def accept(streams):
    """Play a broker as far as its CONNACK."""
    reader, writer = await streams.get()
    await reader.readexactly((await reader.readexactly(2))[1])
    writer.write(b"\x20\x02\x00\x00")
    return reader, writer


async def test_a_packet_that_cannot_be_parsed_starts_a_new_session(connect):
    streams = asyncio.Queue()
    async with await asyncio.start_server(lambda *stream: streams.put_nowait(stream), HOST, 0) as server:
        peer = await connect(BrokerSettings(*server.sockets[0].getsockname()), start=False)
        (_, first), _ = await asyncio.gather(accept(streams), peer.connection.start(20))
        first.write(b"\x30\x03\x00\x01\xff")  # The topic is not UTF-8.
        _, second = await accept(streams)
        second.write(b"\x30\x03\x00\x01t")
        assert await peer.messages(1) == [("t", b"")]
        first.close()
        second.close()


async def test_a_broker_may_go_while_subscribing_or_flushing(connect):
    streams = asyncio.Queue()
    async with await asyncio.start_server(lambda *stream: streams.put_nowait(stream), HOST, 0) as server:
        peer = await connect(BrokerSettings(*server.sockets[0].getsockname()), "t", start=False)
        starting = asyncio.create_task(peer.connection.start(None))
        reader, writer = await accept(streams)
        await reader.readexactly(8)
        writer.close()
        reader, writer = await accept(streams)
        assert peer.logged[0][1]["cause"].startswith("it closed the connection")
        writer.write(b"\x90\x03" + (await reader.readexactly(8))[2:4] + b"\x00")
        await starting
        closing = asyncio.create_task(peer.connection.close())
        assert await reader.readexactly(1) == b"\xa2"  # UNSUBSCRIBE.
        writer.close()
        await closing


async def test_a_refused_subscription_is_an_error(connect):
    streams = asyncio.Queue()
    async with await asyncio.start_server(lambda *stream: streams.put_nowait(stream), HOST, 0) as server:
        starting = asyncio.create_task(connect(BrokerSettings(*server.sockets[0].getsockname()), "a", "b"))
        reader, writer = await accept(streams)
        subscribe = await reader.readexactly(4)
        writer.write(b"\x90\x04" + subscribe[2:] + b"\x00\x80")
        with pytest.raises(RunError, match="refused the subscription to b"):
            await starting
        writer.close()


async def test_the_framing_overhead_is_what_a_server_receives(connect):
    topic, sizes = "t/ő", [0, 121, 122, 16377, 16378]  # Either side of each longer length field.
    streams = asyncio.Queue()
    async with await asyncio.start_server(lambda *stream: streams.put_nowait(stream), HOST, 0) as server:
        peer = await connect(BrokerSettings(*server.sockets[0].getsockname()), start=False)
        (reader, writer), _ = await asyncio.gather(accept(streams), peer.connection.start(20))
        for size in sizes:
            peer.publish(topic, b"x" * size)
            peer.publish("$", b"")
            sent = (await reader.readuntil(b"\x30\x03\x00\x01$"))[:-5]
            assert len(sent) - size == publish_overhead(topic, size)
        writer.close()
        await peer.until(lambda: not peer.connection.connected)


@pytest.mark.slow
async def test_mosquitto_counts_what_was_published(connect):
    with Mosquitto() as mosquitto:
        peer = await connect(mosquitto.settings)
        for _ in range(25):
            peer.publish("t", b"four")
        await peer.connection.close()
        counters = mosquitto.counters()
    assert (counters["publish/messages/received"], counters["publish/bytes/received"]) == (25, 100)
