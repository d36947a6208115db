"""Provisioning with the whole network in view, written plainly from the model's definition."""

from functools import cache
from itertools import pairwise
from math import prod

import networkx as nx

from lambdaplane.network.state import Leg, Lightpath


def edges(path):
    return {frozenset(hop) for hop in pairwise(path)}


class Central:
    def __init__(self, topology, scenario):
        self.graph = nx.Graph((link.a, link.b, {"link": link}) for link in topology.links)
        self.network, self.settings = scenario.network, scenario.provisioning
        self.lit, self.sharers, self.lightpaths = set(), {}, []
        self.paths = cache(self.paths)

    def paths(self, source, target):
        def rank(path):
            km = round(sum(self.graph.edges[hop]["link"].km for hop in pairwise(path)), 6)
            return (len(path), km, path) if self.settings.metric == "hops" else (km, len(path), path)

        return sorted(map(tuple, nx.all_simple_paths(self.graph, source, target)), key=rank)

    def up(self, path):
        return prod(1 - self.graph.edges[hop]["link"].unavailability for hop in pairwise(path))

    def channels(self, leg):
        return [
            (frozenset(hop) if self.network.bidirectional else hop, leg.wavelength)
            for hop in pairwise(leg.path)
        ]

    def may_share(self, demand, working, channel):
        if channel in self.lit:
            return False
        others = self.sharers.get(channel, [])
        if others and "dedicated" in [demand.protection] + [other.protection for other in others]:
            return False
        if any(edges(working) & edges(other.working.path) for other in others):
            return False
        ups = [self.up(working)] + [self.up(other.working.path) for other in others]
        return all(1 - prod(ups) / own <= self.settings.sharing_threshold for own in ups)

    def choices(self, demand):
        """Every way to serve a demand, in first-fit order."""
        paths, limit = self.paths(demand.source, demand.target), demand.max_unavailability
        wavelengths = range(self.network.wavelengths)
        threshold = 0 if demand.protection == "dedicated" else self.settings.sharing_threshold
        for path in paths[: self.settings.routes]:
            legs = (Leg(path, wavelength) for wavelength in wavelengths)
            working = next(
                (leg for leg in legs if not {*self.channels(leg)} & {*self.lit, *self.sharers}), None
            )
            if working is None:
                continue
            good_alone = limit is None or 1 - self.up(path) <= limit
            if demand.protection == "none" or (demand.protection == "auto" and good_alone):
                yield Lightpath.serving(demand, working, None)
                continue
            for other in [p for p in paths if not edges(p) & edges(path)][: self.settings.backup_routes]:
                bound = (1 - self.up(path)) * (1 - self.up(other) * (1 - threshold) ** (len(other) - 1))
                for backup in (Leg(other, wavelength) for wavelength in wavelengths):
                    if (limit is None or bound <= limit) and all(
                        self.may_share(demand, path, channel) for channel in self.channels(backup)
                    ):
                        yield Lightpath.serving(demand, working, backup)

    def new_channels(self, lightpath):
        backup = self.channels(lightpath.backup) if lightpath.backup else []
        return len(lightpath.working.path) - 1 + sum(channel not in self.sharers for channel in backup)

    def serve(self, demand):
        if self.settings.policy == "least-cost":
            chosen = min(self.choices(demand), key=self.new_channels, default=None)
        else:
            chosen = next(self.choices(demand), None)
        if chosen:
            self.lightpaths.append(chosen)
            self.lit.update(self.channels(chosen.working))
            for channel in self.channels(chosen.backup) if chosen.backup else ():
                self.sharers.setdefault(channel, []).append(chosen)
