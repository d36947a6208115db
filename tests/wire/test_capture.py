"""Captures read back by ourselves, and by tshark field by field."""

import io
import json
from ipaddress import IPv4Address
from pathlib import Path

import pytest

from lambdaplane.wire.capture import CaptureError, PcapWriter, read_pcap
from lambdaplane.wire.ip import CONTROLLER_NODE, IP_HEADER, ip_packets
from lambdaplane.wire.rsvp import messages as m
from lambdaplane.wire.rsvp.codec import decode, encode
from lambdaplane.wire.rsvp.sizes import size
from tests.wire.rsvp.samples import SAMPLES, repaired
from tests.wire.tshark import dissect, survey

SENDER, RECEIVER = 8, 65534
RECORDS = [
    (n * 1.000000125, "rsvp", SENDER, RECEIVER, encode(each, SENDER, RECEIVER))
    for n, each in enumerate(SAMPLES.values())
]
#: The message type, and the classes after the delivery objects, in the order of the RFCs.
LAYOUTS = {
    "plain": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 11, 12, 21]),
    "working": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 199, 11, 12, 21, 35]),
    "standby": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 196, 199, 38, 252, 11, 12, 21, 35]),
    "active": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 199, 252, 11, 12, 21, 34, 35]),
    "recovery": (30, [1, 3, 5, 20, 19, 37, 36, 207, 195, 199, 252, 11, 12, 21, 34, 35]),
    "suggesting": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 11, 12, 21, 129, 34]),
    "ranges": (1, [1, 3, 5, 20, 19, 37, 36, 36, 36, 36, 207, 195, 11, 12, 21]),
    "deleting": (1, [1, 3, 5, 20, 19, 37, 36, 207, 195, 196, 11, 12, 21]),
    "resv-deleting": (2, [1, 3, 5, 195, 196, 8, 9, 10, 16]),
    "resv": (2, [1, 3, 5, 195, 8, 9, 10, 16]),
    "piggyback": (2, [1, 3, 5, 195, 8, 9, 10, 16]),
    "activation": (2, [1, 3, 5, 37, 195, 252, 8, 9, 10, 16]),
    "path-err": (3, [1, 6, 11, 12]),
    "link-err": (3, [1, 6, 252, 11, 12]),
    "resv-err": (4, [1, 3, 6, 8, 9, 10, 16]),
    "path-tear": (5, [1, 3, 11, 12]),
    "resv-tear": (6, [1, 3, 8, 10]),
    "ack": (13, []),
    "srefresh": (15, [25]),
    "hello": (20, [22, 131, 134]),
    "hello-ack": (20, [22, 131, 134]),
    "notify": (21, [6, 1, 11, 12, 1, 11, 12]),
    "notify-egress": (21, [6, 1, 9, 10, 1, 9, 10]),
}
#: For each sample's set of labels, the action of each object, and all their labels.
LABEL_SETS = {
    0b1011: ([0], [0, 1, 3]),
    1 | 1 << 511: ([0], [0, 511]),
    0b11100: ([2], [2, 4]),
    SAMPLES["ranges"].message.labels: ([2, 2, 0, 1], [10, 99, 200, 399, 0, 150, 50, 300, 301]),
}


def capture(records):
    file = io.BytesIO()
    writer = PcapWriter(file)
    for record in records:
        writer.write(*record)
    return file.getvalue()


def addresses(*nodes):
    return [str(IPv4Address("10.0.0.1") + node) for node in nodes]


def label_words(*labels):
    return [1 << 29 | 2 << 25 | label for label in labels]  # DWDM, 50 GHz.


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    ack = RECORDS[list(SAMPLES).index("ack")][-1]
    broken = {"bad checksum": ack[:-1] + b"\x02", "cut short": repaired(ack[:-4])}
    path = tmp_path_factory.mktemp("capture") / "signalling.pcap"
    path.write_bytes(capture(RECORDS + [(99, "rsvp", 0, 1, payload) for payload in broken.values()]))
    return dict(zip([*SAMPLES, *broken], dissect(path), strict=True))


def test_the_judge_complains_of_broken_messages_and_of_no_others(frames):
    assert [name for name, frame in frames.items() if frame.complaints] == ["bad checksum", "cut short"]


def test_the_quick_judge_complains_of_a_malformed_message(tmp_path):
    (tmp_path / "c.pcap").write_bytes(capture([RECORDS[0], (1, "rsvp", 0, 1, repaired(RECORDS[0][-1][:16]))]))
    assert [faulty for *_, faulty in survey(tmp_path / "c.pcap")] == [False, True]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_ip_header_and_the_time(name, frames):
    frame, length = frames[name], size(SAMPLES[name])
    assert frame["ip.src"] + frame["ip.dst"] == addresses(SENDER, RECEIVER)
    assert frame.numbers("ip.proto") == [46] and frame.numbers("ip.checksum.status") == [1]
    assert frame.numbers("ip.ttl") == frame.numbers("rsvp.sending_ttl")[:1] == [1 if "hello" in name else 255]
    assert frame.numbers("frame.len") == frame.numbers("ip.len") == [IP_HEADER + length]
    assert frame.numbers("rsvp.message_length")[0] == length
    assert frame["frame.time_relative"] == [f"{RECORDS[list(SAMPLES).index(name)][0]:.9f}"]


