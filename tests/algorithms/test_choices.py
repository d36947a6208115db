"""What a policy is given, what becomes of its choices, and what of its faults."""

import numpy as np
import pytest

import lambdaplane
from lambdaplane import Choice

TRANSPORTS = ["ideal", "sim"]


def network(transport, function=None, **settings):
    values = {key.replace("__", "."): value for key, value in settings.items()}
    if function:
        lambdaplane.policy("under-test")(function)
        values["provisioning.policy"] = "under-test"
    return lambdaplane.Network(transport=transport, settings={"consolidation.trigger": "never"} | values)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_whole_choice_is_carried_out_and_a_refused_one_is_followed_by_the_next(transport):
    seen = []

    def exact(request):
        seen.append(option := request.options[1])
        for wavelength in np.arange(4, 6):
            yield Choice(option, wavelength, option.backups[-1], wavelength + 3)

    net = network(transport, exact)
    first, second, third = (net.setup("Gyor", "Szeged") for _ in range(3))
    assert first.lightpath.working == lambdaplane.Leg(seen[0].working.path, 4)
    assert first.lightpath.backup == lambdaplane.Leg(seen[0].backups[-1].path, 7)
    assert (second.lightpath.working.wavelength, third.reason) == (5, "choice-refused")
    assert not net.results().summary.audit.violations


@pytest.mark.parametrize(
    ("transport", "mode", "knows"), [("ideal", "off", True), ("sim", "change", True), ("sim", "off", False)]
)
def test_an_ingress_knows_its_own_fibres_and_what_it_was_told(transport, mode, knows):
    requests = []

    def shortest(request):
        requests.append(request.occupancy)
        return Choice(request.options[0])

    net = network(transport, shortest, link_state__mode=mode)
    for ends in (("Budapest", "Szolnok"), ("Budapest", "Gyor"), ("Gyor", "Pecs")):
        net.setup(*ends, protection="none")
    assert requests[-1]["Budapest", "Gyor"].lit == (0,) and requests[-1]["Gyor", "Budapest"].lit == ()
    assert requests[-1]["Budapest", "Szolnok"].lit == ((0,) if knows else ())


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(("rule", "third"), [("first", 0), ("last", 8), ("most-used", 0), ("least-used", 2)])
def test_assignment_rules(transport, rule, third):
    net = network(transport, provisioning__assignment=rule, link_state__mode="change")
    for ends in (("Budapest", "Szolnok"), ("Budapest", "Gyor")):
        net.setup(*ends, protection="none")
    assert net.setup("Pecs", "Veszprem", protection="none").lightpath.working.wavelength == third


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda request: None, "it returned None"),
        (lambda request: [3], "no lambdaplane.Choice"),
        (lambda request: [Choice(0)], "one of request.options"),
        (lambda request: [Choice(request.options[0], 9)], "from 0 to 8, not 9"),
        (lambda request: [Choice(request.options[0], 1.0)], "whole number"),
        (lambda request: [Choice(it, backup=it.working) for it in request.options], "its option's backups"),
        (lambda request: 1 / 0, r"(?s)test_choices.py.*ZeroDivisionError"),
    ],
)
def test_nonsense_ends_the_run_and_the_results_so_far_are_kept(transport, function, cause, tmp_path):
    lambdaplane.policy("faulty")(lambda it: function(it) if it.demand.id == "d3" else map(Choice, it.options))
    settings = {"provisioning.policy": "faulty", "consolidation.trigger": "never", "output.report": False}
    with pytest.raises(lambdaplane.RunError, match=cause) as raised:
        lambdaplane.run(transport=transport, settings=settings, out=tmp_path)
    assert (
        "'faulty'" in str(raised.value)
        and "'d3'" in str(raised.value)
        and "checked.py" not in str(raised.value)
    )
    kept = lambdaplane.load_results(tmp_path)
    assert (kept.summary.complete, len(kept.state.lightpaths)) == (False, 2)
