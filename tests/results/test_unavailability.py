"""Time dark under long random failures, against those very failures, the analysis and rule 6's bound."""

from collections import defaultdict
from itertools import pairwise
from statistics import mean, stdev

import pytest
from msgspec.structs import replace
from scipy.stats import t as student

import lambdaplane
from lambdaplane.network.failures import analyse
from lambdaplane.network.topology import Topology
from lambdaplane.results.documents import write_document
from lambdaplane.runtime.timeline import events
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from tests.agents.ducts import germany

CONFIDENCE = 1 - 0.05 / 4  # So that four intervals hold together with 95 %.


def ducts():
    topology = germany(0.02)
    links = tuple(replace(link, unavailability=6e-5 * link.km) for link in topology.links)
    return Topology(topology.nodes, links, topology.name, topology.groups)


def settings_for(node_unavailability, seconds):
    return {
        "network.node_unavailability": node_unavailability,
        "provisioning.disjoint": "node",
        "provisioning.sharing_threshold": 0.2,
        "faults.random_cuts": seconds,
        "faults.repair_time": 3600,
        "output.interval": 1e6,
    }


def failures(topology, settings, seed):
    """When, what (a link's two ends, a group or a node), and whether it fails or is repaired."""
    for event in events(with_values(Scenario(), settings | {"seed": seed}), topology):
        what = frozenset(event.link) if event.link else event.group or event.node
        yield event.time, what, event.action in ("cut", "fail-node")


def margin_of(samples):
    return student.ppf((1 + CONFIDENCE) / 2, len(samples) - 1) * stdev(samples) / len(samples) ** 0.5


def replayed(lightpaths, topology, happenings, horizon):
    """The mean share of time dark, if a backup takes over at once unless another has one of its channels."""
    groups = {frozenset((link.a, link.b)): link.risks for link in topology.links}

    def risks(leg):
        hops = [frozenset(hop) for hop in pairwise(leg.path)]
        return {*leg.path, *hops, *(group for hop in hops for group in groups[hop])}

    legs = [
        (
            risks(it.working),
            risks(it.backup),
            {(hop, it.backup.wavelength) for hop in pairwise(it.backup.path)},
        )
        for it in lightpaths
    ]
    down, on_backup, dark, total, now = set(), [], 0, 0.0, 0.0
    for time, what, fails in happenings:
        if time > horizon:
            break
        total, now = total + dark * (time - now), time
        (down.add if fails else down.remove)(what)
        cut = [n for n, (working, _, _) in enumerate(legs) if working & down]
        on_backup = [n for n in on_backup if n in cut and not legs[n][1] & down]
        for n in cut:
            if not legs[n][1] & down and not any(legs[n][2] & legs[other][2] for other in on_backup):
                on_backup.append(n)
        dark = len(cut) - len(on_backup)
    return (total + dark * (horizon - now)) / horizon / len(legs)


def measure(transport, node_unavailability, seconds, seeds, folder):
    """For each seed, the lightpaths' mean unavailability: measured, replayed, analysed and bounded."""
    topology, settings = ducts(), settings_for(node_unavailability, seconds)
    write_document(folder / "ducts.json", {"links": topology.links, "groups": topology.groups})
    for seed in range(1, seeds + 1):
        results = lambdaplane.run(
            "protection", transport=transport, topology=folder / "ducts.json", seed=seed, settings=settings
        )
        summary, exposures = results.summary, analyse(results.state, 2).lightpaths
        assert (summary.audit.violations, summary.demands.lost, len(exposures)) == (0, 0, 20)
        yield (
            summary.recovery.unavailability,
            replayed(results.state.lightpaths, topology, failures(topology, settings, seed), seconds),
            mean(it.with_ends for it in exposures),
            mean(it.error for it in exposures),
            mean(it.bound + it.with_ends - it.unavailability for it in exposures),
        )


@pytest.mark.slow
def test_links_groups_and_nodes_are_each_down_for_their_share_of_the_time():
    topology, seconds = ducts(), 4e7
    kinds = [
        {frozenset((link.a, link.b)): link.unavailability for link in topology.links},
        {group.name: 0.02 for group in topology.groups},
        dict.fromkeys(topology.names, 0.002),
    ]
    ratios = [[] for _ in kinds]
    for seed in range(1, 101):
        downtime = defaultdict(float)
        for time, what, fails in failures(topology, settings_for(0.002, seconds), seed):
            downtime[what] += -time if fails else time
        for its, kind in zip(ratios, kinds, strict=True):
            its.append(mean(downtime[what] / seconds / share for what, share in kind.items()))
    for its in ratios:
        assert abs(mean(its) - 1) < margin_of(its) < 0.025


@pytest.mark.slow
@pytest.mark.parametrize("node_unavailability", [0.0, 0.002])
@pytest.mark.parametrize(
    ("transport", "seconds", "seeds", "precision"), [("ideal", 2e7, 64, 0.05), ("sim", 4e6, 24, 0.16)]
)
def test_measured_unavailability_agrees_with_the_analysis_and_stays_under_the_bound(
    transport, seconds, seeds, precision, node_unavailability, tmp_path
):
    measured, replays, analysed, error, bound = zip(
        *measure(transport, node_unavailability, seconds, seeds, tmp_path), strict=True
    )
    assert measured == pytest.approx(replays, rel=0.002)  # The replay restores and reverts in no time.
    excess = [one - other for one, other in zip(measured, analysed, strict=True)]
    margin = margin_of(excess)
    assert -margin < mean(excess) < mean(error) + margin
    assert margin < precision * mean(analysed) and mean(measured) + margin < mean(bound)
