"""Whether legs that somebody else has chosen may be made, by the same logic as chooses our own."""

from lambdaplane.network.book import Book
from lambdaplane.network.plan import Keep
from lambdaplane.network.reliability import needs_backup
from lambdaplane.network.routes import Router, is_reliable
from lambdaplane.network.state import Leg, Lightpath, State


def own_fault(
    lightpath: Lightpath, router: Router, slots: int, threshold: float, keep: Keep = "protection"
) -> str | None:
    """The first rule that a lightpath breaks even when it is alone. `keep` says which legs it may lack."""
    name, working, backup = lightpath.id, lightpath.working, lightpath.backup
    if working is None:
        return None if keep == "nothing" and backup is None else f"rule 1: {name} has no working leg"
    for role, leg in ("working", working), ("backup", backup):
        if leg and (fault := _leg_fault(lightpath, leg, router, slots)):
            return f"{fault[0]}: the {role} leg of {name} {fault[1]}"
    route = router.named_route(working.path)
    if backup is None:
        lacking = keep == "protection" and needs_backup(lightpath, route.risk)
        return f"protection: {name} has no backup, and needs one" if lacking else None
    other = router.named_route(backup.path)
    if lightpath.protection == "none":
        return f"protection: {name} is unprotected but has a backup"
    if route.risks & other.risks:
        return f"rule 3: the legs of {name} have a risk in common"
    if not is_reliable(lightpath, route, other, backup.width, threshold):
        return f"rule 6: {name} is less available than it must be"
    return None


def is_settled(state: State, router: Router) -> bool:
    """Whether a state's lightpaths could all be admitted, one after the other."""
    book = Book(router, state.wavelengths, state.sharing_threshold)
    for lightpath in state.lightpaths:
        if lightpath.id in book.lightpaths or own_fault(
            lightpath, router, book.slots, book.sharing_threshold
        ):
            return False
        if not all(map(book.admits, book.holdings(lightpath))):
            return False
        book.put(lightpath)
    return True


def _leg_fault(lightpath: Lightpath, leg: Leg, router: Router, slots: int) -> tuple[str, str] | None:
    if not router.topology.has_path(leg.path):
        return "rule 1", "has a loop, or a hop with no link"
    if (leg.path[0], leg.path[-1]) != (lightpath.source, lightpath.target):
        return "rule 1", f"does not run from {lightpath.source} to {lightpath.target}"
    if leg.wavelength < 0 or not router.grid.positions(slots, leg.width) >> leg.wavelength & 1:
        return "rule 1", f"lies outside 0 to {slots - 1}, or in two ranges"
    if not router.grid.flexible:
        return None if leg.width == 1 else ("rule 1", f"is {leg.width} slots wide, and the grid is fixed")
    if lightpath.gbps is None:
        return "width", "has no bit rate to carry"
    fit = router.grid.fits(router.named_route(leg.path), lightpath.gbps).get(leg.modulation)
    if fit is None or not fit.slots >> leg.wavelength & 1:
        return "reach", f"is beyond the reach of {leg.modulation}"
    return ("width", f"needs {fit.width} slots") if leg.width < fit.width else None
