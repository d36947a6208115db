"""Keeping the place that a plan makes, until the demand that waits has taken it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from lambdaplane.controller.computation import Computation
from lambdaplane.controller.requester import Procedure, Requester
from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.addresses import node_address
from lambdaplane.protocols.messages import Hold, Refused, Release
from lambdaplane.protocols.observations import Counted
from lambdaplane.protocols.port import Port
from lambdaplane.protocols.requests import Requests


@dataclass(eq=False)
class KeptPlaces:
    """Keeps a place by a promise where the controller computes routes, and otherwise has nodes hold it."""

    _requester: Requester
    _requests: Requests
    _computation: Computation | None
    _port: Port
    _lifetime: float
    _kept: dict[str, Lightpath] = field(default_factory=dict)

    def spoken_for(self, *, promises: bool) -> tuple[Lightpath, ...]:
        """The places that are kept and, with `promises`, the routes of set-ups that are under way."""
        promised = self._computation.promised.values() if promises and self._computation else ()
        return tuple({place.id: place for place in (*promised, *self._kept.values())}.values())

    def keep(self, place: Lightpath, movers: Iterable[str]) -> Procedure[bool]:
        """Keep all but the `movers` off a place. That fails if another lightpath has got there first."""
        hold = Hold(place, self._lifetime, tuple(dict.fromkeys(movers)))
        self._kept[place.id] = place
        self._port.schedule(self._port.now + self._lifetime, self._expire, place)
        if self._computation:
            kept = self._computation.keep(place, hold.movers)
        else:
            answers = yield from self._requester.ask([(node, hold) for node in _keepers(place)])
            kept = not any(isinstance(answer, Refused) for answer in answers)
        if not kept:
            self._port.observe(Counted("place-overtaken"))
            yield from self.withdraw(place)
        return kept

    def withdraw(self, place: Lightpath) -> Procedure[None]:
        """Let go of a place that could not be cleared, and wait until the nodes have."""
        yield from self._requester.ask([(node, Release(place.id)) for node in self._let_go(place)])

    def end(self, name: str, served: Lightpath | None = None) -> None:
        """A demand waits no longer. If it has taken its place, the nodes have let go by themselves."""
        place = self._kept.pop(name, None)
        if place and place != served:
            self._port.observe(Counted("place-given-up"))
            for node in self._let_go(place):
                self._requests.request(node_address(node), Release(name))

    def _let_go(self, place: Lightpath) -> list[str]:
        """Return the nodes that must be told."""
        self._kept.pop(place.id, None)
        if self._computation is None:
            return _keepers(place)
        if self._computation.promised.get((place.source, place.id)) is place:
            self._computation.withdraw(place.source, place.id)
        return []

    def _expire(self, place: Lightpath) -> None:
        if self._kept.get(place.id) is place:
            self._port.observe(Counted("place-expired"))
            del self._kept[place.id]


def _keepers(place: Lightpath) -> list[str]:
    """Every other node of each leg. That is enough, since both ends of a fibre must admit an LSP."""
    return list({node: None for leg in (place.working, place.backup) if leg for node in leg.path[1::2]})
