"""Drains laid over a seed's mix, and the checks of what they promise."""

from collections.abc import Iterator
from dataclasses import replace as with_fields
from random import Random

from msgspec.structs import replace

from lambdaplane.network.blocks import bits_in
from lambdaplane.network.sites import links_of
from lambdaplane.protocols.origins import START, Origins
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.schema import Event
from lambdaplane.scenarios.workload import Workload
from lambdaplane.studies.chaos.safety import UnsafeError


def with_drains(random: Random, workload: Workload) -> Workload:
    """Change about half of the mixes: drain some of what is about to fail, and one link besides."""
    if random.random() < 0.5:
        return workload
    scenario, link = workload.scenario, random.choice(workload.topology.links)
    calm = scenario.faults.until or 0.0
    failures = [it for it in scenario.events if it.action in ("cut", "fail-node")]
    events = list(scenario.events)
    for event in [*failures, Event(time=random.uniform(0, calm), action="cut", link=(link.a, link.b))]:
        if random.random() < 0.6:
            start = max(0.0, event.time - random.choice([0.01, 1.0, 5.0]))
            events.append(replace(event, action="drain", time=start))
            if (end := start + random.choice([0.02, 8.0, 1e9])) < calm:
                events.append(replace(event, action="undrain", time=end))
    events.sort(key=lambda event: event.time)
    return with_fields(workload, scenario=replace(scenario, events=tuple(events)))


class DrainedSimulation(Simulation):
    """Checks that no lightpath comes onto a drained link, and that its cut darkens none that has left."""

    def __init__(self, workload: Workload, recorder: Recorder) -> None:
        super().__init__(workload.scenario, workload.topology, recorder)
        self._recorder = recorder
        #: By link that every node knows to be drained, the lightpaths that have not left it.
        self._staying: dict[int, set[str]] = {}
        self._checked: object = None
        self.drained_cuts = 0

    def check_drains(self, endpoint: Endpoint) -> None:
        """Raise UnsafeError if the last turn has put a lightpath on a drained link."""
        drained = -1
        for switch in self.switches.values():
            drained &= switch.drained_links
        outline = drained, drained and list(self._recorder.history.book.lightpaths.values())
        if outline == self._checked:
            return
        self._checked = outline
        before, self._staying = self._staying, {link: set(self._on(link)) for link in bits_in(drained)}
        for link, names in self._staying.items():
            if come := names - before.get(link, names):
                raise UnsafeError(
                    f"at {endpoint.now:.6f} s, {sorted(come)} came onto the drained link {link}"
                )
            # One that was counted as lost has not left: its ingress may yet take the same legs back.
            names |= before.get(link, set()) - self._recorder.history.book.lightpaths.keys()

    def apply_event(self, event: Event, origins: Origins = START) -> None:
        """Apply a fault. If that cuts only drained links, see whose light goes out."""
        links = list(bits_in(links_of([event.site], self.topology))) if event.action == "cut" else []
        if not links or not self._staying.keys() >= {*links}:
            return super().apply_event(event, origins)
        excused = set(self._recorder.data_plane.unlit()).union(*(self._staying[link] for link in links))
        super().apply_event(event, origins)
        self.drained_cuts += 1
        if dark := set(self._recorder.data_plane.unlit()) - excused:
            raise UnsafeError(f"cutting {event.site} darkened {sorted(dark)}, which had left it")
        return None

    def _on(self, link: int) -> Iterator[str]:
        book = self._recorder.history.book
        for it in book.lightpaths.values():
            if any(
                leg and link in book.router.named_route(leg.path).links for leg in (it.working, it.backup)
            ):
                yield it.id
