"""The lower parts of an agent work alone, with nothing above them."""

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.delivery.reliable import Delivery
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.network.routes import Router
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Scenario, Signalling
from lambdaplane.wire.labels import PLAIN
from lambdaplane.wire.rsvp.messages import (
    LSP_FAILED,
    LSP_RECOVERED,
    LspKey,
    Notify,
    Packet,
    Path,
    PathTear,
    Role,
)
from tests.turns import Turn


class Port(Turn):
    def __init__(self):
        self.now, self.sent, self.timers = 0.0, [], []

    def signal(self, receiver, packet, cause, delay=0.0):
        self.sent.append(self.now + delay)

    def schedule(self, time, action, argument):
        self.timers.append((time, action, argument))

    def observe(self, observation):
        pass


def test_delivery_repeats_a_message_and_then_gives_it_up():
    port, given_up, message = Port(), [], PathTear(LspKey(0, 1, 1, 1))
    delivery = Delivery(Scheduler(port), 7, [1], Signalling(), PLAIN)
    delivery.on_undelivered = given_up.append
    delivery.send(1, message)
    for time, action, argument in port.timers:
        port.now = time
        action(argument)
    assert (port.sent, port.now, given_up) == ([0, 0.5, 1.5], 3.5, [message])


def test_an_acknowledgement_from_before_a_restart_does_not_stop_the_repeats():
    port = Port()
    delivery = Delivery(Scheduler(port), 7, [1], Signalling(), PLAIN)
    identifier = delivery.send(1, PathTear(LspKey(0, 1, 1, 1)))
    for epoch, sent in ((6, [0, 0.5]), (7, [0, 0.5])):
        delivery.take_acks(((epoch, identifier),))
        port.now, action, argument = port.timers[-1]
        action(argument)
        assert port.sent == sent


def test_a_notify_that_was_overtaken_changes_nothing():
    port, topology = Port(), Topology.from_links([Link("A", "B", 1, 0), Link("B", "C", 1, 0)])
    router = Router(topology, 1, 1, "km")
    books = Books(0, router, Switch(4, port.observe), Scheduler(port), 1.0)
    database = LinkStateDatabase(books, router, port, Scenario())
    database.on_failures_changed = lambda: None

    def is_down_after(error, epoch, identifier):
        notify = Notify(1, error, (), 2)
        database.on_notify(notify, Packet(notify, epoch, identifier))
        return bool(database.down)

    assert is_down_after(LSP_FAILED, 7, 24)
    assert is_down_after(LSP_RECOVERED, 7, 16) and is_down_after(LSP_RECOVERED, 7, 24)
    assert not is_down_after(LSP_RECOVERED, 8, 8)  # Its sender has restarted, and counts anew.
    assert not is_down_after(LSP_FAILED, 7, 32)


def test_the_books_prune_a_label_set_to_what_both_fibres_have_free():
    port, topology = Port(), Topology.from_links([Link("A", "B", 1, 0), Link("B", "C", 1, 0)])
    books = Books(1, Router(topology, 1, 1, "km"), Switch(4, port.observe), Scheduler(port), 1.0)

    def lsp(route):
        return books.describe(
            Path(LspKey(route[0], route[-1], 1, 1), route, route.index(1), 15, Role.UNPROTECTED, "d", 30)
        )

    books.reserve(lsp((0, 1)), 0)
    books.reserve(lsp((1, 2)), 2)
    assert (books.usable(lsp((0, 1, 2)), 15), books.usable(lsp((2, 1, 0)), 15)) == (0b1010, 15)
