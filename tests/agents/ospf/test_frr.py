"""Our OSPF against a production router's."""

import re
from pathlib import Path

import pytest

from tests.agents.ospf import frr
from tests.frr import isolated

pytestmark = pytest.mark.system


@pytest.mark.parametrize(("ours", "theirs"), [(0, 1), (1, 0)], ids=["as slave", "as master"])
def test_frr_comes_to_full_and_holds_our_link(ours, theirs):
    if not Path("/dev/net/tun").exists():
        pytest.skip("there is no TUN device")
    found = isolated(frr, ours, theirs)

    assert re.search(rf"{frr.address(ours)} .* Full", found["neighbours"])
    assert re.search(r" 0 +0 +0\s*$", found["neighbours"])  # Nothing awaits our acknowledgement.
    assert "malformed" not in found["counted"] and "foreign" not in found["counted"]
    assert [1, theirs] in [[kind, router] for kind, _, router, *_ in found["ours"]]
    *_, sequence, checksum = next(lsa for lsa in found["ours"] if lsa[1] == 0x01000001 + theirs)
    (held,) = [lsa for lsa in found["database"].split("LS age") if f"Link-ID: {frr.address(theirs)}" in lsa]
    assert sequence & 0xFFFFFFFF == 0x80000002 and "LS Seq Number: 80000002" in held
    assert f"Checksum: {checksum:#06x}" in held
    assert "Traffic Engineering Metric: 4321" in held
