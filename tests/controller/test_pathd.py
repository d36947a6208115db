"""Our PCE against a production router's PCC."""

import re

import pytest

from tests.controller import pathd
from tests.frr import isolated

pytestmark = pytest.mark.system


def test_pathd_keeps_a_session_up_and_has_its_request_answered():
    found = isolated(pathd)
    assert "Session Status UP" in found["session"]
    rows = re.findall(r"Message (\w+): +(\d+) +(\d+)", found["session"])
    counts = {kind: (int(sent), int(received)) for kind, sent, received in rows}
    assert (counts["Open"], counts["PcReq"], counts["PcRep"]) == ((1, 1), (1, 0), (0, 1))
    assert counts["Error"] == counts["Close"] == counts["Erroneous"] == (0, 0)
    assert counts["Report"][0] >= 2  # An LSP of segment routing, and the end marker.
    assert found["sent"] == {"Open": 1, "Keepalive": pathd.KEEPALIVES, "PCRep": 1}
    assert set(found["counted"]) == {"foreign"}
