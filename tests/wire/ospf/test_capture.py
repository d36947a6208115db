"""OSPF's packets as tshark reads them."""

import pytest

from lambdaplane.wire.capture import PcapWriter
from lambdaplane.wire.ospf.codec import encode
from lambdaplane.wire.ospf.messages import Packet
from tests.wire.ospf.samples import LSAS, MESSAGES
from tests.wire.tshark import dissect


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    path = tmp_path_factory.mktemp("ospf") / "ospf.pcap"
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for message in MESSAGES:
            writer.write(0.0, "ospf", 0, 1, encode(Packet(0, message)))
    return dissect(path)


def test_tshark_finds_all_five_packets_and_nothing_wrong(frames):
    assert [frame.numbers("ospf.msg") for frame in frames] == [[1], [2], [3], [4], [5]]
    assert [frame.complaints for frame in frames] == [[]] * 5


def test_tshark_reads_the_links(frames):
    update = frames[3]
    assert update.numbers("ospf.lsa.length") == [lsa.header.length for lsa in LSAS]
    assert update["ospf.mpls.linkid"] == ["10.0.0.2", "10.0.0.3", "10.0.0.4"]
    assert update.numbers("ospf.mpls.te_metric") == [100, 7, 2**32 - 1]
    assert update.numbers("ospf.mpls.switching_type") == [151, 152, 150]
    assert update.numbers("ospf.mpls.shared_risk_link_group") == [5, 2**32 - 1]
    assert update.numbers("ospf.mpls.bitmap") == [0x3FFFFFFF, 0xFF000000, 0x08E00000]
