"""The path computation client (RFC 8231): an agent's end of PCEP."""

from functools import partial

from lambdaplane.agents.management.client import ControllerClient, cause_of
from lambdaplane.agents.management.report import Reporter
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.messages import Arrived, Body, Compute, LightpathReport, Moved, Refused
from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.origins import on_behalf
from lambdaplane.protocols.pcep.session import Session, Terms
from lambdaplane.protocols.pcep.translation import DELEGATED, Translation, tunnel_of, working_plsp
from lambdaplane.protocols.requests import Requests
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.decoding import ProtocolError
from lambdaplane.wire.pcep.segments import CONNECTIONS, NO_CONNECTION


class Pcc(ControllerClient):
    """Holds a session with the PCE, and opens another whenever that ends. Its lightpaths outlast them all.

    It delegates a lightpath except while it restores or repairs it, or once the PCE has given it back.
    """

    def __init__(
        self,
        reporter: Reporter,
        requests: Requests,
        translation: Translation,
        channel: Channel,
        scheduler: Scheduler,
        scenario: Scenario,
        epoch: int,
    ) -> None:
        super().__init__(reporter, scheduler, scenario.controller)
        self._requests = requests
        self._translation = translation
        self._channel = channel
        self._terms = Terms(scenario.controller.keepalive, scenario.signalling.enterprise)
        self._session = self._new_session(epoch)
        self._arrivals: dict[str, Arrived] = {}
        #: The lightpaths whose delegation the PCE has returned in this session.
        self._returned: set[str] = set()
        #: The updates that have ended in this turn: their lightpaths, SRP-IDs and outcomes.
        self._ended: list[tuple[str, int, Body]] = []
        reporter.ingress.notices.by_report = self.arrived

    def start(self) -> None:
        """Open the first session."""
        self._session.stream.connect()

    @property
    def busy(self) -> bool:
        """Whether a message or SYN is unacknowledged. Trying a PCE that is lost counts as periodic."""
        session = self._session
        return bool(session.stream.pending) and (session.stream.heard or not self._lost)

    @property
    def opening(self) -> bool:
        """Whether the two ends have yet to accept each other's Open."""
        return not self._session.up

    def arrived(self, notice: Arrived) -> None:
        """Say in a lightpath's first report that it counts towards the triggers."""
        if not self._lost:
            self._arrivals[notice.lightpath.id] = notice
            self.touch(notice.lightpath.id)

    def receive(self, sender: int, payload: bytes) -> None:
        """Take in a segment. A reset of no connection says that the PCE has no session with this node."""
        segment, stream = self._channel.read(payload), self._session.stream
        if segment is None or sender != self._channel.there:
            return
        if stream.open and segment.connection == stream.connection:
            stream.receive(segment)
        elif segment.connection == NO_CONNECTION:
            if self._session.up or not (stream.open and stream.heard):
                self._session.close()
                self._connect(self._session)
        else:
            self._channel.refuse(segment)

    # The session

    def on_up(self) -> None:
        """Synchronise (RFC 8231 §5.6), and then ask what has waited for that."""
        if not self._session.carries_lightpaths:  # Such a PCE is of no more use than one that is lost.
            if self._session.capability is pcep.Capability.STATEFUL:
                self._session.send(pcep.PCRpt((pcep.Lsp(0, None),)), Cause.SYNCHRONISATION)
            self._lose()
            return
        self._begin_anew()
        self._report(syncing=True)
        for number, (request, _) in self._asking.items():
            self._ask(number, request)

    def on_message(self, message: pcep.Message) -> Cause:
        """Act on a reply or an update."""
        if isinstance(message, pcep.PCRep):
            if asked := self._asking.get(number := message.responses[0].id):
                self._answer(number, self._translation.read_reply(asked[0], message))
            return Cause.SETUP
        if isinstance(message, pcep.PCUpd):
            self._update(message)
            return Cause.MIGRATION
        if not isinstance(message, pcep.PCErr):
            raise ProtocolError(pcep.UNKNOWN_MESSAGE)
        return Cause.MANAGEMENT

    def on_down(self, *, was_up: bool) -> None:
        """Open another session: at once after one that was up, and otherwise after a wait."""
        self._ended.clear()
        self._arrivals.clear()
        self._returned.clear()
        if was_up:
            self._port.observe(Counted("pcep-session-lost"))
        self._port.schedule(
            self._port.now + self._settings.reconnect * (not was_up), self._connect, self._session
        )
        self._lose()

    def _new_session(self, number: int) -> Session:
        connection = CONNECTIONS[number % len(CONNECTIONS)]
        return Session(self._channel, self, self._terms, connection, active=True)

    def _connect(self, ended: Session) -> None:
        if ended is self._session:
            self._session = self._new_session(CONNECTIONS.index(ended.stream.connection) + 1)
            self._session.stream.connect()

    # Requests and reports

    def _ask(self, number: int, request: Compute) -> None:
        if self._session.carries_lightpaths:
            self._session.send(self._translation.request(request, number), Cause.SETUP)

    def _flush(self) -> None:
        if self._session.carries_lightpaths:
            self._report(syncing=False)

    def _report(self, *, syncing: bool) -> None:
        send, translation = self._session.send, self._translation
        ended, self._ended = self._ended, []
        arrivals, self._arrivals = self._arrivals, {}
        for name, before, after, origins in self._changes():
            cause = Cause.SYNCHRONISATION if syncing else cause_of(before, after)
            delegated = after is not None and self._delegates(after)
            if after:
                srp, arrival = _claim_update(ended, name, after.version), arrivals.get(name)
                report = translation.report(
                    before, after, delegated=delegated, syncing=syncing, arrival=arrival, srp=srp
                )
                on_behalf(self._port, origins, send, report, cause)
            else:
                self._returned.discard(name)
            if before and (removal := translation.removal(before, after, delegated=delegated)):
                on_behalf(self._port, origins, send, removal, cause)
        for name, srp, outcome in ended:
            send(self._unchanged(name, srp, outcome), Cause.MIGRATION)
        if origins := self._links_changed():
            cause = Cause.SYNCHRONISATION if syncing else Cause.LINK_STATE
            on_behalf(self._port, origins, send, translation.node_report(self._reporter.links()), cause)

    # Updates

    def _delegates(self, entry: LightpathReport) -> bool:
        return entry.condition in DELEGATED and entry.lightpath.id not in self._returned

    def _update(self, update: pcep.PCUpd) -> None:
        first, session = update.lsps[0], self._session
        name = self._reporter.name_of(tunnel_of(first.plsp))
        if name is None or (entry := self._reporter.entry(name)) is None:
            session.send(pcep.PCErr(pcep.UNKNOWN_LSP, first.srp), Cause.MIGRATION)
            return
        end = partial(self._end_update, session, name, first.srp)
        if not all(lsp.delegated for lsp in update.lsps):  # It returns the delegation (RFC 8231 §5.7.3).
            self._returned.add(name)
            end(Moved(entry.version))
        elif name in self._returned:
            end(Refused("busy"))
        elif first.private:
            self._requests.relay(CONTROLLER, self._translation.read_update(name, entry.version, update), end)
        elif any(lsp.path for lsp in update.lsps):
            end(Refused("invalid", "the update has no vendor TLV"))
        else:  # It accepts the delegation (§5.7.1).
            end(Moved(entry.version))

    def _end_update(self, session: Session, name: str, srp: int, outcome: Body) -> None:
        if session.up:
            self._ended.append((name, srp, outcome))
            self.touch(name)

    def _unchanged(self, name: str, srp: int, outcome: Body) -> pcep.Message:
        """The answer to an update that no report of a change has answered."""
        entry = self._told.get(name)
        if entry is None or outcome == Refused("unknown"):
            return pcep.PCErr(pcep.UNKNOWN_LSP, srp)
        if not isinstance(outcome, Refused):
            refusal = None if _is_move(outcome, entry.version) else Refused("overtaken")
        elif outcome.reason == "busy":
            return pcep.PCErr(pcep.NOT_DELEGATED, srp, working_plsp(entry.version))
        else:
            refusal = outcome
        return self._translation.report(
            entry, entry, delegated=self._delegates(entry), srp=srp, refusal=refusal
        )


def _is_move(outcome: Body, version: int) -> bool:
    return isinstance(outcome, Moved) and outcome.version == version


def _claim_update(ended: list[tuple[str, int, Body]], name: str, version: int) -> int:
    """Take the update that brought a lightpath to a version off the list, and return its SRP-ID or 0."""
    for position, (moved, srp, outcome) in enumerate(ended):
        if moved == name and _is_move(outcome, version):
            del ended[position]
            return srp
    return 0
