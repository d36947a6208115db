"""The stored stream of events keeps to its bound, and keeps origins whole."""

from collections import defaultdict

import pytest

import lambdaplane
from lambdaplane.errors import InputError
from lambdaplane.results import recorder
from lambdaplane.results.event_log import EventLog
from lambdaplane.results.events import FILE, Answered, Found, read_events
from tests.rig import QUICK

CROWDED = QUICK | {
    "traffic.model": "poisson",
    "traffic.demands": 60,
    "traffic.load": 30,
    "traffic.protection": "none",
    "network.wavelengths": 2,
    "signalling.hello": 0,
    "signalling.refresh": 6000,
    "consolidation.trigger": "never",
}


def stories(folder):
    told = defaultdict(list)
    for event in read_events(folder)[1]:
        for origin in event.origins:
            told[origin].append(event)
    return told


@pytest.mark.parametrize("transport", ["sim", "ideal"])
def test_a_bound_drops_whole_origins_and_blocked_demands_last(transport, tmp_path, monkeypatch):
    lambdaplane.run("paper", transport=transport, settings=CROWDED, out=tmp_path / "all")
    bound = (tmp_path / "all" / FILE).stat().st_size // 2
    monkeypatch.setattr(recorder, "EventLog", lambda file, _: EventLog(file, bound))
    lambdaplane.run("paper", transport=transport, settings=CROWDED, out=tmp_path / "some")

    whole, kept = stories(tmp_path / "all"), stories(tmp_path / "some")
    assert bound / 2 < (tmp_path / "some" / FILE).stat().st_size <= bound
    demands = [origin for origin in kept if origin.kind == "demand"]
    assert all(kept[origin] == whole[origin] for origin in demands)
    answers = [it.what for events in whole.values() for it in events if isinstance(it.what, Answered)]
    blocked = {it.demand for it in answers if it.outcome.reason}
    assert blocked and blocked < {origin.id for origin in demands}
    assert read_events(tmp_path / "some")[0].left_out["demand"] == 60 - len(demands) > 0


def test_ideal_and_sim_tell_of_the_same_spectrum(tmp_path):
    found = []
    for transport in ("sim", "ideal"):
        lambdaplane.run("paper", transport=transport, settings=CROWDED, out=tmp_path / transport)
        events = read_events(tmp_path / transport)[1]
        found.append([(it.origins, it.what) for it in events if isinstance(it.what, Found)])
    assert found[0] == found[1] and len(set(found[0])) == 60


def test_a_missing_or_damaged_stream_is_named(tmp_path):
    with pytest.raises(InputError, match=r"has no events\.jsonl"):
        read_events(tmp_path)
    (tmp_path / FILE).write_text('{"format":1,"left_out":{}}\n[0,[["start",""]],["Counted","x"]]\n[1]\n')
    with pytest.raises(InputError, match="line 3"):
        read_events(tmp_path)
