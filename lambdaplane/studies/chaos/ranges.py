"""Bands, lanes, links that lack some, reserved slots and extension, laid over a seed's mix."""

from dataclasses import replace as with_fields
from random import Random
from typing import Literal

from msgspec.structs import replace

from lambdaplane.network.topology import Link, Topology
from lambdaplane.scenarios.schema import Band, Extension, Network
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import Workload

_EXTENSIONS: tuple[Literal["slots", "band", "lane"], ...] = "slots", "slots", "band", "lane"


def with_ranges(random: Random, workload: Workload) -> Workload:
    """Change about a third of the mixes. Each range is narrow, so that the network stays crowded."""
    if random.random() < 0.65:
        return workload
    scenario, topology = workload.scenario, workload.topology
    flexible, lanes = scenario.network.grid == "flexible", random.randint(1, 3)
    names = random.sample("CLS", random.randint(1 if lanes > 1 else 2, 3))
    bands = tuple(
        Band(
            name=name,
            slots=random.randint(3, 7) if flexible else random.randint(1, 2),
            reach=random.choice([0.6, 1.0, 1.0, 2.0]) if flexible else 1.0,
        )
        for name in names
    )
    usual = Network()
    network = replace(
        scenario.network, bands=bands, lanes=lanes, slots=usual.slots, wavelengths=usual.wavelengths
    )
    network = replace(
        network, reserved=tuple(random.sample(range(network.slots_per_fibre), random.randint(0, 1)))
    )
    lacking = random.choice([0.0, 0.3, 0.8])

    def equipped(link: Link) -> Link:
        if random.random() < lacking:
            link = replace(link, lanes=random.randint(1, lanes))
        if random.random() < lacking:
            kept = random.sample(names, random.randint(1, len(names)))
            link = replace(link, bands=tuple(name for name in names if name in kept))
        return link

    topology = Topology.from_links(map(equipped, topology.links), topology.groups)
    by = random.choice(_EXTENSIONS)
    extension = Extension(by=by, free_below=scenario.extension.free_below)
    return with_fields(
        workload,
        scenario=replace(scenario, network=network, extension=extension),
        loaded=LoadedTopology(topology),
    )
