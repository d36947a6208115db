"""Who a management message is from or for."""

from urllib.parse import quote, unquote

CONTROLLER = "controller"
EVERYONE = "all"  # Every agent.


def node_address(name: str) -> str:
    """The address of a node's agent."""
    return f"node/{quote(name, safe='')}"


def name_of(address: str) -> str:
    """A node's name, or else a word in brackets, as results give an address."""
    kind, _, name = address.partition("/")
    return unquote(name) if kind == "node" else f"({kind})"


def client_address(name: str) -> str:
    """The address of anything else that sends commands, such as a trace player."""
    return f"client/{quote(name, safe='')}"
