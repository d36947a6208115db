"""Records whatever a running network does, ready for `record_run`."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from lambdaplane.errors import RunError
from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.collector import Collector
from lambdaplane.live.commands import Commands, Told
from lambdaplane.live.events import all_present, follow, until
from lambdaplane.protocols.observations import Sent
from lambdaplane.protocols.origins import Origins
from lambdaplane.results.events import Answered, Offered
from lambdaplane.results.recorder import Recorder
from lambdaplane.scenarios.arrivals import Arrival
from lambdaplane.scenarios.topologies import LoadedTopology, is_named_topology
from lambdaplane.scenarios.workload import Workload

_SETTLING = 15.0  # Seconds that the end of a recording waits for the network to come to rest.


def workload_of(network: LiveNetwork) -> Workload:
    """The network's settings, with no demands or events of their own. Its clock skips no idle time."""
    scenario = network.scenario
    pace = 1.0 if scenario.traffic.pace == "lockstep" else scenario.traffic.pace
    traffic = replace(scenario.traffic, trace=None, matrix=None, pace=pace)
    scenario = replace(scenario, traffic=traffic, events=())
    if not is_named_topology(scenario.network.topology):  # A file on the hosts; the results get a copy.
        scenario = replace(scenario, network=replace(scenario.network, topology="topology.json"))
    return Workload(scenario, LoadedTopology(network.topology, ()), (), 0, lambda: iter(()))


class Recording:
    """Feeds a recorder until it is stopped, and then has the network audited."""

    def __init__(self, network: LiveNetwork, recorder: Recorder) -> None:
        self._network, self._recorder = network, recorder
        self._waiting: dict[str, Arrival] = {}
        #: Whether anything is on record, and whether that ends with an audit.
        self.begun = self.audited = False

    async def run(self, on_begun: Callable[[], None], stopped: Callable[[], bool], seconds: float) -> None:
        """Record for so many seconds at most."""

        async def work(collector: Collector) -> None:
            self.begun = True
            on_begun()
            await until(stopped, seconds)
            with suppress(TimeoutError):
                async with asyncio.timeout(_SETTLING):
                    await self._audit(collector)
                    return
            collector.abandon()
            raise RunError(f"the network did not come to rest in {_SETTLING:g} s, so it was not audited")

        async with self._network:
            endpoints = await all_present(self._network)
            await follow(self._network, endpoints, self._recorder, Commands(self._tell), work, counting=True)

    async def _audit(self, collector: Collector) -> None:
        """The reports and the record agree only if nothing happened while both were fetched."""
        network = self._network
        times: list[float] = []
        while not self.audited:
            await collector.settle()
            before = await network.census(collector.endpoints)
            reports = await network.reports(tables=True)
            collector.note(times.append)
            await collector.finish()
            after = await network.census(collector.endpoints)
            self.audited = all(
                not was.busy and endpoint in after and after[endpoint].activity == was.activity
                for endpoint, was in before.items()
            )
        self._recorder.inspected(times[-1], *reports)

    def _tell(self, time: float, what: Told, origins: Origins) -> None:
        recorder = self._recorder
        match what:
            case Offered(arrival):
                self._waiting[arrival.demand.id] = arrival
                recorder.offered(time, arrival)
            case Answered(demand, outcome):
                if offered := self._waiting.pop(demand, None):
                    recorder.answered(time, offered, outcome)
            case _:
                if isinstance(what, Sent):
                    recorder.posted(
                        time, what.sender, what.receiver, what.kind, what.cause, what.size, origins
                    )
                recorder.observe(time, what, origins)