def test_a_bundle_holds_its_messages(frames):
    assert frames["bundle"].numbers("rsvp.msg") == [12, 1, 13, 5]
    assert frames["bundle"].numbers("rsvp.message_length")[1:] == list(map(size, SAMPLES["bundle"].packets))


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "bundle"])
def test_tshark_reads_what_was_sent(name, frames):
    frame, packet = frames[name], SAMPLES[name]
    message_type, classes = LAYOUTS[name]
    expected = delivery_fields(packet) | message_fields(packet.message)
    expected["msg"] = [message_type]
    expected["object"] = [24] * len(packet.acks + packet.nacks) + [23] * bool(packet.id) + classes
    expected["hop.neighbor_address_ipv4"] = addresses(SENDER) * classes.count(3)
    if 3 in classes:  # Whichever way a message goes, it names the link as the upstream node does.
        upstream = isinstance(packet.message, m.Resv | m.ResvTear | m.RecoveryPath)
        node, toward = (RECEIVER, SENDER) if upstream else (SENDER, RECEIVER)
        expected["ifid_tlv.ipv4_address"], expected["ifid_tlv.interface_id"] = addresses(node), [toward + 1]
    expected["style.style"] = [0x12] * classes.count(8)
    expected["obj_private.enterprise"] = [32473] * classes.count(252)
    for field, values in expected.items():
        read = frame.numbers if values and isinstance(values[0], int) else frame.__getitem__
        assert read(f"rsvp.{field}") == values, field


def delivery_fields(packet):
    answers = packet.acks + packet.nacks
    return {
        "message_id.flags": [packet.ack_desired] * bool(packet.id),
        "message_id.epoch": [packet.epoch] * bool(packet.id),
        "message_id.message_id": [packet.id] * bool(packet.id),
        "ctype.message_id_ack": [1] * len(packet.acks) + [2] * len(packet.nacks),
        "message_id_ack.epoch": [epoch for epoch, _ in answers],
        "message_id_ack.message_id": [identifier for _, identifier in answers],
    }


def message_fields(message):
    match message:
        case m.RecoveryPath():
            return message_fields(message.path)
        case m.Path():
            return key_fields(message.key) | path_fields(message)
        case m.Resv():
            return key_fields(message.key) | {
                "label.generalized_label": label_words(message.label),
                "refresh_interval": [int(message.refresh * 1000)],
                "notify_request.notify_node_address_ipv4": addresses(message.key.egress),
                "rfc4872.secondary": [] if message.activated is None else [0],
                "private.data": round_data(message.activated),
                "admin_status.reflect": [0] * message.deleting,
                "admin_status.delete": [1] * message.deleting,
            }
        case m.PathErr():
            own = {
                "error_flags.path_state_removed": [message.removed],
                "private.data": round_data(message.round),
            }
            return key_fields(message.key) | error_fields(message, message.toward) | own
        case m.ResvErr():
            own = {"label.generalized_label": label_words(message.label)}
            return key_fields(message.key) | error_fields(message, None) | own
        case m.PathTear() | m.ResvTear():
            return key_fields(message.key)
        case m.Notify():
            return key_fields(*message.keys) | error_fields(message, message.toward)
        case m.Srefresh():
            return {"message_id_list.epoch": [message.epoch], "message_id_list.message_id": list(message.ids)}
        case m.Hello():
            return {
                "ctype.hello": [1 if message.request else 2],
                "hello.source_instance": [message.instance],
                "hello.destination_instance": [message.peer_instance],
                "restart_cap.restart_time": [int(message.restart_time * 1000)],
                "restart_cap.recovery_time": [int(message.recovery_time * 1000)],
            }
    return key_fields()


def key_fields(*keys):
    ingresses = addresses(*[key.ingress for key in keys])
    return {
        "session.ip": addresses(*[key.egress for key in keys]),
        "session.tunnel_id": [key.tunnel for key in keys],
        "session.ext_tunnel_id": [int(IPv4Address(address)) for address in ingresses],
        "sender.ip": ingresses,
        "sender.lsp_id": [key.lsp for key in keys],
    }


