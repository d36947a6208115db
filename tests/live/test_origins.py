"""Origins cross from process to process, and a follower gets the stream."""

import asyncio
import json

import pytest

from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.events import follow_events
from lambdaplane.protocols.observations import Sent
from tests.live.network import PATIENCE, QUICK, command
from tests.results.test_origins import UNHURRIED, counts


@pytest.mark.system
def test_inject_books_what_sim_does(services, tmp_path):
    settings = [f"{key}={json.dumps(value)}" for key, value in UNHURRIED.items()]
    settings += [
        "consolidation.trigger=request",
        "consolidation.effort=0.02",
        'events=[{time=5.5, action="consolidate"}, {time=5.6, action="cut", link=["Gyor", "Budapest"]}]',
    ]
    lines = ["Gyor,Szeged,shared,", "Pecs,Miskolc,none,1", "Veszprem,Debrecen,shared,", "Gyor,Pecs,shared,"]
    trace = tmp_path / "trace.csv"
    trace.write_text(
        "time,source,target,protection,holding\n" + "".join(f"{n},{it}\n" for n, it in enumerate(lines))
    )
    client = services.start_network("default", *settings)
    options = [f"--set={setting}" for setting in (*QUICK, *settings)]
    ran = command("run", "paper", "--transport", "sim", *options, "--trace", trace, "--out", tmp_path / "sim")
    client.ready()
    assert ran.status == client("inject", trace, "--out", tmp_path / "live").status == 0
    assert counts(tmp_path / "live") == counts(tmp_path / "sim")
    assert {kind for kind, _ in counts(tmp_path / "sim")} == {"demand", "departure", "plan", "fault"}


@pytest.mark.system
def test_a_follower_sees_what_a_command_by_hand_sets_off(services):
    client, events, gaps = services.start_network("default"), [], []
    client.ready()

    async def follow():
        async with LiveNetwork(services.broker.settings) as network, asyncio.timeout(PATIENCE):
            news = asyncio.Queue()
            following = asyncio.create_task(follow_events(network, news.put_nowait, gaps.append))
            await news.get()
            await asyncio.to_thread(
                lambda: client.spawn("setup", "Gyor", "Szeged", "--id", "mine").communicate()
            )
            while not events or getattr(events[-1].what, "kind", "") != "Outcome":
                events.append(await news.get())
            following.cancel()
            await asyncio.gather(following, return_exceptions=True)

    asyncio.run(follow())
    sent = [it for it in events if isinstance(it.what, Sent) and it.what.kind in ("Path", "Resv")]
    assert len(sent) >= 4 and not gaps
    assert {(it.origins, it.what.lightpaths) for it in sent} == {((("demand", "mine"),), ("mine",))}
