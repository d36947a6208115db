"""A scenario with its topology loaded and its traffic and events checked, ready to be played."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import get_args

from msgspec.structs import replace

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted, some
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.events import resolved_controller, resolved_events
from lambdaplane.scenarios.matrices import read_matrix
from lambdaplane.scenarios.schema import USUAL_GBPS, Network, Policy, Scenario, Traffic
from lambdaplane.scenarios.spectrum import fitted
from lambdaplane.scenarios.topologies import LoadedTopology, load_topology
from lambdaplane.scenarios.traces import Trace, write_trace
from lambdaplane.scenarios.traffic import check_model, generate

__all__ = ["Workload", "prepare", "write_trace"]


@dataclass(frozen=True)
class Workload:
    """All that a run needs. In `scenario`, events name their nodes as the topology does, and
    `traffic.rate` is set exactly if the grid is flexible.
    """

    scenario: Scenario
    loaded: LoadedTopology
    warnings: tuple[str, ...]
    #: Arrivals, the warm-up included.
    count: int
    _stream: Callable[[], Iterator[Arrival]] = field(repr=False)
    #: The users' code that decides in it.
    plugins: tuple[PluginRecord, ...] = ()
    #: The arrivals of the warm-up. A trace may have them anywhere.
    warmups: int = 0

    @property
    def topology(self) -> Topology:
        """The network."""
        return self.loaded.topology

    def arrivals(self) -> Iterator[Arrival]:
        """A fresh stream of the arrivals, in time order."""
        return self._stream()


def prepare(scenario: Scenario, loaded: LoadedTopology | None = None) -> Workload:
    """Check everything that a run will inject. `loaded` stands in for the scenario's topology and matrix."""
    loaded = loaded or _load(scenario)
    warnings, traffic = [*loaded.warnings, *_grid_warnings(scenario)], _with_rate(scenario)
    scenario, topology = fitted(scenario, loaded.topology, warnings.append)
    loaded = dataclasses.replace(loaded, topology=topology)
    if traffic.arrival_rate is not None:
        holding = traffic.load / traffic.arrival_rate
        if traffic.holding not in (holding, Traffic().holding):
            warnings.append("traffic.holding has no effect while traffic.arrival_rate is set")
        traffic = replace(traffic, holding=holding)
    scenario = replace(scenario, traffic=traffic, events=resolved_events(scenario.events, loaded.topology))
    scenario = replace(scenario, controller=resolved_controller(scenario.controller, loaded.topology))
    if scenario.delays.computation and scenario.provisioning.computed_by != "controller":
        warnings.append("delays.computation has no effect unless provisioning.computed_by is 'controller'")
    scenario.consolidation.check()
    if traffic.mix and not any(traffic.mix.values()):
        raise InputError("traffic.mix gives every class the weight 0")
    if scenario.extension.max_wavelengths > (most := scenario.network.most_slots):
        raise InputError(f"extension.max_wavelengths must be at most {most} on the fixed grid")
    stream: Callable[[], Iterator[Arrival]]
    if traffic.trace is not None:
        for_plugin = scenario.provisioning.policy not in get_args(Policy)
        trace = Trace(Path(traffic.trace), loaded.topology, traffic, scenario.seed, for_plugin)
        count, warmups, stream = trace.count, trace.warmups, trace.arrivals
        warnings += trace.warnings
        if traffic.matrix is not None:
            warnings.append("traffic.matrix has no effect on a trace")
        if traffic.start:
            warnings.append("traffic.start has no effect on a trace")
        if traffic.warmup and sum(it.warmup for it in islice(stream(), traffic.warmup)) < traffic.warmup:
            warnings.append(
                f"traffic.warmup has no effect on a trace; to leave {traffic.warmup} arrivals out of the "
                "statistics, give them true in a column 'warmup'"
            )
    else:
        check_model(traffic, loaded)
        count, warmups = traffic.warmup + traffic.demands, traffic.warmup
        stream = partial(generate, traffic, loaded, scenario.seed)
        warnings += _model_warnings(scenario, loaded)
    if strangers := _never_arriving(scenario.consolidation.pinned, stream()):
        warnings.append(f"consolidation.pinned names {some(strangers)}, but no demand has such an id")
    if loaded.backup_warnings and not _may_need_backup(traffic, stream()):
        warnings = [it for it in warnings if it not in loaded.backup_warnings]
    return Workload(scenario, loaded, tuple(warnings), count, stream, warmups=warmups)


