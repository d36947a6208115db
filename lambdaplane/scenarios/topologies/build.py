"""Turns a draft into a topology: unique names, one link a pair, and a length for each."""

from collections import Counter
from dataclasses import dataclass
from functools import partial
from statistics import median

from lambdaplane.errors import InputError
from lambdaplane.files.limits import MAX_NAME_BYTES
from lambdaplane.files.names import counted, quoted, some
from lambdaplane.files.unused import are_amounts, are_large_shares, are_small_shares
from lambdaplane.network.topology import Link, Node, Topology
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.spectrum import band_names
from lambdaplane.scenarios.topologies.connectivity import gaps, weaknesses
from lambdaplane.scenarios.topologies.draft import Draft, DraftLink, check_size
from lambdaplane.scenarios.topologies.geography import Point, great_circle, on_grid, points, why_not_degrees
from lambdaplane.scenarios.topologies.groups import groups_of
from lambdaplane.scenarios.topologies.merging import label_of, one_for_each_pair
from lambdaplane.scenarios.topologies.reach import optics_for

_HALF_THE_EQUATOR = 20_000  # km
_METRES = "if they are metres, give the unit, as in a column or key named length_m"

Matrix = dict[tuple[str, str], float]


@dataclass(frozen=True)
class LoadedTopology:
    """A topology, what was assumed to read it, and its demand weights by (source, target) if it has any."""

    topology: Topology
    warnings: tuple[str, ...] = ()
    matrix: Matrix | None = None
    format: str = ""
    #: Those of the warnings that matter only to a demand that needs a backup.
    backup_warnings: tuple[str, ...] = ()


def build(draft: Draft, settings: Network) -> LoadedTopology:
    """Apply the rules that all formats share, with a warning for each thing changed or assumed."""
    names = _unique_names(draft)
    places = {} if why_not_degrees(draft) else points(draft)
    merged = one_for_each_pair(draft, names, as_lanes=settings.parallel == "lanes")
    if not merged:
        raise InputError(f"read as {draft.format}, it has {counted(len(names), 'node')} and no links")
    check_size(link_records=2 * len(merged))
    _warn_of_lengths(draft, merged, places, names, settings)
    _warn_of_unused_numbers(draft, merged, places, settings)
    links = [_link(link, names, places, settings) for link in merged]
    _warn_of_unused_rate(draft, merged, links, settings)
    nodes = [Node(name, *reversed(places.get(key, ()))) for key, name in names.items()]
    title = "".join(filter(str.isprintable, draft.name)).strip()[:MAX_NAME_BYTES]
    topology = Topology(nodes, links, title, groups_of(draft, links, settings.group_unavailability))
    topology.optics = optics_for(topology, draft, names, settings)
    for gap in gaps(topology):
        draft.warn(gap)
    of_backups = tuple(f"{draft.origin}: {it}" for it in weaknesses(topology))
    warnings = tuple(dict.fromkeys([*draft.warnings, *of_backups]))
    matrix = {(names[a], names[b]): weight for (a, b), weight in draft.demands.items()}
    return LoadedTopology(topology, warnings, matrix or None, draft.format, of_backups)


def _unique_names(draft: Draft) -> dict[str, str]:
    """The first node of a name keeps it; the others become "name 2", "name 3", ..."""
    taken = {node.name for node in draft.nodes.values()}
    uses: Counter[str] = Counter()
    names, renamed = {}, []
    for key, node in draft.nodes.items():
        name = node.name
        uses[node.name] += 1
        if uses[node.name] > 1:
            stem = node.name.encode()[: MAX_NAME_BYTES - 6].decode(errors="ignore").rstrip()
            while (name := f"{stem} {uses[node.name]}") in taken:
                uses[node.name] += 1
            taken.add(name)
            renamed.append(quoted(name))
        names[key] = name
    if renamed:
        draft.warn(f"renamed {counted(len(renamed), 'node')} with a repeated name: {some(renamed)}")
    return names


