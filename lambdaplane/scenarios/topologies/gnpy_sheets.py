"""What GNPy's workbook adds to tables of nodes and links: a length each way, and sites that only amplify."""

from collections.abc import Mapping, Sequence

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Column, Naming
from lambdaplane.files.names import counted, keyword, loose, quoted, some
from lambdaplane.files.numbers import KILOMETRES, MISSING
from lambdaplane.files.tables import Header
from lambdaplane.scenarios.topologies.attributes import LENGTH, LINK_COLUMNS, Record
from lambdaplane.scenarios.topologies.draft import Draft, DraftLink

_WEST = "west"
_CABLES = ("east_cable", "west_cable")
#: Its other columns, which describe the physical layer or say where a city is.
_UNUSED = Column(
    "fiber_type lineic_att con_in con_out pmd state country region booster_restriction preamp_restriction"
).keywords


def is_links(header: Header) -> bool:
    """Whether this heads GNPy's Links sheet."""
    return {"nodea", "nodez"} <= set(map(keyword, header.cells))


def link_layout(header: Header, naming: Naming) -> tuple[Header, Sequence[Column]]:
    """The header and its columns. A repeated heading is the way back, from Z to A."""
    cells = _used(header.cells, naming)
    cables = [
        at for at, cell in enumerate(cells) if keyword(cell) == "cableid" and not naming.is_chosen(cell)
    ]
    for at, name in zip(cables, _CABLES, strict=False):
        cells[at] = "" if "risks" in naming.chosen else name
    lengths = [at for at, cell in enumerate(cells) if LENGTH.unit_in(cell) is not None]
    if "km" not in naming.chosen and len(lengths) == 2 and cells[lengths[0]] == cells[lengths[1]]:
        cells[lengths[1]] = f"{_WEST} ({LENGTH.unit_in(cells[lengths[1]]) or 'km'})"
    return header._replace(cells=cells), (*LINK_COLUMNS, Column(_WEST, KILOMETRES), *map(Column, _CABLES))


def node_layout(header: Header, columns: Sequence[Column], naming: Naming) -> tuple[Header, Sequence[Column]]:
    """The header of the Nodes sheet, and its columns."""
    return header._replace(cells=_used(header.cells, naming)), (*columns, Column("type"))


def group_by_cable(links: Sequence[Record], draft: Draft) -> None:
    """Make a shared-risk group of each cable that more than one link runs in."""
    cables = [[*filter(None, (link.pop(it, None) for it in _CABLES))] for _, link in links]
    pairs: dict[str, set[frozenset[str]]] = {}
    for (_, link), names in zip(links, cables, strict=True):
        for name in names:
            pairs.setdefault(loose(name), set()).add(frozenset((link["source"], link["target"])))
    groups: dict[str, None] = {}
    for (_, link), names in zip(links, cables, strict=True):
        if shared := [name for name in names if len(pairs[loose(name)]) > 1 and name.lower() not in MISSING]:
            link["risks"] = ";".join([link.get("risks", ""), *shared])
            groups |= dict.fromkeys(map(quoted, shared))
    if groups:
        draft.warn(
            f"took links with one 'Cable id' to fail together: {some([*groups])}; "
            f"if they do not, add {draft.naming.cure('risks', 'none')}"
        )


def both_ways(links: Sequence[Record]) -> list[Record]:
    """Each link, and its way back if that has a length of its own."""
    ways = []
    for line, link in links:
        back = link.pop(_WEST, None)
        ways.append((line, link))
        if back is not None:
            ways.append((line, link | {"source": link["target"], "target": link["source"], "km": back}))
    return ways


def join_spans(draft: Draft, types: Mapping[str, str]) -> None:
    """Join the two links of each site that is no ROADM. As in GNPy, one of another degree is a ROADM."""
    joined = []
    for site in (key for key, kind in types.items() if keyword(kind) != "roadm"):
        spans = [link for link in draft.links if site in (link.a, link.b)]
        ends = [*dict.fromkeys(end for link in spans for end in (link.a, link.b) if end != site)]
        if len(ends) != 2 or ("roadm" not in map(keyword, types.values()) and not types[site]):
            continue
        draft.links = [link for link in draft.links if link not in spans]
        for a, b in (ends, ends[::-1]):
            first, second = _way(spans, a, site), _way(spans, site, b)
            km = None if first.km is None or second.km is None else round(first.km + second.km, 9)
            one, other = first.unavailability, second.unavailability
            down = None if one is None or other is None else one + other - one * other
            draft.links.append(
                DraftLink(a, b, km, down, first.risks + second.risks, *_of_both(first, second))
            )
        joined.append(quoted(draft.nodes.pop(site).name))
    if joined:
        draft.warn(f"took {counted(len(joined), 'site')} with no ROADM as part of a link: {some(joined)}")


def _of_both(first: DraftLink, second: DraftLink) -> tuple[int | None, tuple[str, ...] | None]:
    """The lanes and the bands that two spans in a row both have."""
    lanes = min(filter(None, (first.lanes, second.lanes)), default=None)
    if not (first.bands and second.bands):
        return lanes, first.bands or second.bands
    if not (bands := tuple(name for name in first.bands if name in second.bands)):
        raise InputError(
            f"the two spans at {quoted(first.b if first.b in second[:2] else first.a)} share no band"
        )
    return lanes, bands


def _way(spans: list[DraftLink], a: str, b: str) -> DraftLink:
    """The shortest span from a to b, or else from b to a."""
    return min((it for it in spans if {it.a, it.b} == {a, b}), key=lambda it: (it.a != a, it.km or 0))


def _used(cells: list[str], naming: Naming) -> list[str]:
    return ["" if keyword(cell) in _UNUSED and not naming.is_chosen(cell) else cell for cell in cells]
