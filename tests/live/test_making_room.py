"""Making room on a running network. tests/compose does the same with containers."""

import pytest

from tests.live.network import command
from tests.live.room import ROOM, check_making_room


@pytest.mark.system
def test_a_running_network_makes_the_room_that_ideal_makes(services, tmp_path):
    options = [f"--set={it}" for it in ROOM]
    assert command("trace", "paper", *options, "--out", tmp_path / "trace.csv").status == 0
    check_making_room(services.start_network("default", *ROOM), tmp_path)
