import sys

import pytest

from lambdaplane.policies.plugins import own_registry


@pytest.fixture(autouse=True)
def forgotten_afterwards(tmp_path):
    """The plug-ins and modules that a test loads."""
    with own_registry():
        yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(vars(module).get("__file__")):
            del sys.modules[name]
