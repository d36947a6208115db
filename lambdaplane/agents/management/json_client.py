"""Reporting to the controller, and asking it for routes, by management messages."""

from msgspec.structs import replace

from lambdaplane.agents.management.client import ControllerClient, cause_of
from lambdaplane.agents.management.report import Reporter
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.messages import Body, Changes, Compute, Computed, Done, Envelope, Refused
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.origins import on_behalf
from lambdaplane.protocols.requests import Requests
from lambdaplane.scenarios import schema

_OUT_OF_STEP = Refused("unknown")


class JsonClient(ControllerClient):
    """Has one `Changes` under way at a time, so that they arrive in order."""

    def __init__(
        self, reporter: Reporter, requests: Requests, scheduler: Scheduler, settings: schema.Controller
    ) -> None:
        super().__init__(reporter, scheduler, settings)
        self._requests = requests
        self._number = 0
        self._full = True
        self._under_way = False
        self._synchronising: list[Envelope] = []

    def start(self) -> None:
        """Report everything."""
        self._begin_anew()
        self._full = True
        self._flush()

    def synchronise(self, request: Envelope, *, full: bool) -> None:
        """Answer once the controller has every change."""
        self._synchronising.append(request)
        if full or self._lost:
            self.start()
        else:
            self._flush()

    def _flush(self) -> None:
        if self._under_way or self._lost:
            return
        changes, links = list(self._changes()), self._links_changed()
        if not changes and not links:
            while self._synchronising:
                self._requests.reply(self._synchronising.pop(), Done())
            return
        report = replace(
            self._reporter.links(), lightpaths=tuple(after for _, _, after, _ in changes if after)
        )
        gone = tuple(name for name, _, after, _ in changes if after is None)
        self._number += 1
        full, self._full, self._under_way = self._full, False, True
        cause = Cause.SYNCHRONISATION if full else cause_of(*changes[0][1:3]) if changes else Cause.LINK_STATE
        body, origins = (
            Changes(report, gone, full, self._number, cause),
            links.union(*(it[3] for it in changes)),
        )
        on_behalf(self._port, origins, self._requests.request, CONTROLLER, body, self._on_reply)

    def _on_reply(self, reply: Body | None) -> None:
        self._under_way = False
        if isinstance(reply, Done):
            self._flush()
        elif reply == _OUT_OF_STEP:
            self.start()
        else:
            self._lose()
            self._probe_later(self._number)

    def _probe_later(self, number: int) -> None:
        self._port.schedule(self._port.now + self._settings.reconnect, self._probe, number)

    def _probe(self, number: int) -> None:
        """Try the controller once, with an empty `Changes` that is out of step."""

        def on_reply(reply: Body | None) -> None:
            if reply != _OUT_OF_STEP:
                self._probe_later(number)
            elif self._lost:
                self.start()

        if self._lost and number == self._number:
            probe = Changes(self._reporter.links(), cause=Cause.SYNCHRONISATION)
            self._requests.request(CONTROLLER, probe, on_reply, patience=1)

    def _ask(self, number: int, request: Compute) -> None:
        def on_reply(reply: Body | None) -> None:
            self._answer(number, reply if isinstance(reply, Computed) else None)

        self._requests.request(CONTROLLER, request, on_reply)
