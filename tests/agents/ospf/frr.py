"""Runs one of our routers against FRR's ospfd over a TUN device, and prints as JSON what each then holds.

It is a program, since it needs namespaces of its own.
"""

import fcntl
import json
import os
import struct
import sys
from random import Random

from scapy.layers.inet import IP

from lambdaplane.agents.routing.ospf.host import Intervals
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.wire.ospf.codec import encode
from lambdaplane.wire.ospf.messages import Availability, Packet, TeLink
from tests.frr import Loop, daemons, run

_TUNSETIFF, _BARE_TUN = 0x400454CA, 0x1001
_OSPF = 89
_CONFIGURATION = """
interface tun0
 ip ospf network point-to-point
 ip ospf area 0
 ip ospf hello-interval 1
 ip ospf dead-interval 4
router ospf
 ospf router-id {address}
 capability opaque
 graceful-restart grace-period 60
"""


def address(node):
    return f"10.0.0.{node + 1}"


class RouterPort(Loop):
    """Our router in wall time, at the far end of the device."""

    def __init__(self, node, peer, device):
        super().__init__()
        self.node, self.peer, self.device, self.counted = node, peer, device, []
        self.readers[device] = self.read
        intervals = Intervals(hello=1, retransmit=1, min_interval=1.5)
        self.router = OspfRouter(node, [peer], self, intervals, Random(1), lambda *_: None)

    def send(self, neighbour, message, purpose):
        header = IP(src=address(self.node), dst="224.0.0.5", ttl=1, tos=0xC0, proto=_OSPF)
        os.write(self.device, bytes(header / encode(Packet(self.node, message))))

    def count(self, what):
        self.counted.append(what)

    def read(self):
        if (packet := os.read(self.device, 65535))[0] == 0x45 and packet[9] == _OSPF:
            self.router.receive_bytes(self.peer, packet[20:])


def main(ours, theirs):
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH", b"tun0", _BARE_TUN))
    run("ip", "address", "add", f"{address(theirs)}/24", "dev", "tun0")
    run("ip", "link", "set", "tun0", "up")
    host = RouterPort(ours, theirs, device)
    router = host.router
    router.advertise([TeLink(theirs, 100, (Availability(40, 0xFF, 0x100),), risks=(7,))])
    router.start()

    def show(what):
        return run("vtysh", "-d", "ospfd", "-c", f"show ip ospf {what}")

    with daemons(host, zebra="", ospfd=_CONFIGURATION.format(address=address(theirs))):
        host.run_until(lambda: router.states[theirs].name == "FULL" and not router.busy)
        router.advertise([TeLink(theirs, 4321, (Availability(40, 0xFE, 0x100),), risks=(7,))])
        host.run_until(lambda: not router.busy)
        run("vtysh", "-d", "ospfd", "-c", "graceful-restart prepare ip ospf")  # It sends an LSA of type 9.
        host.run_until(lambda: any(it.key.type == 9 for it in router.headers()) and not router.busy)
        found = {
            "neighbours": show("neighbor"),
            "database": show("database opaque-area"),
            "ours": [[*header.key, header.sequence, header.checksum] for header in router.headers()],
            "counted": host.counted,
        }
    print(json.dumps(found))  # noqa: T201


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
