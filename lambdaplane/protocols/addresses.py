"""Who a management message is from or for."""

from urllib.parse import quote

CONTROLLER = "controller"
EVERYONE = "all"  # Every agent.


def node_address(name: str) -> str:
    """The address of a node's agent."""
    return f"node/{quote(name, safe='')}"


def client_address(name: str) -> str:
    """The address of anything else that sends commands, such as a trace player."""
    return f"client/{quote(name, safe='')}"
