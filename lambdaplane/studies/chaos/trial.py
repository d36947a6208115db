"""One chaos seed, from its mix to its verdict."""

import traceback
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from lambdaplane.agents.ingress.tunnel import Held
from lambdaplane.controller.controller import Controller
from lambdaplane.network.plan import Plan
from lambdaplane.protocols.addresses import CONTROLLER, client_address
from lambdaplane.results.folder import Folder
from lambdaplane.results.queues import congestion
from lambdaplane.results.recorder import Recorder
from lambdaplane.results.summary import Summary
from lambdaplane.runtime.endpoint import Endpoint
from lambdaplane.runtime.impairments import Impairments
from lambdaplane.runtime.player import Player
from lambdaplane.runtime.sim import Simulation
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.timer_warnings import outages, timer_conflicts
from lambdaplane.scenarios.workload import Workload
from lambdaplane.studies.chaos.drains import DrainedSimulation
from lambdaplane.studies.chaos.mix import workload_for
from lambdaplane.studies.chaos.noise import keeps_rule_7
from lambdaplane.studies.chaos.safety import STATE_DROPPED, Safety, UnsafeError, all_remembered
from lambdaplane.studies.runner import keep_inputs
from lambdaplane.verifier.replay import check_plan

_LONGEST_RUN = 5e4  # Seconds, far beyond every timer that a seed draws.


class Verdict(NamedTuple):
    """What a seed came to. `tally` shows how much of the protocol it exercised."""

    seed: int
    fault: str | None
    tally: dict[str, int]


def trial(seed: int, out: Path | None = None) -> Verdict:
    """Play a seed's mix under the checker, with an ordinary result folder in `out` if that is given."""
    workload, folder = workload_for(seed), Folder(out)
    if out:
        keep_inputs(workload, out)
    recorder, plans = Recorder(workload, folder), list[Plan]()
    recorder.history.on_plan = plans.append
    simulation = DrainedSimulation(workload, recorder)
    safety = Safety(recorder, workload.scenario)

    def check(endpoint: Endpoint) -> None:
        safety.check(endpoint)
        simulation.check_drains(endpoint)

    simulation.after_event = check
    endpoint = simulation.add_endpoint(client_address("player"))
    player = Player(workload, endpoint, recorder)
    endpoint.schedule(_LONGEST_RUN, _never_settles, None)
    try:
        simulation.play(player.instructions(), endpoint)
        unlit = recorder.data_plane.unlit()
        summary, _ = recorder.finish(complete=True)
    except Exception as error:  # Nothing may stop an agent, so any exception is a finding.
        folder.close()
        return Verdict(seed, str(error) if isinstance(error, UnsafeError) else traceback.format_exc(), {})
    promised = _promises_no_loss(workload) and not congestion(summary.queues, workload.scenario)
    faults = [
        *summary.audit.details,
        *_unrestored(simulation, unlit),
        *_disagreements(simulation),
        *_misconceptions(simulation),
        *_harm(workload.scenario, summary, plans),
    ]
    if not keeps_rule_7(workload.scenario, summary.counters):
        faults = [it for it in faults if "rule 7: " not in it]
    if promised and (summary.demands.lost or summary.interruptions):
        faults.append(
            f"{summary.demands.lost} lost and {summary.interruptions} interrupted, though only equipment "
            "failed, or every other outage ended within the Restart Time"
        )
    tally = {
        "events": safety.events,
        "demands": summary.demands.offered,
        "steps": summary.consolidations.steps,
        "failed-steps": summary.consolidations.failed_steps,
        "drained-cuts": simulation.drained_cuts,
        "restored": summary.recovery.restored,
        "lightpaths-lost": summary.demands.lost,
        "outages-to-survive": len(list(outages(workload.scenario, workload.topology))) if promised else 0,
    }
    return Verdict(seed, faults[0] if faults else None, tally | summary.counters)


def _never_settles(_: None) -> None:
    raise UnsafeError(f"the network has not settled in {_LONGEST_RUN:g} s")


