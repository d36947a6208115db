"""The settings that cannot keep rule 7."""

from lambdaplane.errors import InputError
from lambdaplane.scenarios.schema import Scenario


def check_budgets(scenario: Scenario) -> None:
    """Refuse what no transport can do under rule 7."""
    network, consolidation = scenario.network, scenario.consolidation
    if network.has_budgets and consolidation.routes == "any" and consolidation.optimises:
        raise InputError(f"with {_key(scenario)}, the optimiser needs consolidation.routes = 'candidates'")
    consolidation.check_push_pull(network.noise, network.coupling)
    if network.noise == "actual" and scenario.extension.step and not network.ranges:
        raise InputError(
            "with network.noise = 'actual', extension.step cannot add slots that GNPy has not seen"
        )


def check_signalled(scenario: Scenario) -> None:
    """Refuse a network of agents in which nobody sees every lightpath."""
    if scenario.network.has_budgets and scenario.provisioning.computed_by != "controller":
        raise InputError(
            f"{_key(scenario)} needs provisioning.computed_by = 'controller', or the transport 'ideal', "
            "since an ingress cannot judge the lightpaths that do not cross it"
        )


def _key(scenario: Scenario) -> str:
    return "network.noise = 'actual'" if scenario.network.noise == "actual" else "network.coupling"
