"""Checks the bands, lanes and reserved slots of a scenario or a state against each other and its links."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise, zip_longest

from msgspec.structs import replace

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import counted, quoted, some
from lambdaplane.network.ranges import LOWEST_THZ, MAX_SLOTS, on_lanes
from lambdaplane.network.state import State
from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import BAND_STARTS, SLOT_THZ, Band, Extension, Network, Scenario

_ANCHOR = 193.1  # THz. Labels count from here (RFC 6205 §3.2).
_SLACK = 1e-7  # THz


def check_ranges(network: Network) -> None:
    """Raise InputError unless the bands have names of their own, and lie apart on the grid of labels."""
    for band in _bands(network):
        if band.start is None and band.name not in BAND_STARTS:
            raise InputError(
                f"network.bands: {quoted(band.name)} is none of 'C', 'L' and 'S', so it needs a table with "
                "its start in THz, as in {name = 'E', slots = 320, start = 206.1}"
                + suggestion(band.name.upper()[:80], BAND_STARTS)
            )
    if twice := [name for name, count in Counter(it.name for it in _bands(network)).items() if count > 1]:
        raise InputError(f"network.bands names {quoted(twice[0])} more than once")
    step = SLOT_THZ[network.grid]
    bands = sorted((it for it in network.ranges if it.lane == 0), key=lambda it: it.start)
    for it in bands:
        if it.start < LOWEST_THZ:
            raise InputError(
                f"network.bands: {quoted(it.band)} is too wide to lie between {LOWEST_THZ} THz and C"
            )
        if abs((nearest := _ANCHOR + round((it.start - _ANCHOR) / step) * step) - it.start) > _SLACK:
            raise InputError(
                f"network.bands: no label can say that {quoted(it.band)} starts at {it.start} THz; make it "
                f"{_ANCHOR} THz plus a multiple of {step * 1000:g} GHz, such as {round(nearest, 4)}"
            )
    for low, high in pairwise(bands):
        if (end := low.start + low.slots * step) > high.start + _SLACK:
            raise InputError(
                f"network.bands: {quoted(low.band)} and {quoted(high.band)} overlap in frequency, as one "
                f"ends at {round(end, 4)} THz and the other starts at {high.start} THz"
            )


def ranges_fault(state: State) -> tuple[str, str] | None:
    """The place and the cause, if a state's ranges, reserved slots and links do not fit together."""
    ranges = state.ranges
    if outside := [slot for slot in state.reserved if slot >= state.wavelengths]:
        return "reserved", f"the slot {outside[0]} is outside 0 to {state.wavelengths - 1}"
    if not ranges:
        return None
    bands = [it for it in ranges if it.lane == 0]
    lanes, names = len(ranges) // (len(bands) or 1), [it.band for it in bands]
    if len(set(names)) < len(names):
        return "ranges", "a lane has a band more than once"
    for at, (given, due) in enumerate(zip_longest(ranges, on_lanes(bands, lanes))):
        if given != due:
            return (
                f"ranges[{at}]",
                "slots are numbered on from 0, through the same bands on lane 0, lane 1 and so on",
            )
    if (total := sum(it.slots for it in ranges)) != state.wavelengths:
        return "wavelengths", f"the ranges have {total} slots in all, not {state.wavelengths}"
    for at, link in enumerate(state.links):
        if link.lanes and link.lanes > lanes:
            return f"links[{at}]", f"the link has {link.lanes} lanes, and the ranges have {lanes}"
        if link.bands is not None and not set(link.bands) & set(names):
            return f"links[{at}]", f"the link has none of the bands of the ranges, {some(names)}"
    return None


def band_names(written: Iterable[str], network: Network) -> tuple[str, ...]:
    """The names in a link's record, spelt as the scenario does. Spaces part those that it does not know."""
    known = [*BAND_STARTS, *(band.name for band in _bands(network))]
    spelt = {name.casefold(): name for name in known} | {name: name for name in known}
    names = (
        word for it in written for word in ([it] if it.casefold() in map(str.casefold, known) else it.split())
    )
    return tuple(dict.fromkeys(spelt.get(name) or spelt.get(name.casefold(), name) for name in names))


