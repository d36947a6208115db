"""Hop-by-hop signalling as one layer, with what it offers above and below."""

from collections.abc import Callable
from random import Random

from msgspec.structs import replace

from lambdaplane.agents.books.books import Assign, Books
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.delivery.neighbours import Neighbours
from lambdaplane.agents.delivery.reception import Handler, Reception
from lambdaplane.agents.delivery.reliable import Delivery
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.activation import Activation
from lambdaplane.agents.signalling.recovery import Recovery
from lambdaplane.agents.signalling.reservation import Reservation
from lambdaplane.agents.signalling.restart import Restart
from lambdaplane.agents.signalling.sender import IngressListener, Sender, slot_widths
from lambdaplane.agents.signalling.soft_state import SoftState
from lambdaplane.agents.signalling.teardown import Removal
from lambdaplane.agents.signalling.timers import LspTimers
from lambdaplane.protocols.observations import Cause
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.rsvp.messages import (
    LSP_FAILED,
    LSP_RECOVERED,
    NO_ROUTE,
    SWITCHOVER,
    Hello,
    Notify,
    Packet,
    Path,
    PathErr,
    PathTear,
    RecoveryPath,
    Resv,
    ResvErr,
    ResvTear,
    Role,
    Srefresh,
)


class SignallingLayer:
    """One node's RSVP-TE. It builds delivery and the parts of this folder, each over the ones before it."""

    def __init__(
        self,
        books: Books,
        assign: Assign,
        on_link_news: Callable[[Notify, Packet], None],
        scheduler: Scheduler,
        scenario: Scenario,
        epoch: int,
        random: Random,
    ) -> None:
        port, settings = scheduler.port, scenario.signalling
        self.node, self.scheduler = books.node, scheduler
        self.refresh = round(settings.refresh, 3)  # As TIME_VALUES carries it.
        self.timers = timers = LspTimers(port)
        self._lsps, self._on_link_news = books.lsps, on_link_news
        self._switching = scenario.delays.switching

        space = label_space(scenario.network)
        self.delivery = delivery = Delivery(scheduler, epoch, books.links, settings, space)
        self.neighbours = neighbours = Neighbours(
            self, port, epoch, books.links, settings, scenario.recovery, random
        )
        self._sender = sender = Sender(books.node, delivery, scheduler)
        self._activation = activation = Activation(books, sender, scheduler, self.refresh, self._switching)
        self.recovery = recovery = Recovery(books, activation, delivery)
        hop = books, delivery, neighbours, sender, scheduler
        self._teardown = teardown = Removal(*hop, activation, recovery, timers, settings)
        self._soft_state = soft_state = SoftState(*hop, teardown, timers, settings, random)
        reservation = Reservation(*hop, activation, recovery, teardown, soft_state, assign)
        self._restart = restart = Restart(*hop, recovery, reservation, scenario)

        # For the ingress.
        self.admit, self.advance = reservation.admit, activation.advance
        self.tear_down, self.delete = teardown.tear_down, teardown.delete
        # For the layer below.
        delivery.on_undelivered = teardown.undelivered
        self.on_restarted, self.on_noticed = restart.help_recover, restart.on_noticed
        self.on_back, self.on_gone = soft_state.resume, teardown.abandon
        handlers: dict[type, Handler] = {
            Path: reservation.on_path,
            Resv: reservation.on_resv,
            PathErr: teardown.on_path_err,
            ResvErr: teardown.on_resv_err,
            PathTear: teardown.on_path_tear,
            ResvTear: teardown.on_resv_tear,
            Srefresh: soft_state.on_srefresh,
            Hello: neighbours.on_hello,
            RecoveryPath: restart.on_recovery_path,
            Notify: self._on_notify,
        }
        self.reception = Reception(
            books.node,
            books.topology,
            scenario,
            scheduler,
            delivery,
            neighbours,
            handlers,
            soft_state.on_nacks,
        )

    def attach(self, ingress: IngressListener) -> None:
        """Say who hears of the LSPs that start at this node."""
        self._sender.ingress = ingress

    def start(self, *, restarted: bool) -> None:
        """Start Hello and summary refresh and, after a restart, recovery."""
        self.neighbours.start()
        self._soft_state.start()
        if restarted:
            self._restart.begin()

    def on_light(self, neighbour: int, *, up: bool) -> None:
        """Tell the ingress of each LSP on a link that it was cut or repaired."""
        self.scheduler.cause = Cause.RECOVERY
        crossing = [lsp for lsp in self._lsps.values() if lsp.downstream == neighbour]
        self._sender.notify(crossing, LSP_RECOVERED if up else LSP_FAILED, neighbour)

    def on_power(self, neighbour: int, *, up: bool) -> None:
        """A neighbour has failed, or is repaired. The LSPs through it are kept, like those on a cut link.

        Its ingress cannot stand a backup down beyond it, and may be that very node. So this node does.
        """
        self.scheduler.cause = Cause.RECOVERY
        self.neighbours.on_power(neighbour, up=up)
        for lsp in () if up else [lsp for lsp in self._lsps.values() if lsp.label is not None]:
            if lsp.upstream == neighbour and lsp.path.role is Role.ACTIVE:
                self.advance(lsp)
            self._activation.answer_for_failed(lsp)
        self._restart.resume_beyond_failed()
        self._sender.ingress.resume_legs()

    def ask_to_select(self, working: Lsp, *, backup: bool) -> None:
        """Ask an egress to take the traffic from the backup, or from the working leg (RFC 4872 §6.2, §12)."""
        news = SWITCHOVER if backup else LSP_RECOVERED
        notify = Notify(self.node, news, (working.key,), None, True, slot_widths([working]))
        self.delivery.send(working.key.egress, notify)

    def _on_notify(self, sender: int, notify: Notify, packet: Packet) -> None:
        if notify.to_egress and notify.error == NO_ROUTE:
            self._teardown.release_from_egress(notify.keys)
        elif notify.to_egress:  # The ingress is switching over or reverting, and waits for this answer.
            delay = self._switching if notify.error == SWITCHOVER else 0.0
            self.delivery.send(sender, replace(notify, node=self.node, toward=None, to_egress=False), delay)
        elif notify.toward is not None:
            self._on_link_news(notify, packet)
        else:
            self._sender.ingress.on_notify(notify)
