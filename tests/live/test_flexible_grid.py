"""The flexible grid on a running network. tests/compose does the same with containers."""

import pytest

from tests.live.flexible import FLEXIBLE, check_defragmentation
from tests.live.network import command


@pytest.mark.system
def test_a_protected_flexible_network_runs_and_is_defragmented(services, tmp_path):
    options = [f"--set={it}" for it in FLEXIBLE]
    assert command("trace", "paper", *options, "--out", tmp_path / "trace.csv").status == 0
    check_defragmentation(services.start_network("default", *FLEXIBLE), tmp_path)
