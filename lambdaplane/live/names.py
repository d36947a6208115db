"""The names of hosts, clients and seats."""

import secrets
import string
from collections.abc import Iterable
from urllib.parse import unquote

from lambdaplane.files.names import quoted, some
from lambdaplane.management.addresses import CONTROLLER, client_address


def fresh_address() -> str:
    """An address of one's own. It is as long as that of `run`'s player, so that byte counts agree."""
    return client_address("".join(secrets.choice(string.ascii_letters + string.digits) for _ in "player"))


def spoken(seats: Iterable[str]) -> str:
    """Seats, as a message names them: "the agents 'A', 'B' and the controller"."""
    seats = list(seats)
    nodes = [quoted(unquote(seat.removeprefix("node/"))) for seat in seats if seat != CONTROLLER]
    agents = [f"the agent{'s' * (len(nodes) > 1)} {some(nodes, 8)}"] if nodes else []
    return " and ".join(agents + ["the controller"] * (CONTROLLER in seats))
