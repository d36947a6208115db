"""What an ingress and the controller admit, against the verifier."""

from random import Random

from msgspec.structs import replace

from lambdaplane.network.admission import is_settled
from lambdaplane.network.routes import Router
from lambdaplane.verifier.rules import violations
from tests.network.mixed import mixed_state, random_demand, random_places


def spoiled(random, new):
    leg = new.working
    yield new
    yield replace(new, backup=None)
    yield replace(new, backup=leg)
    yield replace(
        new, protection=random.choice(["none", "auto"]), max_unavailability=10 ** -random.uniform(2, 7)
    )
    for change in (
        {"wavelength": leg.wavelength + 8},
        {"width": max(1, leg.width + random.choice([-1, 1]))},
        {"modulation": random.choice(["16QAM", "BPSK", "?"]) if leg.modulation else None},
        {"path": leg.path[::-1]},
    ):
        yield replace(new, working=replace(leg, **change))


def test_a_state_is_settled_exactly_where_the_verifier_finds_nothing():
    met = set()
    for seed in range(12):
        state, random = mixed_state(seed, demands=3), Random(seed)
        router = Router.of_state(state, 3, 3, "hops")
        for _ in range(6):
            for place in random_places(random, state, router, random_demand(random, state, "new"), 3):
                for new in spoiled(random, place):
                    tried = state.with_lightpaths([*state.lightpaths, new])
                    found = {it.rule for it in violations(tried)}
                    assert is_settled(tried, router) == (not found)
                    met.add(" ".join(found))
    assert met >= {"", "1", "2", "6", "protection", "reach", "width"}
