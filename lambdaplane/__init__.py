"""An emulator of an optical network's control plane.

The names here, and the commands, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lambdaplane.network import drawable

if TYPE_CHECKING:
    from lambdaplane.algorithms.allocation import Allocation
    from lambdaplane.algorithms.choices import Choice
    from lambdaplane.algorithms.request import Request
    from lambdaplane.api.functions import (
        Results,
        consolidate,
        failures,
        load_results,
        load_topology,
        run,
        verify,
    )
    from lambdaplane.api.stepping import Network
    from lambdaplane.api.sweeps import SweepResults, sweep
    from lambdaplane.errors import InputError, LambdaplaneError, RunError
    from lambdaplane.network.plan import Plan
    from lambdaplane.network.state import Demand, Leg, Lightpath, State
    from lambdaplane.network.topology import Link, Topology
    from lambdaplane.plugins.registry import consolidator, policy
    from lambdaplane.results.summary import Summary
    from lambdaplane.verifier.rules import Violation

__all__ = [
    "Allocation",
    "Choice",
    "Demand",
    "InputError",
    "LambdaplaneError",
    "Leg",
    "Lightpath",
    "Link",
    "Network",
    "Plan",
    "Request",
    "Results",
    "RunError",
    "State",
    "Summary",
    "SweepResults",
    "Topology",
    "Violation",
    "consolidate",
    "consolidator",
    "failures",
    "load_results",
    "load_topology",
    "policy",
    "run",
    "sweep",
    "verify",
]

_HOMES = (
    "errors",
    "network.topology",
    "network.state",
    "verifier.rules",
    "network.plan",
    "plugins.registry",
    "results.summary",
    "algorithms.request",
    "algorithms.allocation",
    "api.functions",
    "api.sweeps",
    "api.stepping",
)


def __getattr__(name: str) -> object:
    """Import on first use, so that an agent's process loads only what it needs."""
    for home in _HOMES if name in __all__ else ():
        if found := getattr(import_module(f"{__name__}.{home}"), name, None):
            globals()[name] = found
            return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _draw(subject: "State | Topology") -> str | None:
    from lambdaplane.pages.notebook import svg_of

    return svg_of(subject)


drawable.draw = _draw
