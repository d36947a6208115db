"""The single failures that would leave most lightpaths dark, and where they lie."""

from typing import NamedTuple

from lambdaplane.network.failures import analyse
from lambdaplane.network.state import State
from lambdaplane.pages.report.layout import Load, MapLayout

_MOST_LISTED = 10


class Ranked(NamedTuple):
    """A risk, and what its failure alone does to the lightpaths that pass through it."""

    kind: str
    name: str
    dark: int
    restored: int
    ending: int  # Lightpaths that end at the node, which nothing could save.
    probability: float
    path: str  # Its links on the map.
    place: tuple[int, int]  # Where its rank is written.


class WorstRisks(NamedTuple):
    """The first few of `examined` risks, and each link graded by the worst link or group that cuts it."""

    ranked: list[Ranked]
    examined: int
    harmful: int
    load: Load
    darkening: str  # The path of the links whose cut, alone or in a group, leaves a lightpath dark.


def worst_risks(state: State, layout: MapLayout) -> WorstRisks | None:
    """Rank by lightpaths left dark, and then by those that need their backups."""
    state = state.with_lightpaths(it for it in state.lightpaths if it.working)
    if not state.lightpaths:
        return None
    failures = analyse(state)
    ranked: list[Ranked] = []
    hit = dict.fromkeys(((link.a, link.b) for link in state.links), 0)
    for risk, outage in zip(failures.risks, failures.outages, strict=True):
        dark, ending = len(outage.dark) - len(outage.ending), len(outage.ending)
        if risk.kind == "node":
            path, place = "", layout.places[risk.name]
        elif risk.links:
            path = "".join(map(layout.route, risk.links))
            place = layout.along(*risk.links[0], 0.5 if risk.kind == "link" else 0.3)
            hit |= {link: max(hit[link], dark + outage.restored) for link in risk.links}
        else:
            continue
        ranked.append(
            Ranked(risk.kind, risk.name, dark, outage.restored, ending, outage.probability, path, place)
        )
    ranked.sort(key=lambda it: (-it.dark, -it.restored, -it.probability))
    return WorstRisks(
        [it for it in ranked[:_MOST_LISTED] if it.dark or it.restored],
        len(ranked),
        sum(it.dark > 0 for it in ranked),
        layout.load([hit[link.a, link.b] for link in layout.topology.links], "working legs in its worst cut"),
        "".join(it.path for it in ranked if it.dark),
    )
