"""Follows each lightpath's light through the switches' cross-connects, to see whether it gets through."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.network.state import Leg, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.observations import (
    Changed,
    Connected,
    CrossConnect,
    Disconnected,
    LinkChanged,
    Switched,
    Unwanted,
)
from lambdaplane.results.availability import Availability
from lambdaplane.results.folder import Folder
from lambdaplane.results.statistics import Durations
from lambdaplane.results.summary import Recovery
from lambdaplane.results.window import Window
from lambdaplane.scenarios.schema import Scenario

if TYPE_CHECKING:
    from lambdaplane.runtime.stretch import Stretch
    from lambdaplane.scenarios.batches import Floats


@dataclass(slots=True)
class _Service:
    """A lightpath as its client experiences it."""

    lightpath: Lightpath
    start: float
    wanted_until: float = inf
    on_backup: bool = False
    dark_since: float | None = None
    downtime: float = 0.0
    cut_at: float | None = None  # While its working leg is cut.
    restored: bool = False  # Since then.
    interrupted: bool = False
    cuts: int = 0
    interruptions: int = 0
    steps: int = 0

    def past(self, fate: str, end: float) -> Sequence[object]:
        """Its cells in lightpaths.csv, from `fate` on."""
        unavailability = self.downtime / (end - self.start) if self.downtime else 0
        return fate, self.steps, self.interruptions, self.cuts, round(self.downtime, 6), unavailability


_UNEVENTFUL = _Service(Lightpath("", "", ""), 0.0).past("departed", 0.0)


class DataPlane:
    """Judges interruptions, restoration and downtime from what the switches did."""

    def __init__(
        self, scenario: Scenario, topology: Topology, folder: Folder, window: Window, *, switched: bool = True
    ) -> None:
        """Unless there are switches to follow, light gets through wherever its leg is not cut."""
        self._switched = switched
        self._window = window
        self._availability = Availability(scenario, window)
        self._switching = scenario.delays.switching
        self._receivers_select = switched and not scenario.network.bidirectional
        self._index = topology.index
        self._links = topology.neighbours
        #: By node, the neighbour that the light comes from, and slot. Only push-pull puts several on one.
        self._inputs: dict[tuple[int, int | None, int], list[CrossConnect]] = {}
        self._added: set[CrossConnect] = set()  # Those at a client's transmitter.
        self._down: set[int] = set()
        self._services: dict[str, _Service] = {}
        self._dark: dict[str, _Service] = {}
        #: Those that are lost but still wanted, and so dark, with the time of the loss.
        self._lost: dict[str, tuple[_Service, float]] = {}
        #: When each 1+1 receiver that is changing legs by itself will have done so, soonest first.
        self._selecting: dict[str, float] = {}
        self._write_life = folder.sheet(
            "lightpaths.csv", "id start_s end_s fate steps interruptions cuts downtime_s unavailability"
        )
        self._write_cut = folder.sheet("restorations.csv", "id cut_s restored restoration_s")
        self._restorations = Durations()
        self._affected = self._restored = self._cuts = 0
        self._downtime = 0.0
        self._watching = True
        self.interruptions = 0
        self.lost = 0
        #: Light that reached another lightpath's client.
        self.misconnections: list[str] = []

    def on_connected(self, time: float, event: Connected) -> None:
        """A switch made a cross-connect."""
        if self._selecting:
            self._catch_up(time)
        made = event.cross_connect
        if made.upstream is None:
            self._added.add(made)
        else:
            for slot in made.slots:
                key = made.node, made.upstream, slot
                self._inputs[key] = [made, *self._sharing(key, made)]
        if self._dark:
            for service in list(self._dark.values()):
                self._follow(time, service)

    def on_disconnected(self, time: float, event: Disconnected) -> None:
        """A switch removed a cross-connect."""
        if self._selecting:
            self._catch_up(time)
        gone = event.cross_connect
        if gone.upstream is None:
            self._added.discard(gone)
        else:
            for slot in gone.slots:
                key = gone.node, gone.upstream, slot
                self._inputs[key] = self._sharing(key, gone)
        if service := self._services.get(gone.lightpath):
            self._follow(time, service)

    def on_link(self, time: float, event: LinkChanged) -> None:
        """A link was cut or repaired. Both its ends say so."""
        self._catch_up(time)
        if (event.link in self._down) == event.up:
            self._down ^= {event.link}
            self._cuts += not event.up
            for service in self._services.values():
                self._follow(time, service)

    def on_changed(self, time: float, event: Changed) -> None:
        """An ingress gave a lightpath new legs, or released it."""
        self._catch_up(time)
        name = event.lightpath.id
        service = self._services.get(name)
        if event.kind != "lost":
            self._close_lost(time, name)
        if event.kind in ("departure", "lost"):
            self.end(time, name, "departed" if event.kind == "departure" else "lost")
            return
        if service is None:
            service = self._services[name] = _Service(event.lightpath, time)
        service.lightpath, service.on_backup = event.lightpath, event.on_backup
        self._selecting.pop(name, None)
        if (
            service.cut_at is not None
            and event.kind == "repair"
            and self._arrives(service, service.on_backup)
        ):
            self._restore(time, service)  # It was rerouted.
        service.steps += event.kind == "step"
        self._follow(time, service)

    def on_stretch(self, stretch: "Stretch") -> tuple["Floats", list[Sequence[object]]]:
        """Lightpaths came and went while all had light. Return the `starts` and `pasts` of `StretchRows`."""
        (demands, ends), times = stretch.departures, stretch.arrivals.times
        gone, earlier = [self._services.pop(name) for name in stretch.gone], demands < 0
        starts = ends.copy()
        starts[earlier], starts[~earlier] = [service.start for service in gone], times[demands[~earlier]]
        self._availability.add_lives(starts, ends)
        pasts = []
        for service, end in zip(gone, ends[earlier].tolist(), strict=True):
            self._downtime += service.downtime
            pasts.append(service.past("departed", end))
        for place, lightpath in stretch.staying.items():
            self._services[lightpath.id] = _Service(lightpath, float(times[place]))
        return starts, [*pasts, _UNEVENTFUL]

    def on_switched(self, time: float, event: Switched) -> None:
        """An ingress moved a lightpath's traffic."""
        self._catch_up(time)
        if (service := self._services.get(event.lightpath)) is None:
            return
        if self._selects_alone(service) and (event.on_backup or not self._arrives(service, False)):
            return  # Such a receiver takes the ingress's word only for going back to a sound leg.
        service.on_backup = event.on_backup
        self._follow(time, service)

    def on_unwanted(self, time: float, event: Unwanted) -> None:
        """A lightpath's time is up, so its client no longer misses the light."""
        self._close_lost(time, event.lightpath)
        if service := self._services.get(event.lightpath):
            service.wanted_until = min(service.wanted_until, time)

    def end(self, time: float, name: str, fate: str) -> None:
        """A lightpath is gone. If it is lost, it stays dark for as long as it is wanted."""
        self._catch_up(time)
        self._selecting.pop(name, None)
        service = self._services.pop(name, None)
        if service is None:
            return
        if fate == "lost":
            self.lost += 1
            self._interrupt(service)
        self._light(time, service)
        self._end_cut(service)
        if fate == "lost" and time < service.wanted_until:
            self._lost[name] = service, time
        else:
            self._close(time, service, fate, time)

    def suspend_checks(self) -> None:
        """Judge nothing for now, since some switches' records are missing."""
        self._watching = False

    def resume_checks(self, time: float) -> None:
        """The records are whole again: judge every lightpath as it is now."""
        self._watching = True
        for service in self._services.values():
            self._follow(time, service)

    @property
    def down(self) -> int:
        """The links that are cut, as a bit mask."""
        return sum(1 << link for link in self._down) if self._down else 0

    def unlit(self) -> list[str]:
        """The lightpaths whose light does not get through now, and whose receiver is not about to find it."""
        return [
            name
            for name, service in self._dark.items()
            if not (name in self._selecting and self._arrives(service, not service.on_backup))
        ]

    def finish(self, time: float) -> Recovery:
        """Close every record."""
        time = max([time, *self._selecting.values()])
        self._catch_up(time)
        for name, service in list(self._services.items()):
            self.end(time, name, "up" if service.dark_since is None else "down")
        for name in list(self._lost):
            self._close_lost(time, name)
        return Recovery(
            self._affected,
            self._restored,
            self._cuts,
            round(self._downtime, 6),
            self._restorations.percentiles(),
            self._availability.unavailability(failed=bool(self._cuts or self.lost)),
        )

    def _close_lost(self, time: float, name: str) -> None:
        if name in self._lost:
            service, lost_at = self._lost.pop(name)
            self._add_outage(service, lost_at, time)
            self._close(time, service, "lost", lost_at)

    def _close(self, time: float, service: _Service, fate: str, gone_at: float) -> None:
        """Write the record of a lightpath whose client has done with it by now."""
        end = min(time, service.wanted_until)
        self._downtime += service.downtime
        self._availability.add_life(service.start, end)
        times = f"{service.start:.6f}", f"{gone_at:.6f}"
        self._write_life((as_text(service.lightpath.id), *times, *service.past(fate, end)))

    def _add_outage(self, service: _Service, start: float, end: float) -> None:
        end = min(end, service.wanted_until)
        service.downtime += max(0.0, end - start)
        self._availability.add_outage(start, end)

    def _follow(self, time: float, service: _Service) -> None:
        if not self._watching:
            return
        lightpath = service.lightpath
        if not (self._down and self._is_cut(lightpath.working)):
            self._end_cut(service)
        elif service.cut_at is None:
            service.cut_at, service.restored = time, False
            service.cuts += 1
            self._affected += 1
        leg = lightpath.backup if service.on_backup else lightpath.working
        if self._arrives(service, service.on_backup):
            self._light(time, service)
            self._restore(time, service)
            return
        if self._selects_alone(service) and self._arrives(service, not service.on_backup):
            self._selecting.setdefault(lightpath.id, time + self._switching)
        if service.dark_since is None:
            service.dark_since = time
            self._dark[lightpath.id] = service
        if service.cut_at is None and not self._is_cut(leg):
            self._interrupt(service)

    def _restore(self, time: float, service: _Service) -> None:
        if service.cut_at is not None and not service.restored:
            service.restored = True
            self._restored += 1
            took = round(time - service.cut_at, 6) if self._switched else None
            if self._switched and service.cut_at >= self._window.warmed_up:
                self._restorations.add(time - service.cut_at)
            self._write_cut((as_text(service.lightpath.id), round(service.cut_at, 6), 1, took))

    def _selects_alone(self, service: _Service) -> bool:
        """Whether its receiver changes legs on losing the light, with no message (RFC 4872 §5)."""
        return service.lightpath.lights_backup and self._receivers_select

    def _catch_up(self, time: float) -> None:
        """Let the receivers that are due by now take their other leg, if only that has light."""
        while self._selecting and (due := next(iter(self._selecting.values()))) <= time:
            del self._selecting[name := next(iter(self._selecting))]
            service = self._services[name]
            if service.dark_since is not None and self._arrives(service, not service.on_backup):
                service.on_backup = not service.on_backup
                self._follow(due, service)

    def _arrives(self, service: _Service, backup: bool) -> bool:
        """Trace every slot of the light from the transmitter. Only its first hop is taken from the leg."""
        lightpath = service.lightpath
        name, bridged = lightpath.id, backup and lightpath.lights_backup
        if (leg := lightpath.backup if backup else lightpath.working) is None:
            return False
        if not self._switched:
            return not (self._down and self._is_cut(leg))
        source, node = self._index[leg.path[0]], self._index[leg.path[1]]
        if (
            CrossConnect(source, None, node, leg.wavelength, name, backup, leg.width, bridged)
            not in self._added
        ):
            return False
        lost = [slot for slot in leg.slots if not self._slot_arrives(name, source, node, slot)]
        return not lost

    def _slot_arrives(self, name: str, previous: int, node: int, slot: int) -> bool:
        for _ in self._links:  # Light in a loop arrives nowhere.
            joined = self._inputs.get((node, previous, slot))
            if not joined or self._links[previous][node] in self._down:
                break
            found = joined[0]
            if found.downstream is None:
                if found.lightpath != name:
                    self.misconnections.append(f"the light of {name} reached the client of {found.lightpath}")
                return found.lightpath == name
            previous, node = node, found.downstream
        return False

    def _sharing(self, key: tuple[int, int | None, int], one: CrossConnect) -> list[CrossConnect]:
        """A lightpath's other cross-connects on an input."""
        return [it for it in self._inputs.get(key, ()) if it != one and it.lightpath == one.lightpath]

    def _is_cut(self, leg: Leg | None) -> bool:
        hops = pairwise(map(self._index.__getitem__, leg.path)) if leg else ()
        return any(self._links[a][b] in self._down for a, b in hops)

    def _interrupt(self, service: _Service) -> None:
        """The light is out, and no cut is to blame."""
        if not service.interrupted:
            service.interrupted = True
            service.interruptions += 1
            self.interruptions += 1

    def _light(self, time: float, service: _Service) -> None:
        service.interrupted = False
        if service.dark_since is not None:
            self._add_outage(service, service.dark_since, time)
            service.dark_since = None
            del self._dark[service.lightpath.id]

    def _end_cut(self, service: _Service) -> None:
        if service.cut_at is not None and not service.restored:
            self._write_cut((as_text(service.lightpath.id), round(service.cut_at, 6), 0, ""))
        service.cut_at = None
