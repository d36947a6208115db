import sys

import pytest


@pytest.fixture(autouse=True)
def forgotten_afterwards(tmp_path):
    """The modules that a test loads."""
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(vars(module).get("__file__")):
            del sys.modules[name]