def fitted(scenario: Scenario, topology: Topology, warn: Callable[[str], None]) -> tuple[Scenario, Topology]:
    """Check the two together, and return them with `network.lanes` as the most that any link has.

    Where that raises it, the other links get the former number as their own.
    """
    network, extension = scenario.network, scenario.extension
    check_ranges(network)
    widest = max(topology.links, key=lambda link: link.lanes or 0)
    if widest.lanes and widest.lanes > network.lanes:
        if extension.by == "lane":
            raise InputError(
                f"the link {_label(widest)} has {widest.lanes} lanes; with extension.by = 'lane', set "
                f"network.lanes to the most that a link may get, which is {network.lanes} now"
            )
        topology = topology.with_links(replace(it, lanes=it.lanes or network.lanes) for it in topology.links)
        network = replace(network, lanes=widest.lanes)
    elif (
        network.lanes > (widest.lanes or 0)
        and extension.by != "lane"
        and all(it.lanes for it in topology.links)
    ):
        warn("network.lanes adds no lane to any link, as each has a number of its own")
    _check_slots(network)
    if network.ranges and extension.step and extension.by == "slots":
        raise InputError(
            "extension.step cannot add slots to a network with bands or lanes; "
            "set extension.by to 'band' or 'lane'"
        )
    for warning in (*_check_own_bands(network, topology), *_without_effect(network, extension)):
        warn(warning)
    return replace(scenario, network=network), topology


def _bands(network: Network) -> list[Band]:
    return [Band(name=it) if isinstance(it, str) else it for it in network.bands]


def _label(link: Link) -> str:
    return f"{link.a}–{link.b}"


def _check_slots(network: Network) -> None:
    if (slots := network.slots_per_fibre) > MAX_SLOTS:
        raise InputError(
            f"{counted(network.lanes, 'lane')} of {slots // network.lanes:,} slots make {slots:,}, more than "
            f"the limit of {MAX_SLOTS:,}; lower network.lanes, or the slots of network.bands"
        )
    if outside := [str(slot) for slot in network.reserved if slot >= slots]:
        raise InputError(f"network.reserved names {some(outside)}, but the slots are 0 to {slots - 1}")
    if len(set(network.reserved)) == slots:
        raise InputError("network.reserved sets every slot aside")


def _check_own_bands(network: Network, topology: Topology) -> Iterator[str]:
    """A link may name C, L or S where the scenario lacks it, so that one file serves to compare them."""
    present = [*dict.fromkeys(it.band for it in network.ranges)]
    absent = {name: link for link in topology.links for name in link.bands or () if name not in present}
    if absent and not present:
        yield "the bands that links name have no effect without network.bands"
        return
    for name, link in absent.items():
        if name not in BAND_STARTS:
            raise InputError(
                f"the link {_label(link)} has the band {quoted(name)}, which network.bands lacks"
                + suggestion(name, present)
            )
    if dark := [_label(it) for it in topology.links if it.bands and not set(it.bands) & set(present)]:
        raise InputError(f"network.bands has none of the bands of {counted(len(dark), 'link')}: {some(dark)}")
    if absent:
        yield f"links name {some([*map(quoted, absent)])}, which has no effect unless network.bands does too"


def _without_effect(network: Network, extension: Extension) -> Iterator[str]:
    key = "slots" if network.grid == "flexible" else "wavelengths"
    if network.bands and getattr(network, key) != getattr(Network(), key):
        yield f"network.{key} has no effect beside network.bands, in which each band has its `slots`"
    if any(band.reach != 1 for band in _bands(network)) and (network.grid, network.reach) != (
        "flexible",
        "km",
    ):
        yield "a band's reach has no effect unless network.grid is 'flexible' and network.reach is 'km'"
    if extension.by == "band" and len(network.bands) < 2:
        yield "extension.by = 'band' has no effect unless network.bands has two or more"
    if extension.by == "lane" and network.lanes == 1:
        yield "extension.by = 'lane' has no effect unless network.lanes is 2 or more"
    if extension.by != "slots" and extension.max_wavelengths != Extension().max_wavelengths:
        yield "extension.max_wavelengths has no effect unless extension.by is 'slots'"
