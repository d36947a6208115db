"""Makes one link of all the records that join two nodes: those of both directions, and parallel ones."""

from statistics import fmean

from lambdaplane.errors import InputError
from lambdaplane.files.names import counted, quoted, some
from lambdaplane.network.ranges import MAX_LANES
from lambdaplane.scenarios.topologies.draft import Draft, DraftLink


def label_of(link: DraftLink, names: dict[str, str]) -> str:
    """What a message calls a link."""
    return f"{names[link.a]}–{names[link.b]}"


def one_for_each_pair(draft: Draft, names: dict[str, str], *, as_lanes: bool) -> list[DraftLink]:
    """The links, with a warning for each kind of change. Parallel ones are lanes, or the shortest is kept."""
    by_pair: dict[frozenset[str], list[DraftLink]] = {}
    for link in draft.links:
        by_pair.setdefault(frozenset((link.a, link.b)), []).append(link)
    merged, loops, parallel, one_way, uneven, unlike = [], [], [], [], [], []
    for first, *others in by_pair.values():
        if first.a == first.b:
            loops.append(quoted(names[first.a]))
            continue
        label = label_of(first, names)
        back = [] if draft.directed is False else [link for link in others if link.a != first.a]
        forth = [first, *(link for link in others if draft.directed is False or link.a == first.a)]
        ways = [_bundled(way, label) if as_lanes else _shortest(way) for way in (forth, back) if way]
        lengths = [link.km for link in ways if link.km is not None]
        lanes = {link.lanes for link in ways if link.lanes}
        merged.append(_joined(ways, label, fmean(lengths) if lengths else None, min(lanes, default=None)))
        parallel += [label] * (len(forth) > 1 or len(back) > 1)
        one_way += [label] * (draft.directed is True and not back)
        uneven += [label] * (len(lengths) == 2 and abs(lengths[0] - lengths[1]) > 1e-6 * max(lengths))
        unlike += [label] * (len(lanes) > 1)
    pairs = f"the parallel links of {counted(len(parallel), 'pair')}"
    for found, message in (
        (loops, f"dropped the self-loops at {counted(len(loops), 'node')}"),
        (parallel, f"took {pairs} as lanes" if as_lanes else f"merged {pairs}, keeping the shortest"),
        (one_way, f"gave {counted(len(one_way), 'one-way link')} a fibre each way"),
        (uneven, f"took the mean length of {counted(len(uneven), 'link')} whose two directions differ"),
        (unlike, f"took the fewer lanes of {counted(len(unlike), 'link')} whose two directions differ"),
    ):
        if found:
            draft.warn(f"{message}: {some(found)}")
    return merged


def _shortest(parallel: list[DraftLink]) -> DraftLink:
    return min(parallel, key=lambda link: (link.km is None, link.km))


def _bundled(parallel: list[DraftLink], label: str) -> DraftLink:
    """One link with the lanes of all. It has the greatest length, so that no lane's reach is overrated."""
    if len(parallel) == 1:
        return parallel[0]
    if (lanes := sum(link.lanes or 1 for link in parallel)) > MAX_LANES:
        raise InputError(f"the parallel links {label} make {lanes} lanes, more than the limit of {MAX_LANES}")
    km = max((link.km for link in parallel if link.km is not None), default=None)
    return _joined(parallel, label, km, lanes)


def _joined(records: list[DraftLink], label: str, km: float | None, lanes: int | None) -> DraftLink:
    """One link that fails whenever any of these records would."""
    bands = {frozenset(link.bands): link.bands for link in records if link.bands}
    if len(bands) > 1:
        given = " and ".join(quoted("+".join(it)) for it in bands.values())
        raise InputError(f"the link {label} is given the bands {given}, but all its fibres have the same")
    down = max((link.unavailability for link in records if link.unavailability is not None), default=None)
    risks = tuple(dict.fromkeys(name for link in records for name in link.risks))
    return DraftLink(records[0].a, records[0].b, km, down, risks, lanes, next(iter(bands.values()), None))
