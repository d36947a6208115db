"""Runs a plan as the agents do: each hop admits by its own table, and a batch's steps interleave."""

from collections import defaultdict
from itertools import groupby

from msgspec.structs import replace

from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.network.reliability import sharing_limit
from lambdaplane.network.routes import Router
from lambdaplane.verifier.rules import violations


class Agents:
    def __init__(self, state):
        self.state = state
        self.router = Router.of_state(state, 1, 1, "hops")
        self.tables = defaultdict(lambda: ChannelTable(sharing_limit(state.sharing_threshold)))
        for lightpath in state.lightpaths:
            self.make(lightpath, None)

    def holdings(self, lightpath, other):
        """What `lightpath` holds, but for a lit leg that it has in common with `other`."""
        working, backup = lightpath.working, lightpath.backup
        legs = [(working, None)] if working and not (other and other.working == working) else []
        if backup and not lightpath.lights_backup:
            route = self.router.named_route(working.path)
            legs.append((backup, Claim(lightpath.id, route.risks, route.risk, lightpath.dedicated)))
        elif backup and not (other and other.backup == backup):
            legs.append((backup, None))
        return [(fibre, leg, claim) for leg, claim in legs for fibre in leg.fibres(self.state.bidirectional)]

    def make(self, new, old):
        for fibre, leg, claim in self.holdings(new, old):
            assert self.tables[fibre].usable(1 << leg.wavelength, claim, leg.width), f"{fibre} refuses {new}"
            self.tables[fibre].take(leg.wavelength, new if claim else leg, claim, leg.width)

    def switch(self, new, old):
        for fibre, leg, claim in self.holdings(old, new):
            self.tables[fibre].release(leg.wavelength, old if claim else leg, leg.width)
        self.state = self.state.with_lightpaths(
            new if each == old else each for each in self.state.lightpaths
        )


def execute(plan, random):
    """Assert that no step is refused and that `keep` holds after each; return the end state."""
    agents = Agents(plan.before)
    demanded = {"need_working": plan.keep != "nothing", "need_backup": plan.keep == "protection"}
    for _, batch in groupby(plan.steps, key=lambda step: step.batch):
        now = {lightpath.id: lightpath for lightpath in agents.state.lightpaths}
        turns, made = 2 * list(batch), set()
        random.shuffle(turns)
        for step in turns:
            old = now[step.lightpath]
            new = replace(old, working=step.working, backup=step.backup)
            if step in made:
                agents.switch(new, old)
                assert violations(agents.state, **demanded) == []
            else:
                agents.make(new, old)
                made.add(step)
    return agents.state