def _warn_of_lengths(
    draft: Draft, links: list[DraftLink], places: dict[str, Point], names: dict[str, str], settings: Network
) -> None:
    unmeasured = [link for link in links if link.km is None]
    unplaced = [label_of(link, names) for link in unmeasured if link.a not in places or link.b not in places]
    if unplaced:
        reason = why_not_degrees(draft)
        cause = f"the coordinates are not degrees ({reason})" if reason else "an end has no coordinates"
        draft.warn(
            f"used the default length of {settings.default_km:g} km (network.default_km) for "
            f"{counted(len(unplaced), 'link')} with none, as {cause}: {some(unplaced)}"
        )
    doubtful = draft.coordinates == "unknown" or (draft.coordinates == "customary" and on_grid(draft))
    if doubtful and len(unplaced) < len(unmeasured):
        draft.warn(
            "lengths come from coordinates taken to be longitude and latitude; the file does not say so"
        )
    if sign := _sign_of_metres(links, places):
        draft.warn(f"the lengths are read as km, but {sign}; {_METRES}")
    if all(link.km == 0 for link in links):
        draft.warn("every link has the length 0, so none delays a message or, by its length, ever fails")


def _warn_of_unused_numbers(
    draft: Draft, links: list[DraftLink], places: dict[str, Point], settings: Network
) -> None:
    """Say what stands in for lengths or unavailabilities that the file may hold under another name."""
    advise = partial(draft.unused.advice, draft.naming)
    if (unmeasured := [it for it in links if it.km is None]) and (
        advice := advise("km", "length", are_amounts)
    ):
        default = f"{settings.default_km:g} km"
        taken = {"the great circle" if it.a in places and it.b in places else default for it in unmeasured}
        draft.warn(
            f"took {' or '.join(sorted(taken))} as the length of {counted(len(unmeasured), 'link')}, "
            f"while {advice}"
        )
    advice = advise("unavailability", "unavailability", are_small_shares) or advise(
        "availability", "availability", are_large_shares
    )
    if advice and (count := sum(link.unavailability is None for link in links)):
        draft.warn(
            f"took {settings.unavailability_per_km:g} for each km (network.unavailability_per_km) as the "
            f"unavailability of {counted(count, 'link')}, while {advice}"
        )


def _sign_of_metres(links: list[DraftLink], places: dict[str, Point]) -> str | None:
    detours = [
        km / straight
        for a, b, km, *_ in links
        if km and a in places and b in places and (straight := great_circle(places[a], places[b]))
    ]
    if detours and median(detours) > 300:
        factor = float(f"{median(detours):.1g}")
        return f"they are about {factor:,.0f} times the great circles between their ends"
    if median([link.km for link in links if link.km] or [0]) > _HALF_THE_EQUATOR:
        return "half or more would reach over halfway round the Earth"
    return None


def _link(link: DraftLink, names: dict[str, str], places: dict[str, Point], settings: Network) -> Link:
    km = link.km
    if km is None and link.a in places and link.b in places:
        km = round(great_circle(places[link.a], places[link.b]), 3)  # The same on every platform.
    km = settings.default_km if km is None else km
    unavailability = _by_length(km, settings) if link.unavailability is None else link.unavailability
    if unavailability >= 1:
        raise InputError(
            f"at {km:g} km, the link {label_of(link, names)} would always be down; lower "
            "network.unavailability_per_km or, if the lengths are in metres, name their column length_m"
        )
    bands = link.bands and band_names(link.bands, settings)
    return Link(names[link.a], names[link.b], float(km), unavailability, link.risks, link.lanes, bands)


def _by_length(km: float, settings: Network) -> float:
    return float(f"{km * settings.unavailability_per_km:.12g}")


def _warn_of_unused_rate(draft: Draft, given: list[DraftLink], links: list[Link], settings: Network) -> None:
    is_set = settings.unavailability_per_km != Network().unavailability_per_km
    differs = any(link.unavailability != _by_length(link.km, settings) for link in links)
    if is_set and differs and all(link.unavailability is not None for link in given):
        draft.warn("network.unavailability_per_km has no effect, as every link gives its own unavailability")
