"""What `ideal` cannot honour."""

from lambdaplane.errors import InputError
from lambdaplane.scenarios.schema import Scenario

_IMPAIRMENTS = ("loss", "duplicate", "reorder", "corrupt", "jitter")
_ACTIONS = ("cut", "repair", "fail-node", "repair-node", "consolidate", "drain", "undrain", "wait")


def check_ideal(scenario: Scenario) -> list[str]:
    """Refuse faults and limits of a control plane, as there is none. Return warnings for what is moot."""
    keys = [f"faults.{key}" for key in _IMPAIRMENTS if getattr(scenario.faults, key)]
    if scenario.signalling.crankback_limit is not None:
        keys.append("signalling.crankback_limit")
    if scenario.delays.solve and scenario.traffic.pace != "lockstep":
        keys.append("delays.solve")
    actions = dict.fromkeys(event.action for event in scenario.events if event.action not in _ACTIONS)
    if refused := keys + [f"the event {action!r}" for action in actions]:
        raise InputError(
            f"the transport 'ideal' has no control plane, so it cannot honour {', '.join(refused)}; "
            "leave that out, or use 'sim'"
        )
    if (mode := scenario.link_state.mode) in ("periodic", "threshold"):
        return [f"in 'ideal' a policy sees the true state, so link_state.mode = {mode!r} has no effect"]
    if scenario.link_state.protocol == "ospf":
        return ["in 'ideal' a policy sees the true state, so link_state.protocol = 'ospf' has no effect"]
    return []