def _load(scenario: Scenario) -> LoadedTopology:
    """The topology, with the demand matrix that the model is to draw from."""
    loaded, traffic = load_topology(scenario.network.topology, scenario.network), scenario.traffic
    if traffic.matrix is None or traffic.trace is not None:
        return loaded
    warnings = list(loaded.warnings)
    matrix = read_matrix(Path(traffic.matrix), loaded.topology, warnings.append, traffic.columns.items())
    return dataclasses.replace(loaded, matrix=matrix, warnings=tuple(dict.fromkeys(warnings)))


def _with_rate(scenario: Scenario) -> Traffic:
    rate = USUAL_GBPS if scenario.traffic.rate is None else scenario.traffic.rate
    if isinstance(rate, tuple) and (len(rate) != 2 or rate[0] > rate[1]):
        raise InputError(
            f"traffic.rate as a list is [low, high], not {quoted([*rate])}; "
            "for a choice of rates give their weights, as in {100 = 3, 400 = 1}"
        )
    if isinstance(rate, dict) and not any(rate.values()):
        raise InputError("traffic.rate gives no rate a weight above 0")
    return replace(scenario.traffic, rate=rate if scenario.network.grid == "flexible" else None)


def _grid_warnings(scenario: Scenario) -> Iterator[str]:
    network, usual = scenario.network, Network()
    if network.grid == "fixed":
        keys = [
            key for key in ("slots", "guard", "modulations") if getattr(network, key) != getattr(usual, key)
        ]
        for key in [f"network.{key}" for key in keys] + ["traffic.rate"] * (
            scenario.traffic.rate is not None
        ):
            yield f"{key} has no effect unless network.grid is 'flexible'"
    elif network.wavelengths != usual.wavelengths and network.slots == usual.slots and not network.bands:
        yield f"network.wavelengths has no effect on the flexible grid; network.slots is {network.slots}"
    extension = scenario.extension
    adds_slots = extension.step and extension.by == "slots"
    if network.grid == "flexible" and adds_slots and extension.max_wavelengths <= network.slots:
        yield (
            f"extension.step has no effect: extension.max_wavelengths counts slots, and is "
            f"{extension.max_wavelengths} where network.slots is {network.slots}"
        )
    if network.equipment and network.reach != "gnpy":
        yield "network.equipment has no effect unless network.reach is 'gnpy'"


def _model_warnings(scenario: Scenario, loaded: LoadedTopology) -> Iterator[str]:
    traffic, usual = scenario.traffic, Traffic()
    if traffic.model != "poisson" and traffic.arrival_rate is not None:
        yield "traffic.arrival_rate has no effect unless traffic.model is 'poisson'"
    elif traffic.model != "poisson" and (traffic.load, traffic.holding) != (usual.load, usual.holding):
        yield "traffic.load and traffic.holding have no effect unless traffic.model is 'poisson'"
    if traffic.matrix is not None and traffic.pairs == "uniform":
        yield "traffic.matrix has no effect while traffic.pairs is 'uniform'; set traffic.pairs=matrix"
    if traffic.columns and traffic.matrix is None:
        yield "traffic.columns has no effect without traffic.trace or traffic.matrix"
    matrix = loaded.matrix or {}
    one_way = not (
        traffic.symmetric or scenario.network.bidirectional or any((b, a) in matrix for a, b in matrix)
    )
    if traffic.pairs == "matrix" and one_way:
        yield (
            "the demand matrix lists each pair one way only, and so lightpaths go that way only; "
            "set traffic.symmetric=true if it means both"
        )


def _may_need_backup(traffic: Traffic, arrivals: Iterator[Arrival]) -> bool:
    """Whether any demand can need a backup. It holds for every seed, since a sweep checks only one."""
    drawn = [name for name, weight in traffic.mix.items() if weight]
    if traffic.trace is None:
        wishes: Iterable[tuple[str, float | None]] = (
            (name, traffic.max_unavailability) for name in drawn or [traffic.protection]
        )
    else:
        demands = (arrival.demand for arrival in arrivals)
        wishes = ((name, it.max_unavailability) for it in demands for name in (it.protection, *drawn))
    return any(limit is not None if name == "auto" else name != "none" for name, limit in wishes)


def _never_arriving(ids: tuple[str, ...], arrivals: Iterator[Arrival]) -> list[str]:
    awaited = dict.fromkeys(ids)
    while awaited and (arrival := next(arrivals, None)):
        awaited.pop(arrival.demand.id, None)
    return [*map(quoted, awaited)]
