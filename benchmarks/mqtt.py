"""Signalling over Mosquitto against a bare aiomqtt relay on the same broker, in one run.

python -m benchmarks.mqtt
"""

import asyncio
import random
import resource
import socket
import statistics
import time
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import count, pairwise

import aiomqtt

import lambdaplane
from lambdaplane.network.state import Demand
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.addresses import client_address, node_address
from lambdaplane.protocols.messages import Setup, Teardown
from lambdaplane.protocols.requests import Requests
from lambdaplane.results.folder import Folder
from lambdaplane.results.recorder import Recorder
from lambdaplane.runtime.mqtt import MqttRuntime
from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import LoadedTopology
from lambdaplane.scenarios.workload import prepare
from testbed.mosquitto import Mosquitto

NODES = 9
IN_FLIGHT = 32
PAYLOAD = bytes(150)  # About the mean of an RSVP message.
SETTINGS = {
    "network.wavelengths": 40,
    "consolidation.trigger": "never",
    "traffic.pace": 1,
    **{f"delays.{name}": 0 for name in ("propagation", "processing", "switching", "management")},
}


async def relay(broker, tokens, messages):
    """Seconds for each message, with `tokens` of them passed round a ring of connections."""
    done, passed = asyncio.Event(), count(1)

    async def forward(number, client):
        async for message in client.messages:
            if next(passed) < messages:
                await client.publish(f"relay/{(number + 1) % NODES}", message.payload)
            else:
                done.set()

    async with AsyncExitStack() as stack:
        no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        clients = [
            await stack.enter_async_context(aiomqtt.Client(broker.host, broker.port, socket_options=no_delay))
            for _ in range(NODES)
        ]
        for number, client in enumerate(clients):
            await client.subscribe(f"relay/{number}")
        tasks = [asyncio.create_task(forward(*entry)) for entry in enumerate(clients)]
        started = time.perf_counter()
        for token in range(tokens):
            await clients[0].publish(f"relay/{token % NODES}", PAYLOAD)
        await done.wait()
        seconds = time.perf_counter() - started
        for task in tasks:
            task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)  # One in mid-publish ends with its connection.
    return seconds / messages


class Client:
    """Asks the agents things, and awaits the answers."""

    busy = False

    def __init__(self, runtime, endpoint):
        self.runtime, self.endpoint = runtime, endpoint
        self.requests = Requests(endpoint, endpoint.address, 0, None)
        endpoint.entity = self

    async def ask(self, node, body):
        answer = asyncio.get_running_loop().create_future()
        self.runtime.turn(
            self.endpoint, lambda _: self.requests.request(node_address(node), body, answer.set_result), None
        )
        return await answer


@asynccontextmanager
async def network(broker, topology=None):
    workload = prepare(with_values(Scenario(), SETTINGS), topology and LoadedTopology(topology))
    recorder = Recorder(workload, Folder(None), "mqtt")
    runtime = MqttRuntime(workload.scenario, workload.topology, recorder, broker)
    runtime.add_network()
    client = Client(runtime, runtime.add_endpoint(client_address("benchmark")))
    await runtime.connect(5)
    runtime.start_network()
    try:
        yield client, recorder
    finally:
        await runtime.close()


async def saturated(broker, demands):
    """Seconds for each message, with many shared-protected set-ups and teardowns in flight on hungary9."""
    draw, numbers = random.Random(1), iter(range(demands))

    async def churn(client):
        for number in numbers:
            demand = Demand(f"d{number}", *draw.sample(client.runtime.topology.names, 2))
            await client.ask(demand.source, Setup(demand))
            await client.ask(demand.source, Teardown(demand.id))

    async with network(broker) as (client, recorder):
        started = time.perf_counter()
        await asyncio.gather(*(churn(client) for _ in range(IN_FLIGHT)))
        seconds = time.perf_counter() - started
    return seconds / recorder.finish(complete=False)[0].overhead.publications


async def set_up(broker, hops):
    """The median seconds of an unprotected set-up: at the ingress, and as its client sees it."""
    line = Topology.from_links(Link(f"n{a}", f"n{b}", 1, 0) for a, b in pairwise(range(NODES)))
    at_ingress, at_client = [], []
    async with network(broker, line) as (client, _):
        for number in range(100):
            started = time.perf_counter()
            outcome = await client.ask("n0", Setup(Demand(f"d{number}", "n0", f"n{hops}", "none")))
            at_client.append(time.perf_counter() - started)
            at_ingress.append(outcome.latency)
            await client.ask("n0", Teardown(f"d{number}"))
            await client.runtime.settle()
    return statistics.median(at_ingress), statistics.median(at_client)


async def compare(broker):
    bare, ours = await relay(broker, IN_FLIGHT, 20_000), await saturated(broker, 1500)
    print(f"saturated: relay {1 / bare:.0f} messages/s, signalling {1 / ours:.0f}, ratio {bare / ours:.2f}")
    one = await relay(broker, 1, 5000)
    print("hops  relay ms  at the ingress ms  ratio  at its client ms  ratio")
    for hops in (1, 2, 4, 8):
        bare, (ingress, client) = 2 * hops * one, await set_up(broker, hops)
        print(f"{hops:4}  {bare * 1e3:8.2f}  {ingress * 1e3:17.2f}  {ingress / bare:5.2f}", end="")
        print(f"  {client * 1e3:16.2f}  {client / bare:5.2f}")


def many_agents(url):
    settings = {"traffic.demands": 200, "traffic.protection": "none", "network.wavelengths": 40}
    settings |= {"consolidation.trigger": "never"}
    summary = lambdaplane.run(broker=url, topology="gabriel/200/0", settings=settings).summary
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"200 agents: {summary.demands.accepted} demands accepted in {summary.wall_time:.1f} s,", end=" ")
    print(f"{summary.audit.violations} violations, {megabytes:.0f} MB")


if __name__ == "__main__":
    with Mosquitto() as mosquitto:
        asyncio.run(compare(mosquitto.settings))
        many_agents(mosquitto.url)
