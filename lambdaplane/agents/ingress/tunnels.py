"""The table of an ingress's lightpaths, and the one procedure at a time that runs on each."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.ingress.notices import Notices
from lambdaplane.agents.ingress.tunnel import LAST_ID, Held, Procedure, Protecting, Tunnel
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.agents.signalling.layer import SignallingLayer
from lambdaplane.network.state import Demand
from lambdaplane.protocols.messages import Body, Condition, Outcome, Refused, Setup
from lambdaplane.protocols.observations import Cause, Changed, StepTag
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.requests import Requests


@dataclass(eq=False)
class Tunnels:
    """Opens, changes and closes tunnels, and keeps the switch's client ports in step."""

    _switch: Switch
    _signalling: SignallingLayer
    _requests: Requests
    _notices: Notices
    _scheduler: Scheduler
    _port: Port
    #: Called for a tunnel that has been woken and has no procedure.
    _review: Callable[[Tunnel], None]
    named: dict[str, Tunnel] = field(default_factory=dict)
    numbered: dict[int, Tunnel] = field(default_factory=dict)
    #: Those with signalling in progress.
    working_on: set[Tunnel] = field(default_factory=set)
    last_number: int = 0
    #: Called with a lightpath's name in each turn in which it may change.
    on_change: Callable[[str], None] | None = None

    def open(self, demand: Demand, order: int, number: int = 0) -> Tunnel:
        """Begin a lightpath's session."""
        while not number or number in self.numbered:
            number = self.last_number = self.last_number % LAST_ID + 1
        tunnel = self.named[demand.id] = self.numbered[number] = Tunnel(demand, order, number)
        return tunnel

    def run(
        self, tunnel: Tunnel, procedure: Procedure[None], activity: Condition | None, cause: Cause
    ) -> None:
        """Start a procedure on a tunnel that has none."""
        tunnel.procedure, tunnel.activity, tunnel.cause = procedure, activity, cause
        tunnel.deadline = None
        if activity != "recovering":  # That may have to wait for a neighbour which is down.
            self.working_on.add(tunnel)
        self.wake(tunnel)

    def commit(
        self,
        tunnel: Tunnel,
        working: Held | None,
        backup: Held | None,
        kind: Literal["arrival", "step", "repair"],
        step: StepTag | None = None,
    ) -> list[Lsp]:
        """Move the traffic to new legs, and only then release the old (RFC 3209 §2.5). Return the latter."""
        kept = [leg.lsp for leg in (working, backup) if leg]
        old = [leg.lsp for leg in (tunnel.working, tunnel.backup) if leg and leg.lsp not in kept]
        tunnel.building = [lsp for lsp in tunnel.building if lsp not in kept]
        tunnel.working, tunnel.backup, tunnel.established = working, backup, True
        tunnel.protecting, tunnel.backup_taken = Protecting.STANDBY, False
        self.configure(tunnel)
        self._port.observe(Changed(kind, tunnel.lightpath(), tunnel.order, step))
        for lsp in old:
            (self._signalling.delete if kind == "step" else self._signalling.tear_down)(lsp)
        return old

    def configure(self, tunnel: Tunnel) -> None:
        """Set a lightpath's client port to what the tunnel now is."""
        self._switch.ports[tunnel.demand.id] = tunnel.client_port()

    def is_pinned(self, tunnel: Tunnel) -> bool:
        """Whether an operator holds a lightpath still."""
        return tunnel.demand.id in self._switch.pinned

    def close(self, tunnel: Tunnel, kind: Literal["departure", "lost"]) -> None:
        """Release a lightpath, or give up setting it up."""
        name, recovery = tunnel.demand.id, self._signalling.recovery
        del self.named[name], self.numbered[tunnel.number]
        if self.on_change:
            self.on_change(name)
        if tunnel.established:
            del self._switch.ports[name]
            self._switch.pinned.discard(name)
            self._port.observe(Changed(kind, tunnel.lightpath(), tunnel.order))
            self._notices.departed(name)
        elif tunnel.place:
            self._notices.gave_up(name)
        self._stop(tunnel)
        for leg in (tunnel.working, tunnel.backup):
            if leg:
                self._signalling.delete(leg.lsp)
        if recovery.active:
            session = (self._signalling.node, tunnel.number)
            for key in [key for key in recovery.unclaimed if (key.ingress, key.tunnel) == session]:
                recovery.discard(key)

    def answer(self, tunnel: Tunnel, body: Body) -> None:
        """Answer the requests that wait for the tunnel's procedure."""
        for request in tunnel.requests:
            self._requests.reply(request, body)
        tunnel.requests.clear()

    def set_deadline(self, tunnel: Tunnel, wait: float | None) -> None:
        """Look at a tunnel again after `wait` seconds, in place of any earlier such wish."""
        tunnel.deadline = None if wait is None else self._port.now + wait
        if tunnel.deadline is not None:
            self._port.schedule(tunnel.deadline, self.wake, tunnel)
        if tunnel.procedure or tunnel.protecting in (Protecting.ACTIVATING, Protecting.REVERTING):
            self.working_on.add(tunnel)
        else:
            self.working_on.discard(tunnel)

    def wake(self, tunnel: Tunnel) -> None:
        """Take a tunnel as far as it can go now."""
        if self.numbered.get(tunnel.number) is not tunnel:
            return
        if self.on_change:
            self.on_change(tunnel.demand.id)
        if tunnel.procedure:
            self._scheduler.cause = tunnel.cause
            if next(tunnel.procedure, True) is None:
                return
            self._stop(tunnel)
            if tunnel.demand.id not in self.named:
                return
        self._review(tunnel)

    def describe(self, tunnel: Tunnel) -> None:
        """Put an established lightpath on record, for an observer that may have missed it."""
        self._port.observe(Changed("repair", tunnel.lightpath(), tunnel.order, None, tunnel.on_backup))

    def _stop(self, tunnel: Tunnel) -> None:
        tunnel.procedure = tunnel.activity = None
        self.working_on.discard(tunnel)
        for lsp in tunnel.building:
            self._signalling.tear_down(lsp)
        tunnel.building.clear()
        for request in tunnel.requests:
            cancelled = Outcome(reason="cancelled") if type(request.body) is Setup else Refused("unknown")
            self._requests.reply(request, cancelled)
        tunnel.requests.clear()
