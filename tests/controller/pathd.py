"""Runs our PCE against FRR's pathd over real TCP, and prints as JSON what passed between them.

It is a program, since it needs namespaces of its own.
"""

import json
import socket
from collections import Counter

from lambdaplane.controller.pce import Peer
from lambdaplane.controller.picture import Picture
from lambdaplane.network.topology import Link, Topology
from lambdaplane.protocols.observations import Cause
from lambdaplane.protocols.pcep.session import Terms
from lambdaplane.protocols.pcep.translation import Translation
from lambdaplane.protocols.requests import Requests
from lambdaplane.protocols.tcp.channel import Channel
from lambdaplane.protocols.tcp.stream import Stream
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import CONTROLLER_NODE
from tests.frr import Loop, daemons, run

#: Ours come each second, so these outlast the dead timer that we ask for. pathd's timers stay at their
#: defaults, since version 8.4 announces a shorter interval and does not keep it.
KEEPALIVES = 7
_ZEBRA = "ip router-id 10.0.0.1\nipv6 router-id 2001:db8::1\n"  # Without the second, pathd waits long.
_PATHD = """
segment-routing
 traffic-eng
  segment-list fixed
   index 10 mpls label 16010
  exit
  policy color 1 endpoint 10.0.0.3
   name asked
   candidate-path preference 100 name asked dynamic
    bandwidth 1000
   exit
  exit
  policy color 2 endpoint 192.0.2.3
   name reported
   candidate-path preference 100 name reported explicit segment-list fixed
  exit
  pcep
   pce ours
    address ip 10.255.0.1
    source-address ip 10.0.0.1
   exit
   pcc
    peer ours
   exit
  exit
 exit
exit
"""


class Bridge(Loop):
    """The PCE's port, and a stream to it whose bytes are those of one TCP connection."""

    def __init__(self):
        super().__init__()
        self.sent, self.counted, self.connections = Counter(), Counter(), []
        topology = Topology.from_links([Link("A", "B", 1, 0), Link("B", "C", 1, 0)])
        picture = Picture(topology.names)
        picture.on_lost = lambda: self.counted.update(["lost"])
        requests, translation = Requests(self, "controller", 0, None), Translation(topology, Scenario())
        self.pce = Peer("A", picture, requests, translation, Channel(self, CONTROLLER_NODE, 0), Terms(1, 1))
        self.channel = Channel(self, 0, CONTROLLER_NODE)
        self.near = Stream(self.channel, self, 50000, active=True)
        self.server = socket.create_server(("10.255.0.1", 4189))
        self.readers[self.server] = self.accept

    def accept(self):
        self.connections.append(self.server.accept()[0])
        self.near.connect()

    def on_connected(self):
        self.readers[self.connections[0]] = self.read

    def read(self):
        data = self.connections[0].recv(65535)
        assert data, "pathd closed the connection"
        self.near.write(data, "", Cause.SETUP)

    def on_bytes(self, data):
        self.connections[0].sendall(data)

    def on_broken(self):
        raise AssertionError(f"the PCE ended the session, after {self.sent}")

    def stream(self, receiver, payload, cause, messages):
        if receiver == CONTROLLER_NODE:
            self.schedule(self.now, self.pce.receive, payload)
        else:
            self.sent.update(kind for kind, _, _ in messages)
            self.schedule(self.now, self.near.receive, self.channel.read(payload))

    def observe(self, observation):
        self.counted[observation.what] += 1


def main():
    run("ip", "link", "set", "lo", "up")
    for address in ("10.0.0.1/32", "10.255.0.1/32"):
        run("ip", "address", "add", address, "dev", "lo")
    bridge = Bridge()
    with daemons(bridge, zebra=_ZEBRA, pathd=_PATHD):
        bridge.run_until(lambda: bridge.sent["Keepalive"] == KEEPALIVES)
        session = run("vtysh", "-d", "pathd", "-c", "show sr-te pcep session")
    print(json.dumps({"session": session, "sent": bridge.sent, "counted": bridge.counted}))  # noqa: T201


if __name__ == "__main__":
    main()