def _promises_no_loss(workload: Workload) -> bool:
    """Whether graceful restart must keep every lightpath lit: it must, unless the run would have warned."""
    scenario, topology = workload.scenario, workload.topology
    return (
        scenario.consolidation.keep == "protection"
        and not Impairments.any_in(scenario.faults)
        and all(
            it.length <= scenario.recovery.restart_time or it.cause.action == "fail-node"
            for it in outages(scenario, topology)
        )
        and not any(timer_conflicts(scenario, topology))
    )


def _unrestored(simulation: Simulation, unlit: list[str]) -> Iterator[str]:
    """With at most one risk down at the end, only a lightpath that it leaves no leg may be dark.

    A node that the rules do not count may also send two sharers to one channel.
    """
    switches = simulation.switches
    uncounted = simulation.scenario.provisioning.disjoint == "link" and not _all_powered(simulation)

    def is_cut(leg: Held | None) -> bool:
        return leg is None or any(b in switches[a].dark for a, b in pairwise(leg.route.nodes))

    for node, endpoint in simulation.nodes.items():
        if endpoint.agent is None:
            assert not switches[node].powered
            continue
        ingress = endpoint.agent.ingress
        for name, tunnel in ingress.tunnels.named.items():
            condition = ingress.condition(tunnel)
            beaten = is_cut(tunnel.backup) or (uncounted and tunnel.backup_taken)
            expected = "up" if not is_cut(tunnel.working) else "failed" if beaten else "on-backup"
            agrees = condition == ("degraded" if tunnel.seeks_backup else expected)
            if not agrees or (name in unlit) != (expected == "failed"):
                yield f"{name} ends {condition} and {'dark' if name in unlit else 'lit'}, not {expected}"


def _all_powered(simulation: Simulation) -> bool:
    return all(switch.powered for switch in simulation.switches.values())


def _disagreements(simulation: Simulation) -> Iterator[str]:
    """In the end every OSPF router holds the same instances, and its node knows which links are cut."""
    links, first = simulation.topology.neighbours, None
    cut = sum(
        {1 << links[node][other] for node, switch in simulation.switches.items() for other in switch.dark}
    )
    for node, endpoint in simulation.nodes.items():
        if (agent := endpoint.agent) and agent.ospf:
            held, name = [header.aged(0) for header in agent.ospf.headers()], simulation.topology.names[node]
            first = first or held
            whole = len(held) == sum(2 + len(its) for its in links) or not _all_powered(simulation)
            if held != first or not whole:
                yield f"{name} ends with another OSPF database than the network's"
            if agent.ingress.knowledge.view().down != cut | simulation.switches[node].drained_links:
                yield f"{name} ends wrong about which links are cut"


def _misconceptions(simulation: Simulation) -> Iterator[str]:
    """Where agents report each change, the controller's picture ends as the network is."""
    controller = simulation.endpoints[CONTROLLER].entity
    assert isinstance(controller, Controller)
    for node, endpoint in simulation.nodes.items() if simulation.scenario.reports_changes else ():
        if endpoint.agent is None:
            continue
        ingress, name = endpoint.agent.ingress, simulation.topology.names[node]
        held = {(it.lightpath(), it.version, ingress.condition(it)) for it in ingress.tunnels.named.values()}
        report = controller.picture.report(name)
        if not report or held != {(it.lightpath, it.version, it.condition) for it in report.lightpaths}:
            yield f"the controller ends with a wrong picture of {name}"


def _harm(scenario: Scenario, summary: Summary, plans: list[Plan]) -> Iterator[str]:
    if dropped := [what for what in STATE_DROPPED if what in summary.counters]:
        actions = {event.action for event in scenario.events}
        impaired = Impairments.any_in(scenario.faults) or congestion(summary.queues, scenario)
        if not impaired and not actions & {"crash", "fail-node", "partition", "restart-broker"}:
            yield f"{dropped[0]}, though no message was lost"
        return
    if summary.interruptions and scenario.consolidation.keep == "protection":
        yield f"{summary.interruptions} interruption(s), though no state had to be dropped"
    for number, plan in enumerate(plans if all_remembered(summary.counters) else (), 1):
        yield from (f"plan {number}: {violation}" for violation in check_plan(plan))
