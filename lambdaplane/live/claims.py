"""Whether a process may join a network. Only running ones are asked, so a dead one is in nobody's way."""

from collections.abc import Collection
from itertools import product
from typing import Any

import msgspec

from lambdaplane.live.messages import EndpointClaim
from lambdaplane.live.names import spoken
from lambdaplane.scenarios.schema import Scenario

#: Sections that only the controller or a client reads, but for these keys.
_PRIVATE = {
    "traffic": ("pace",),
    "consolidation": ("trigger", "retry_blocked"),
    "extension": ("step", "by"),
    "output": (),
}


def shared_settings(scenario: Scenario) -> dict[str, Any]:
    """The keys on which all processes must agree. The topology is compared by its content instead."""
    sections = msgspec.json.decode(msgspec.json.encode(scenario))
    sections["consolidation"]["trigger"] = sorted(scenario.consolidation.triggers)
    for key in ("topology", "columns", "parallel", "unavailability_per_km", "default_km"):
        del sections["network"][key]
    return {
        f"{name}.{key}": value
        for name, section in sections.items()
        if isinstance(section, dict)
        for key, value in section.items()
        if key in _PRIVATE.get(name, section)
    }


def objection(mine: EndpointClaim, others: Collection[EndpointClaim]) -> str | None:
    """Why this process must give way, if it must: to one that serves already, or else to an older one."""
    # Once the network has accepted our settings, a rival with others is itself about to be refused.
    confirmed = any(other.serving and not _difference(mine, other) for other in others)
    for other in sorted(others, key=_seniority):
        if _seniority(other) > _seniority(mine):
            break
        if (other.serving or not confirmed) and (difference := _difference(mine, other)):
            return difference
        if taken := [endpoint for endpoint in mine.endpoints if endpoint in other.endpoints]:
            return f"another process runs {spoken(taken)} already"
    return None


def _seniority(claim: EndpointClaim) -> tuple[bool, float, str]:
    return not claim.serving, claim.started, claim.sender


def _difference(mine: EndpointClaim, other: EndpointClaim) -> str | None:
    peer = spoken(other.endpoints[:1])
    if mine.fingerprint != other.fingerprint:
        return f"{peer} has another topology (its nodes, links, lengths or unavailabilities differ)"
    for key, value in mine.settings.items():
        if (theirs := other.settings.get(key)) != value:
            return f"{key} is {value!r} here, but {theirs!r} at {peer}"
    for plugin, another in product(mine.plugins, other.plugins):
        if plugin.kind == another.kind == "policy" and plugin != another:
            return f"the {plugin} is not the same code as the {another} at {peer}"
    return None
