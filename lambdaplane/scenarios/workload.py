"""A scenario with its topology loaded and its traffic and events checked, ready to be played."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.names import NodeNames, quoted, some
from lambdaplane.scenarios.schema import Action, Event, Scenario, Traffic
from lambdaplane.scenarios.topologies import LoadedTopology, load_topology
from lambdaplane.scenarios.traces import Trace, write_trace
from lambdaplane.scenarios.traffic import check_model, generate

__all__ = ["Workload", "prepare", "write_trace"]

#: The key that says where each action happens. The other actions take none.
_PLACE: dict[Action, str] = {
    "cut": "link",
    "repair": "link",
    "crash": "node",
    "restart": "node",
    "partition": "nodes",
}


@dataclass(frozen=True)
class Workload:
    """All that a run needs. In `scenario`, events name their nodes as the topology does."""

    scenario: Scenario
    loaded: LoadedTopology
    warnings: tuple[str, ...]
    #: Arrivals, the warm-up included.
    count: int
    _stream: Callable[[], Iterator[Arrival]] = field(repr=False)

    @property
    def topology(self) -> Topology:
        """The network."""
        return self.loaded.topology

    def arrivals(self) -> Iterator[Arrival]:
        """A fresh stream of the arrivals, in time order."""
        return self._stream()


def prepare(scenario: Scenario, loaded: LoadedTopology | None = None) -> Workload:
    """Check everything that a run will inject. `loaded` stands in for the scenario's topology."""
    loaded = loaded or load_topology(scenario.network.topology, scenario.network)
    scenario = replace(scenario, events=_checked_events(scenario.events, loaded.topology))
    traffic, warnings = scenario.traffic, list(loaded.warnings)
    if traffic.mix and not any(traffic.mix.values()):
        raise InputError("traffic.mix gives every class the weight 0")
    stream: Callable[[], Iterator[Arrival]]
    if traffic.trace is not None:
        trace = Trace(Path(traffic.trace), loaded.topology, traffic, scenario.seed)
        count, stream = trace.count, trace.arrivals
        warnings += trace.warnings
    else:
        check_model(traffic, loaded)
        count, stream = traffic.warmup + traffic.demands, partial(generate, traffic, loaded, scenario.seed)
        warnings += _model_warnings(scenario, loaded)
    if strangers := _never_arriving(scenario.consolidation.pinned, stream()):
        warnings.append(f"consolidation.pinned names {some(strangers)}, but no demand has such an id")
    return Workload(scenario, loaded, tuple(warnings), count, stream)


def _model_warnings(scenario: Scenario, loaded: LoadedTopology) -> Iterator[str]:
    traffic, usual = scenario.traffic, Traffic()
    if traffic.model != "poisson" and (traffic.load, traffic.holding) != (usual.load, usual.holding):
        yield "traffic.load and traffic.holding have no effect unless traffic.model is 'poisson'"
    matrix = loaded.matrix or {}
    one_way = not (
        traffic.symmetric or scenario.network.bidirectional or any((b, a) in matrix for a, b in matrix)
    )
    if traffic.pairs == "matrix" and one_way:
        yield (
            "the demand matrix lists each pair one way only, and so lightpaths go that way only; "
            "set traffic.symmetric=true if it means both"
        )


def _never_arriving(ids: tuple[str, ...], arrivals: Iterator[Arrival]) -> list[str]:
    awaited = dict.fromkeys(ids)
    while awaited and (arrival := next(arrivals, None)):
        awaited.pop(arrival.demand.id, None)
    return [*map(quoted, awaited)]


def _checked_events(events: tuple[Event, ...], topology: Topology) -> tuple[Event, ...]:
    names, checked = NodeNames(topology.names), []
    for number, event in enumerate(events, 1):
        try:
            checked.append(_checked_event(event, names, topology))
        except InputError as error:
            raise InputError(f"events[{number}] ({event.action} at {event.time:g} s): {error}") from None
    return tuple(checked)


def _checked_event(event: Event, names: NodeNames, topology: Topology) -> Event:
    for key in dict.fromkeys(_PLACE.values()):
        if getattr(event, key) not in (None, ()) and key != _PLACE.get(event.action):
            wanted = f"; it takes {_PLACE[event.action]!r}" if event.action in _PLACE else ""
            raise InputError(f"this action takes no {key!r}{wanted}")
    if event.link is not None:
        a, b = map(names.find, event.link)
        if topology.link_between(a, b) is None:
            neighbours = [quoted(topology.names[other]) for other in topology.neighbours[topology.index[a]]]
            raise InputError(
                f"no link joins {a!r} to {b!r}; its neighbours are {some(neighbours, 8) or 'none'}"
            )
        return replace(event, link=(a, b))
    if event.node is not None:
        return replace(event, node=names.find(event.node))
    if event.nodes:
        return replace(event, nodes=tuple(map(names.find, event.nodes)))
    if event.action in _PLACE:
        raise InputError(f"this action needs the key {_PLACE[event.action]!r}")
    return event
