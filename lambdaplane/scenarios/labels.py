"""The labels of a scenario's network."""

from functools import lru_cache

from lambdaplane.errors import InputError
from lambdaplane.network.ranges import Range
from lambdaplane.scenarios.schema import Network, Scenario
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.rsvp.label_sets import longest_list


def label_space(network: Network) -> LabelSpace:
    """The frequency and lane of each of a network's slots."""
    return _shared(network.ranges, network.grid == "flexible")


def check_label_list(scenario: Scenario) -> None:
    """Raise InputError if label sets are to be lists, and that of all slots would overflow a Path."""
    network, flexible = scenario.network, scenario.network.grid == "flexible"
    most = longest_list(flexible=flexible, priced=scenario.provisioning.policy == "least-cost")
    if scenario.signalling.label_set == "list" and network.slots_per_fibre > most:
        raise InputError(
            f"signalling.label_set = 'list' cannot put {network.slots_per_fibre:,} labels in one Path, which "
            f"holds {most:,}; leave the key out"
        )


@lru_cache(16)
def _shared(ranges: tuple[Range, ...], flexible: bool) -> LabelSpace:
    """All nodes get the same object, which the codecs' caches compare the quickest."""
    return LabelSpace.of(ranges, flexible=flexible)
