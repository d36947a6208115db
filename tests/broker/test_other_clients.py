"""What other people's clients may expect of a broker. Mosquitto shows that the expectations are right."""

import asyncio
import subprocess

import aiomqtt
import pytest

from testbed.mosquitto import HOST, program

pytestmark = [
    pytest.mark.parametrize("broker", ["embedded", "mosquitto"], indirect=True),
    pytest.mark.timeout(60),
]


def client(broker, **options):
    return aiomqtt.Client(HOST, broker.settings.port, **options)


async def greeted(broker, protocol=b"\x00\x04MQTT\x04", flags=b"\x02", properties=b""):
    """Send a CONNECT with the id "me", and return the streams."""
    reader, writer = await asyncio.open_connection(HOST, broker.settings.port)
    body = protocol + flags + b"\x00\x00" + properties + b"\x00\x02me"
    writer.write(bytes([0x10, len(body)]) + body)
    return reader, writer


async def test_a_resumed_session_keeps_its_subscriptions_and_a_clean_one_does_not(broker, connect):
    sender = await connect(broker.settings)
    async with client(broker, identifier="me", clean_session=False) as first:
        await first.subscribe("old")
    for _ in range(2):
        async with client(broker, identifier="me", clean_session=False) as resumed:
            await resumed.subscribe("new")
            sender.publish("old", b"1")
            sender.publish("new", b"2")
            assert [(await anext(resumed.messages)).payload for _ in range(2)] == [b"1", b"2"]
    async with client(broker, identifier="me") as clean:
        await clean.subscribe("new")
        sender.publish("old", b"1")
        sender.publish("new", b"2")
        assert (await anext(clean.messages)).payload == b"2"


@pytest.mark.parametrize("clean", [True, False])
async def test_a_second_connection_with_one_id_takes_over(clean, broker, connect):
    sender = await connect(broker.settings)
    reader, writer = await greeted(broker, flags=bytes([2 * clean]))
    assert await reader.readexactly(4) == b"\x20\x02\x00\x00"
    async with client(broker, identifier="me", clean_session=clean) as second:
        assert await reader.read() == b""
        await second.subscribe("t")
        sender.publish("t", b"plain")
        assert (await anext(second.messages)).payload == b"plain"
        await second.publish("t", b"acknowledged", qos=1)
        assert (await anext(second.messages)).payload == b"acknowledged"
    writer.close()


async def test_clients_without_ids_are_kept_apart(broker):
    async with client(broker, identifier="") as one, client(broker, identifier="") as other:
        await one.subscribe("a/+")
        await other.subscribe("b/#")
        for qos in range(3):
            await one.publish("b/c/d", b"there", qos=qos)
            assert (await anext(other.messages)).payload == b"there"
            await other.publish("a/c", b"back", qos=qos)
            assert (await anext(one.messages)).payload == b"back"


async def test_an_unknown_version_is_refused_with_its_code(broker):
    reader, writer = await greeted(broker, b"\x00\x04MQTT\x06")
    assert await reader.read() == b"\x20\x02\x00\x01"
    writer.close()


async def test_mqtt_5_is_answered(broker):
    reader, writer = await greeted(broker, b"\x00\x04MQTT\x05", properties=b"\x00")
    kind, _, _, code = await reader.readexactly(4)
    assert kind == 0x20 and code in (0, 1)  # Accepted, or "unacceptable protocol version".
    writer.close()


async def test_plain_mosquitto_rr_gets_its_answer_or_is_told_why_not(broker):
    command = [program("mosquitto_rr"), "-h", HOST, "-p", str(broker.settings.port), "-t", "t", "-e", "t"]

    def ask(*options):
        return subprocess.run([*command, "-m", "hi", *options], capture_output=True, text=True, timeout=20)

    done = await asyncio.to_thread(ask)
    assert done.stdout == "hi\n" or "protocol version" in done.stderr.lower()
    assert (await asyncio.to_thread(ask, "-V", "311")).stdout == "hi\n"


async def test_a_message_of_three_megabytes_arrives(broker, connect):
    peer = await connect(broker.settings, "t")
    peer.publish("t", bytes(3_000_000))
    assert await peer.messages(1) == [("t", bytes(3_000_000))]
