"""The waits that follow from a scenario's timers, chosen so that none cuts another short."""

from lambdaplane.scenarios.schema import Scenario, Signalling

LIFETIME = 5.25  # Refresh periods that state lives unrefreshed: (K + 0.5) × 1.5 with K = 3 (RFC 2205 §3.7).
LONGEST_REFRESH = 1.5  # Periods from one refresh to the next.
DEAD_INTERVALS = 3.5  # Silent Hello intervals after which a neighbour is lost (RFC 3209 §5.3).
STRAGGLERS = 20.0  # Seconds that a message may linger in the network, beyond its retransmissions.


def delivery_time(signalling: Signalling) -> float:
    """From a message's first transmission until its sender gives up (RFC 2961 §6.3)."""
    return signalling.retransmit * ((1 << signalling.transmissions) - 1)


def state_lifetime(signalling: Signalling, refresh: float) -> float:
    """How long state lives unrefreshed. RFC 2205 §3.7 gives only the least.

    With Hello on, state must outlast any outage that Hello is too slow to notice, with a whole refresh
    interval on either side of it. Else it would expire where graceful restart promises to keep it.
    """
    unnoticed = (DEAD_INTERVALS + 1) * signalling.hello + delivery_time(signalling)
    return max(LIFETIME * refresh, 2 * LONGEST_REFRESH * refresh + unnoticed if signalling.hello else 0.0)


def longest_recovery(scenario: Scenario) -> float:
    """A restarted node's Recovery Time runs from when its last neighbour is back (RFC 3473 §9.1)."""
    recovery = scenario.recovery
    return recovery.recovery_time + (recovery.restart_time if scenario.signalling.hello else 0.0)


def failure_lifetime(scenario: Scenario) -> float:
    """How long a link is believed down with no reminder. Its ends may be away for the Restart Time."""
    signalling = scenario.signalling
    away = scenario.recovery.restart_time + 3 * signalling.refresh if signalling.hello else 0.0
    return max(LIFETIME * signalling.refresh, away)


def expiry_time(scenario: Scenario) -> float:
    """How long state can outlive its owner, whether refresh or Hello is the first to miss it."""
    signalling, recovery = scenario.signalling, scenario.recovery
    return max(
        state_lifetime(signalling, signalling.refresh),
        4 * signalling.hello + recovery.restart_time,
        longest_recovery(scenario),
    )
