"""Rules for the whole suite: property tests are seeded, and in CI a skip is a failure."""

import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from lambdaplane.cli.main import main
from lambdaplane.plugins.registry import own_registry

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# A shell starts a background job with Ctrl-C ignored, which the processes of the tests would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    excused = "public-inputs" in str(report.longrepr)  # Other people's files, which a clone does not have.
    if report.skipped and os.environ.get("LAMBDAPLANE_NO_SKIPS") and not excused:
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure here: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def plug_ins_forgotten_afterwards():
    with own_registry():
        yield


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def write(content, name="input.dat"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return write


@pytest.fixture
def command(monkeypatch, capsys):
    """Run `lambdaplane` in this process, and return its exit status, stdout and stderr."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lambdaplane", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run
