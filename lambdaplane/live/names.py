"""The names of hosts, clients and endpoints."""

import secrets
import string
from collections.abc import Iterable
from urllib.parse import unquote

from lambdaplane.files.names import quoted, some
from lambdaplane.protocols.addresses import CONTROLLER, client_address


def fresh_address() -> str:
    """An address of one's own. It is as long as that of `run`'s player, so that byte counts agree."""
    return client_address("".join(secrets.choice(string.ascii_letters + string.digits) for _ in "player"))


def spoken(endpoints: Iterable[str]) -> str:
    """Endpoints, as a message names them: "the agents 'A', 'B' and the controller"."""
    endpoints = list(endpoints)
    nodes = [
        quoted(unquote(endpoint.removeprefix("node/"))) for endpoint in endpoints if endpoint != CONTROLLER
    ]
    agents = [f"the agent{'s' * (len(nodes) > 1)} {some(nodes, 8)}"] if nodes else []
    return " and ".join(agents + ["the controller"] * (CONTROLLER in endpoints))
