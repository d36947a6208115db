"""Policies written for 0.2.0 choose as they did there. Each digest is of what that release gave."""

import hashlib
from itertools import pairwise

import pytest

import lambdaplane
from lambdaplane import Choice

SETTINGS = {"traffic.model": "poisson", "traffic.load": 30, "traffic.demands": 60, "network.wavelengths": 4}
SETTINGS |= {"consolidation.trigger": "never", "link_state.mode": "change", "provisioning.policy": "old"}
SETTINGS |= {"traffic.mix": {"none": 1, "shared": 2, "dedicated": 1}}
FLEXIBLE = {
    "network.grid": "flexible",
    "network.slots": 24,
    "network.wavelengths": 9,
    "traffic.rate": [25, 200],
}
COLUMNS = ["id", "outcome", "working_path", "working_wavelength", "backup_path", "backup_wavelength"]


def emptiest(request):
    def rank(option):
        fibres = [request.occupancy[ends] for ends in pairwise(option.working.path)]
        return sum(2 * len(it.lit) + len(it.reserved) for it in fibres), request.peak_load(option.working)

    for option in sorted(request.options, key=rank):
        if free := request.free(option.working):
            yield Choice(option, wavelength=free[-1])


def at_random(request):
    for option in request.random.sample(list(request.options), len(request.options)):
        for backup in option.backups[::-1] or [None]:
            if request.free_mask(option.working):
                spare = backup and request.random.randrange(request.wavelengths - request.width(backup) + 1)
                yield Choice(option, request.random.choice(request.free(option.working)), backup, spare)


def digest(function, transport, settings):
    lambdaplane.policy("old")(function)
    table = lambdaplane.run("paper", transport=transport, settings=SETTINGS | settings).table("demands")
    return hashlib.sha256(table[COLUMNS].to_csv(lineterminator="\n").encode()).hexdigest()[:12]


CASES = [
    (emptiest, "ideal", {}, "aaa17faa49b7"),
    (emptiest, "sim", FLEXIBLE, "9f6c07325585"),
    (emptiest, "sim", {"provisioning.computed_by": "controller"}, "aaa17faa49b7"),
    (at_random, "ideal", FLEXIBLE, "0ed667292a66"),
    (at_random, "sim", {}, "3c7fddaa6eb1"),
]


@pytest.mark.parametrize(("function", "transport", "settings", "released"), CASES)
def test_the_legs_are_those_of_the_release(function, transport, settings, released):
    assert digest(function, transport, settings) == released
