"""Our OSPF against a production router's."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.agents.ospf import frr

pytestmark = pytest.mark.system
ISOLATED = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child"]


@pytest.mark.parametrize(("ours", "theirs"), [(0, 1), (1, 0)], ids=["as slave", "as master"])
def test_frr_comes_to_full_and_holds_our_link(ours, theirs):
    if not (frr.DAEMONS / "ospfd").exists() or not Path("/dev/net/tun").exists():
        pytest.skip("FRR is not installed, or there is no TUN device")
    if subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("making a network namespace takes root")
    command = [*ISOLATED, sys.executable, frr.__file__, str(ours), str(theirs)]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)

    assert re.search(rf"{frr.address(ours)} .* Full", found["neighbours"])
    assert "malformed" not in found["counted"] and "foreign" not in found["counted"]
    assert [1, theirs] in [[kind, router] for kind, _, router, *_ in found["ours"]]
    *_, sequence, checksum = next(lsa for lsa in found["ours"] if lsa[1] == 0x01000001 + theirs)
    (held,) = [lsa for lsa in found["database"].split("LS age") if f"Link-ID: {frr.address(theirs)}" in lsa]
    assert sequence & 0xFFFFFFFF == 0x80000002 and "LS Seq Number: 80000002" in held
    assert f"Checksum: {checksum:#06x}" in held
    assert "Traffic Engineering Metric: 4321" in held
