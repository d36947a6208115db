"""Keeping the controller's picture current and asking it for routes, whichever protocol carries that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import count

from lambdaplane.agents.management.report import Reporter
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.inspection import SessionEntry
from lambdaplane.protocols.messages import Compute, Computed, LightpathReport, Report
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.origins import NOTHING, Origins, joined
from lambdaplane.scenarios import schema

OnComputed = Callable[[Computed | None], None]
#: A lightpath's name, what the controller was last told of it, what holds now, and what changed it.
Change = tuple[str, LightpathReport | None, LightpathReport | None, Origins]


class ControllerClient(ABC):
    """Notes what may have changed, and at the end of the turn has the differences sent."""

    def __init__(self, reporter: Reporter, scheduler: Scheduler, settings: schema.Controller) -> None:
        self._reporter = reporter
        self._scheduler = scheduler
        self._port = scheduler.port
        self._settings = settings
        self._told: dict[str, LightpathReport] = {}
        self._told_links: Report | None = None
        #: Should one of these set-ups fail, the controller is to hear of it, and can let go of its promise.
        self._promised: dict[str, LightpathReport] = {}
        #: The lightpaths that may have changed, and what may have changed each.
        self._touched: dict[str, Origins] = {}
        self._links_touched = NOTHING
        self._due = False
        #: The controller did not answer, so that nothing waits for it until it does.
        self._lost = False
        self._asking: dict[int, tuple[Compute, OnComputed]] = {}
        self._requests_made = count(1, 2)  # A pair of legs takes two ids.
        reporter.ingress.tunnels.on_change = reporter.neighbours.on_change = self.touch
        reporter.ingress.ask = self.compute

    @abstractmethod
    def start(self) -> None:
        """Make contact, and report everything."""

    @property
    def busy(self) -> bool:
        """Whether something is on its way that the agent's other parts do not know of."""
        return False

    @property
    def opening(self) -> bool:
        """Whether the two ends have yet to agree on a session."""
        return False

    def entry(self) -> SessionEntry:
        """The session, for an operator."""
        return SessionEntry(
            "controller",
            self._settings.protocol,
            "lost" if self._lost else "opening" if self.opening else "up",
            len(self._told),
        )

    def touch(self, name: str | None = None) -> None:
        """A lightpath may have changed or, without a name, the node's links."""
        if self._lost:
            return
        if name is None:
            self._links_touched = joined(self._links_touched, self._port.origins)
        else:
            self._touched[name] = joined(self._touched.get(name, NOTHING), self._port.origins)
        if not self._due:
            self._due = True
            self._scheduler.later(0.0, self._end_turn, None)

    def compute(self, request: Compute, version: int, on_reply: OnComputed) -> bool:
        """Ask for legs, unless the controller is lost. `on_reply` gets None if no answer comes in time."""
        if self._lost:
            return False
        name = request.demand.id
        self._touched.setdefault(name, self._port.origins)
        self._flush()  # The controller must first know what the lightpath has lost.
        self._promised[name] = LightpathReport(Lightpath.serving(request.demand, None, None), 0, version)
        number = next(self._requests_made) % (1 << 31)
        self._asking[number] = request, on_reply
        self._port.schedule(self._port.now + self._settings.timeout, self._answer, number)
        self._ask(number, request)
        return True

    @abstractmethod
    def _flush(self) -> None:
        """Send the changes, if that can be done now."""

    @abstractmethod
    def _ask(self, number: int, request: Compute) -> None:
        """Send a request, and see that `_answer` gets the reply."""

    def _answer(self, number: int, computed: Computed | None = None) -> None:
        if asked := self._asking.pop(number, None):
            request, on_reply = asked
            if computed and computed.reason:
                self._promised.pop(request.demand.id, None)
            on_reply(computed)

    def _lose(self) -> None:
        self._lost = True
        self._touched.clear()
        self._promised.clear()
        for number in list(self._asking):
            self._answer(number)

    def _begin_anew(self) -> None:
        self._lost, self._told, self._told_links = False, {}, None
        self._touched = dict.fromkeys(self._reporter.lightpaths(), self._port.origins)

    def _changes(self) -> Iterator[Change]:
        touched, self._touched = self._touched, {}
        for name, origins in touched.items():
            before, after = self._told.pop(name, None), self._reporter.entry(name)
            if after:
                self._told[name] = after
                self._promised.pop(name, None)
            elif name not in self._reporter.lightpaths():
                promised = self._promised.pop(name, None)
                before = before or promised
            if before and after and before.version >> 32 != after.version >> 32:  # The name has been reused.
                yield name, before, None, origins
                before = None
            if before != after:
                yield name, before, after, origins

    def _links_changed(self) -> Origins:
        """What has changed the node's links since they were last told of, or NOTHING."""
        told, self._told_links = self._told_links, self._reporter.links()
        origins, self._links_touched = self._links_touched or self._port.origins, NOTHING
        return NOTHING if self._told_links == told else origins

    def _end_turn(self, _: None) -> None:
        self._due = False
        self._flush()


def cause_of(before: LightpathReport | None, after: LightpathReport | None) -> Cause:
    """What the report of a change is counted under."""
    if after is None:
        return Cause.TEARDOWN if before and before.lightpath.working else Cause.SETUP
    if before is None:
        return Cause.SETUP
    return Cause.MIGRATION if after.moves > before.moves else Cause.RECOVERY
