"""The arithmetic of rules 5 and 6.

As a number, a path's *risk* is −ln(1 − U), so that those of things that fail independently add.
"""

import math

from lambdaplane.network.state import Demand

#: Relative slack in both rules, so that the order of a floating-point sum never decides one.
TOLERANCE = 1e-9


def risk_of(unavailability: float) -> float:
    """Return −ln(1 − U)."""
    return -math.log1p(-unavailability) if unavailability < 1 else math.inf


def unavailability_of(risk: float) -> float:
    """Return the U whose risk is given."""
    return -math.expm1(-risk)


def sharing_limit(threshold: float) -> float:
    """Rule 5: the most that the risks of a channel's *other* sharers may add up to."""
    return risk_of(threshold) * (1 + TOLERANCE)


def protected_unavailability(
    demand: Demand, working_risk: float, backup_risk: float, backup_channels: int, threshold: float
) -> float:
    """Rule 6's bound U(w) × UB(p) for a lightpath with a backup, which holds hops × width channels."""
    contention = 0.0 if demand.dedicated else backup_channels * risk_of(threshold)
    return unavailability_of(working_risk) * unavailability_of(backup_risk + contention)


def meets_requirement(demand: Demand, unavailability: float) -> bool:
    """Rule 6, which does not apply to protection "none"."""
    if demand.max_unavailability is None or demand.protection == "none":
        return True
    return unavailability <= demand.max_unavailability * (1 + TOLERANCE)


def needs_backup(demand: Demand, working_risk: float) -> bool:
    """Whether the demand must have a backup beside a working leg of this risk."""
    if demand.protection == "auto":
        return not meets_requirement(demand, unavailability_of(working_risk))
    return demand.protection != "none"
