"""Checks what decides a route's modulation, and gives a topology its GSNR where that is GNPy's to say."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache
from pathlib import Path

import msgspec

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.files.text import read_text
from lambdaplane.network.grid import Grid
from lambdaplane.network.optics import SLOT_GHZ, Gsnr, LitBand, Modulation, Optics
from lambdaplane.network.ranges import on_lanes
from lambdaplane.network.state import State
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.gsnr import GnpyNetwork, optics_of


def check_reach(settings: Network) -> None:
    """Refuse keys that contradict each other."""
    if settings.reach == "gnpy" and settings.grid == "fixed":
        raise InputError("network.reach is 'gnpy', which needs network.grid = 'flexible'")
    if settings.modulations == ():
        raise InputError("network.modulations is empty; leave it unset for the default table")
    if fault := modulation_fault(settings.modulations or (), by_gsnr=settings.reach == "gnpy"):
        raise InputError(f"network.modulations: {fault}")
    if settings.noise == "actual" and settings.reach != "gnpy":
        raise InputError("network.noise is 'actual', which needs network.reach = 'gnpy'")
    if not settings.coupling:
        return
    if settings.grid == "fixed" or settings.lanes == 1:
        raise InputError("network.coupling needs network.grid = 'flexible', and network.lanes of 2 or more")
    if not settings.modulations or any(it.crosstalk is None for it in settings.modulations):
        raise InputError(
            "network.coupling needs network.modulations, each with the `crosstalk` that it bears"
        )


def modulation_fault(modulations: Iterable[Modulation], *, by_gsnr: bool) -> str | None:
    """What is wrong with a table. A limit of the other kind alone must not pass for no limit."""
    names: Counter[str] = Counter()
    for it in modulations:
        names[it.name] += 1
        if names[it.name] > 1:
            return f"two are called {quoted(it.name)}"
        if by_gsnr and it.gsnr is None:
            return f"{quoted(it.name)} needs `gsnr`, as reach comes from GNPy"
        if not by_gsnr and it.gsnr is not None and it.reach is None:
            return f"{quoted(it.name)} has `gsnr` and no `reach`, but reach does not come from GNPy"
    return None


def gsnr_fault(gsnr: Gsnr, links: Iterable[Link]) -> str | None:
    """What is wrong with a stored table, which must have each fibre of the links once."""
    counts = Counter((it.source, it.target) for it in gsnr.fibres)
    counts.subtract(ends for link in links for ends in ((link.a, link.b), (link.b, link.a)))
    for (source, target), surplus in counts.items():
        if surplus:
            cause = "a GSNR too many" if surplus > 0 else "no GSNR"
            return f"the fibre from {quoted(source)} to {quoted(target)} has {cause}"
    count = len(gsnr.frequencies)
    if count and (not gsnr.spacing or [*gsnr.frequencies] != sorted({*gsnr.frequencies})):
        return "`frequencies` must rise, and come with a `spacing`"
    if any(len(samples) != count for it in gsnr.types for samples in (it.alpha, it.beta2, it.gamma)):
        return "each of `types` needs a value for each of `frequencies`"
    for it in gsnr.fibres:
        fits = all(spans.type < len(gsnr.types) and len(spans.power) == count for spans in it.spans)
        if not fits or len(it.ase) != count or len(it.bands) != len(gsnr.bands):
            fibre = f"the fibre from {quoted(it.source)} to {quoted(it.target)}"
            return f"the figures of {fibre} do not match `bands`, `frequencies` and `types`"
    return None


def budget_fault(state: State) -> str | None:
    """What a stored state lacks, for rule 7 to be judged."""
    if state.noise == "actual" and not (state.grid == "flexible" and state.gsnr and state.gsnr.frequencies):
        return "`noise` is 'actual', which needs the flexible grid and a `gsnr` with `frequencies`"
    if state.coupling and (state.grid == "fixed" or any(it.crosstalk is None for it in state.modulations)):
        return "`coupling` needs the flexible grid, and a `crosstalk` for each modulation"
    bands = [it for it in state.ranges if it.lane == 0]
    alike = state.ranges == on_lanes(bands, len(state.ranges) // max(1, len(bands)))
    if state.spectrum.has_budgets and not alike:
        return "`noise` and `coupling` need `ranges` that give each lane the same bands"
    return None


def lit_bands(settings: Network) -> tuple[LitBand, ...]:
    """What GNPy is to light. With no band, it lights the equipment's reference channels."""
    if not settings.bands and settings.noise == "full":
        return ()
    spans = [(it.band, it.start, it.slots) for it in settings.ranges if it.lane == 0]
    spans = spans or [("C", Grid("flexible").centre(0, 0), settings.slots)]
    return tuple(LitBand(name, low, round(low + slots * SLOT_GHZ / 1e3, 6)) for name, low, slots in spans)


def optics_for(
    topology: Topology, draft: Draft, names: Mapping[str, str], settings: Network
) -> Optics | None:
    """The optics that the file holds, or else GNPy's. `names` are the nodes' by their keys in the file."""
    if settings.reach != "gnpy":
        return None
    bands, actual = lit_bands(settings), settings.noise == "actual"
    if stored := draft.optics:
        if (bands and bands != stored.gsnr.bands) or (actual and not stored.gsnr.frequencies):
            raise InputError(
                "its optics were made for other network.bands, network.slots or network.noise; "
                "delete `optics` to have GNPy work them out again"
            )
        if fault := gsnr_fault(stored.gsnr, topology.links):
            raise InputError(f"optics: {fault}; delete `optics` to have GNPy work them out again")
        if not (stored.modes or settings.modulations):
            raise InputError("its optics have no modes, so network.modulations must list some")
        if fault := modulation_fault(stored.modes, by_gsnr=True):
            raise InputError(f"optics.modes: {fault}")
        if settings.equipment:
            draft.warn("network.equipment has no effect, as the file holds each fibre's GSNR under `optics`")
        return stored
    if draft.format == "GNPy workbook":
        draft.warn(
            "of a workbook only the lengths count; for its spans and amplifiers, have GNPy convert it to JSON"
        )
    own = draft.gnpy and GnpyNetwork(draft.gnpy, {name: key for key, name in names.items()})
    network = msgspec.json.encode([[(link.a, link.b, link.km, 0) for link in topology.links], own or None])
    equipment = Path(settings.equipment) if settings.equipment else None
    optics, warnings = _optics(
        network, equipment, equipment and read_text(equipment), not settings.modulations, bands, actual
    )
    draft.warnings += warnings
    return optics


@lru_cache(maxsize=4)  # A design takes seconds, and a sweep loads its topology for every setting.
def _optics(
    network: bytes,
    equipment: Path | None,
    _content: str | None,
    modes: bool,
    bands: tuple[LitBand, ...],
    actual: bool,
) -> tuple[Optics, list[str]]:
    links, own = msgspec.json.decode(network)
    topology = Topology.from_links(Link(*link) for link in links)
    warnings: list[str] = []
    return optics_of(
        topology,
        own and GnpyNetwork(*own),
        equipment,
        modes=modes,
        bands=bands,
        actual=actual,
        warn=warnings.append,
    ), warnings
