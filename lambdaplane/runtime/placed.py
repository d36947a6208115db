"""What `ideal` keeps of a lightpath, beside its channels."""

from msgspec import Struct

from lambdaplane.network.routes import Route, Router
from lambdaplane.network.state import Lightpath


class Placed(Struct, gc=False):
    """A lightpath, and the routes of its legs."""

    lightpath: Lightpath
    working: Route | None
    backup: Route | None
    order: int  # Of arrival.
    moves: int = 0

    @classmethod
    def of(cls, lightpath: Lightpath, router: Router, order: int, moves: int = 0) -> "Placed":
        """Look a lightpath's routes up."""
        working, backup = lightpath.working, lightpath.backup
        route = router.named_route(working.path) if working else None
        return cls(lightpath, route, router.named_route(backup.path) if backup else None, order, moves)