def path_fields(path):
    protected = path.role is not m.Role.UNPROTECTED
    hints = label_words(*[n for n in (path.suggested_label, path.recovery_label) if n is not None])
    actions, labels = LABEL_SETS[path.labels]
    has_status = path.probe or path.deleting
    return {
        "refresh_interval": [int(path.refresh * 1000)],
        "ero_rro_subobjects.ipv4_hop": addresses(*path.route[path.hop :], *reversed(path.route[: path.hop])),
        "label_request.lsp_encoding_type": [8],
        "label_request.switching_type": [150],
        "rfc4872.secondary": [path.role is m.Role.STANDBY],
        "rfc4872.protecting": [path.role in (m.Role.STANDBY, m.Role.ACTIVE)],
        "pi_lsp.flags.rerouting_extra": [protected],
        "label_set.action": actions,
        "label_set.subchannel": label_words(*labels),
        "session_attribute.name": [path.name],
        "sa.flags.se_style": [1],
        "notify_request.notify_node_address_ipv4": addresses(path.key.ingress),
        "admin_status.testing": [path.probe] * has_status,
        "admin_status.reflect": [path.deleting] * has_status,
        "admin_status.delete": [path.deleting] * has_status,
        "association.id": [path.partner] * protected,
        "association.source_ipv4": addresses(path.key.ingress) * protected,
        "tspec.peak_data_rate": ["1.25e+09"],
        "label.generalized_label": hints + [0xFFFFFFFF] * path.bidirectional,
    }


def error_fields(message, toward):
    return {
        "error.error_node_ipv4": addresses(message.node),
        "error.error_code": [message.error.code],
        "error_value": [message.error.value],
        "ifid_tlv.ipv4_address": [] if toward is None else addresses(message.node),
        "ifid_tlv.interface_id": [] if toward is None else [toward + 1],
    }


def round_data(number):
    return [] if number is None else [number.to_bytes(4).hex(":")]


def test_a_capture_reads_back_with_even_its_corrupt_payloads():
    records = [*RECORDS, (0.9999999999, "rsvp", 0, 1, b""), (86400.000005, "rsvp", 1, 0, b"odd")]
    records += [(1.0, "ospf", 2, 3, b"any"), (2.0, "pcep", CONTROLLER_NODE, 3, b"any")]
    read = list(read_pcap(io.BytesIO(capture(records))))
    assert read == [(round(time, 9), *rest) for time, *rest in records]


LONG = [
    (float(n), "rsvp", 0, 1, encode(m.Packet(m.Srefresh(1, tuple(range(1, n + 1)))), 0, 1))
    for n in (366, 367, 736, 737)  # 1,480 bytes, 4 more, twice 1,480, and 4 more.
]


def test_a_long_datagram_is_fragments_that_tshark_reassembles(tmp_path):
    (tmp_path / "long.pcap").write_bytes(capture(LONG))
    frames = dissect(tmp_path / "long.pcap")
    assert [frame.numbers("ip.len")[0] for frame in frames] == [1500, 1500, 24, 1500, 1500, 1500, 1500, 24]
    assert [ip_packets(len(payload)) for *_, payload in LONG] == [1, 2, 2, 3]
    assert not any(frame.complaints for frame in frames)
    identifiers = [frame.numbers("rsvp.message_id_list.message_id") for frame in frames if frame["rsvp.msg"]]
    assert identifiers == [list(range(1, int(count) + 1)) for count, *_ in LONG]


def test_fragments_read_back_whole_or_are_missed():
    assert list(read_pcap(io.BytesIO(capture(LONG)))) == LONG
    data, start, step = capture([LONG[3], LONG[0]]), len(capture([])), 16 + 1500
    first, second, third = start + step, start + 2 * step, start + 2 * step + 16 + 24
    for damaged, place in [
        (data[:start] + data[first:], "before packet 1"),
        (data[:first] + data[second:], "before packet 2"),
        (data[:second] + data[third:], "before packet 3"),
        (data[:second], "after packet 2"),
    ]:
        with pytest.raises(CaptureError, match=f"a fragment is missing {place}"):
            list(read_pcap(io.BytesIO(damaged)))


def test_every_datagram_of_a_stored_capture_decodes():
    folder = Path(__file__).parents[1] / "stored/format-1"
    with (folder / "signalling.pcap").open("rb") as file:
        datagrams = [decode(payload) for *_, payload in read_pcap(file)]
    assert len(datagrams) == json.loads((folder / "summary.json").read_text())["overhead"]["datagrams"]


def test_a_capture_that_is_cut_short_gives_its_whole_packets_then_says_so():
    whole, both = len(capture(RECORDS[:1])), capture(RECORDS[:2])
    for length in range(whole + 1, len(both)):
        packets = read_pcap(io.BytesIO(both[:length]))
        assert next(packets) == RECORDS[0]
        with pytest.raises(CaptureError, match="packet 2 is cut short"):
            next(packets)


@pytest.mark.parametrize(
    ("place", "byte", "cause"),
    [(0, 0, "not a capture"), (35, 1, "impossible length"), (49, 17, "not RSVP"), (52, 192, "not RSVP")],
)
def test_another_file_is_refused(place, byte, cause):
    data = bytearray(capture(RECORDS[:1]))
    data[place] = byte
    with pytest.raises(CaptureError, match=cause):
        list(read_pcap(io.BytesIO(data)))
