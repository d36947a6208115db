"""Holding a place on this node's fibres for a demand that waits while room is made."""

from collections.abc import Iterator
from dataclasses import dataclass

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import FibreBook, HeldBlock
from lambdaplane.network.admission import own_fault
from lambdaplane.network.book import claim_of
from lambdaplane.network.channels import clash
from lambdaplane.protocols.messages import Body, Done, Hold, Refused
from lambdaplane.protocols.port import Port


@dataclass(eq=False)
class Holds:
    """Carries out `Hold` and `Release`. The books end a hold when its lightpath reserves the fibre."""

    _books: Books
    _port: Port
    _sharing_threshold: float

    def hold(self, request: Hold) -> Body:
        """Keep all but the place's own lightpath and the movers off it, unless another is there already."""
        place, books = request.place, self._books
        if fault := books.grid.rate_fault(place.gbps) or own_fault(
            place, books.router, books.switch.wavelengths, self._sharing_threshold, "traffic"
        ):
            return Refused("invalid", fault)
        blocks = list(self._blocks(request))
        for fibre, held in blocks:
            for lsp in filter(None, map(books.lsps.get, fibre.holders(held.first, held.width))):
                if lsp.path.name not in held.exempt and clash(lsp.claim, held.claim):
                    return Refused("overtaken", f"{lsp.path.name} is in the way")
        self.release(place.id)
        for fibre, held in blocks:
            fibre.held[place.id] = held
            self._port.schedule(self._port.now + request.seconds, self._expire, (fibre, place.id, held))
        return Done()

    def release(self, name: str) -> Body:
        """End a lightpath's hold, if it has one."""
        for fibre in (*self._books.incoming.values(), *self._books.outgoing.values()):
            fibre.held.pop(name, None)
        return Done()

    def _blocks(self, request: Hold) -> Iterator[tuple[FibreBook, HeldBlock]]:
        place, books = request.place, self._books
        assert place.working
        route_of, exempt = books.router.named_route, frozenset((place.id, *request.movers))
        for leg, claim in (
            (place.working, None),
            (place.backup, claim_of(place, route_of(place.working.path))),
        ):
            if leg and books.node in (nodes := route_of(leg.path).nodes):
                hop, padded = nodes.index(books.node), (None, *nodes, None)
                for fibre in books.fibres(padded[hop], padded[hop + 2]):
                    yield fibre, HeldBlock(leg.wavelength, leg.width, claim, exempt)

    @staticmethod
    def _expire(hold: tuple[FibreBook, str, HeldBlock]) -> None:
        fibre, name, held = hold
        if fibre.held.get(name) is held:
            del fibre.held[name]
