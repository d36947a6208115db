"""What an ingress tells the controller unasked."""

from collections.abc import Callable

from lambdaplane.protocols.addresses import CONTROLLER
from lambdaplane.protocols.messages import Arrived, Departed
from lambdaplane.protocols.requests import OnReply, Requests
from lambdaplane.scenarios import schema

_PATIENCE = 4  # Provisioning must not wait long for a controller that is down.


class Notices:
    """Tells the controller of arrivals and departures, but only of those that its triggers use."""

    #: Under PCEP, takes the notice of a demand that was served. A departure then needs none.
    by_report: Callable[[Arrived], None] | None = None

    def __init__(self, requests: Requests, consolidation: schema.Consolidation, extends: bool) -> None:
        self._requests = requests
        triggers = consolidation.triggers
        self._tells_usage = consolidation.watches_usage or extends
        self._tells_arrivals = self._tells_usage or "arrivals" in triggers
        self._tells_blocking = "blocking" in triggers
        #: Whether a blocked demand waits for a consolidation, and is then tried again.
        self.retries = self._tells_blocking and consolidation.retry_blocked

    def arrived(self, notice: Arrived, on_reply: OnReply | None = None, *, placed: bool = False) -> None:
        """A demand was served or blocked. If it was `placed`, the controller keeps its place until told."""
        if self.by_report and notice.lightpath.working:
            if self._tells_arrivals or placed:
                self.by_report(notice)
        elif self._tells_arrivals or placed or (notice.blocked and self._tells_blocking):
            self._requests.request(CONTROLLER, notice, on_reply, patience=_PATIENCE)

    def gave_up(self, name: str) -> None:
        """A demand that room was made for has ended without a lightpath."""
        self._requests.request(CONTROLLER, Departed(name), patience=_PATIENCE)

    def departed(self, name: str) -> None:
        """A lightpath is gone."""
        if self._tells_usage and not self.by_report:
            self._requests.request(CONTROLLER, Departed(name), patience=_PATIENCE)
