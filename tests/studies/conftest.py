from concurrent.futures import ThreadPoolExecutor

import pytest

from lambdaplane.studies.sweep.workers import Workers


@pytest.fixture(scope="session")
def in_process():
    """One worker that costs no start-up."""
    with ThreadPoolExecutor(1) as executor:
        yield Workers(executor, lambda: 1)
