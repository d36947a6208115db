"""Rules for the whole suite: property tests are seeded, and in CI a skip is a failure."""

import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    excused = "public-inputs" in str(report.longrepr)  # Other people's files, which a clone does not have.
    if report.skipped and os.environ.get("LAMBDAPLANE_NO_SKIPS") and not excused:
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure here: {report.longrepr}"
    return report
