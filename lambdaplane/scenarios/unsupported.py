"""Settings that the model knows, and that no runtime carries."""

from collections.abc import Iterable

from lambdaplane.errors import InputError
from lambdaplane.network.topology import Topology
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.schema import Scenario


def refuse_unsupported(scenario: Scenario, topology: Topology, trace: Iterable[Arrival] = ()) -> None:
    """Refuse by name what a run would otherwise ignore."""
    asked = {
        "consolidation on the flexible grid": scenario.network.grid == "flexible"
        and scenario.consolidation.triggers != {"never"},
    }
    if names := [name for name, is_asked in asked.items() if is_asked]:
        raise InputError(f"a run cannot have {' or '.join(names)}")
