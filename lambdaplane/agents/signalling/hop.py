"""What the procedures of signalling have in common."""

from dataclasses import dataclass

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.delivery.neighbours import Neighbours
from lambdaplane.agents.delivery.reliable import Delivery
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.sender import Sender


@dataclass(eq=False)
class HopProcedure:
    """A part of signalling that acts on this node's LSPs, and exchanges messages with its neighbours."""

    _books: Books
    _delivery: Delivery
    _neighbours: Neighbours
    _sender: Sender
    _scheduler: Scheduler

    def __post_init__(self) -> None:
        self._port = self._scheduler.port
