"""One datagram of each shape, and tools that rearrange their bytes without the codec's help."""

import struct

from msgspec.structs import replace

from lambdaplane.wire.rsvp import messages as m

KEY = m.LspKey(ingress=0, egress=299, tunnel=513, lsp=7)
OTHER_KEY = m.LspKey(ingress=0, egress=4, tunnel=2, lsp=1)
PLAIN = m.Path(KEY, (0, 8, 3, 299), 1, 0b1011, m.Role.UNPROTECTED, "d1", 30.0)
WORKING = replace(
    PLAIN,
    hop=3,
    labels=1 | 1 << 511,
    role=m.Role.WORKING,
    name="lightpath 17",
    refresh=0.25,
    bidirectional=True,
    partner=8,
)
STANDBY = replace(
    WORKING,
    hop=2,
    labels=0b11100,
    role=m.Role.STANDBY,
    working=(0, 5, 299),
    working_risk=0.002,
    dedicated=True,
    round=2,
    floor=6,
    costs=(1, 0, 2),
    probe=True,
)
ACTIVE = replace(STANDBY, role=m.Role.ACTIVE, costs=(), probe=False, recovery_label=3)

_MESSAGES = {
    "plain": PLAIN,
    "working": WORKING,
    "standby": STANDBY,
    "active": ACTIVE,
    "recovery": m.RecoveryPath(ACTIVE),
    "resv": m.Resv(KEY, 5, 30.0),
    "activation": m.Resv(KEY, 511, 1.5, activated=3),
    "path-err": m.PathErr(KEY, 3, m.NO_LABEL),
    "link-err": m.PathErr(KEY, 3, m.CHANNEL_BUSY, removed=False, toward=0, round=4),
    "resv-err": m.ResvErr(KEY, 8, m.LABEL_TAKEN, 2),
    "path-tear": m.PathTear(KEY),
    "resv-tear": m.ResvTear(KEY),
    "notify": m.Notify(3, m.LSP_FAILED, (KEY, OTHER_KEY), toward=8),
    "notify-egress": m.Notify(0, m.LSP_RECOVERED, (KEY, OTHER_KEY), to_egress=True),
    "suggesting": replace(PLAIN, suggested_label=1, recovery_label=3),
    "ranges": replace(
        PLAIN, labels=sum(1 << n for n in {0, *range(10, 100), 150, *range(200, 400)} - {50, 300, 301})
    ),
    "deleting": replace(PLAIN, deleting=True),
    "resv-deleting": m.Resv(KEY, 5, 30.0, deleting=True),
    "srefresh": m.Srefresh(0xABCDEF, (1, 2, 2**32 - 1)),
}
SAMPLES = {
    name: m.Packet(message, 0xABCDEF, number, ack_desired=number % 2 == 1)
    for number, (name, message) in enumerate(_MESSAGES.items(), start=1)
}
SAMPLES["piggyback"] = replace(SAMPLES["resv"], acks=((9, 70), (9, 71)), nacks=((10, 72),))
SAMPLES["ack"] = m.Packet(m.Ack(), acks=((0xABCDEF, 1),))
SAMPLES["hello"] = m.Packet(m.Hello(True, 0x1111, 0, 120.0, 30.0))
SAMPLES["hello-ack"] = m.Packet(m.Hello(False, 0x2222, 0x1111, 0.005, 0.0))
SAMPLES["bundle"] = m.Bundle((SAMPLES["plain"], SAMPLES["ack"], SAMPLES["path-tear"]))


def word_sum(data):
    """The sum of 16-bit words with end-around carry, done the long way."""
    total = sum(struct.unpack_from(f"!{len(data) // 2}H", data))
    while total > 0xFFFF:
        total = (total & 0xFFFF) + (total >> 16)
    return total


def repaired(data):
    """Return a message with its length and checksum set right."""
    blank = data[:2] + bytes(2) + data[4:6] + len(data).to_bytes(2) + data[8:]
    return blank[:2] + (word_sum(blank) ^ 0xFFFF).to_bytes(2) + blank[4:]


def split(data):
    """Return a message's objects, each with its header."""
    objects, rest = [], data[8:]
    while rest:
        length = int.from_bytes(rest[:2])
        objects.append(rest[:length])
        rest = rest[length:]
    return objects


def rebuilt(data, objects):
    """Return the message with these objects in place of its own."""
    return repaired(data[:8] + b"".join(objects))


def make_object(class_number, c_type, body):
    return struct.pack("!HBB", 4 + len(body), class_number, c_type) + body
