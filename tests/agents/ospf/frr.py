"""Runs one of our routers against FRR's ospfd over a TUN device, and prints as JSON what each then holds.

It is a program, since it needs namespaces of its own: `unshare --net --mount python frr.py OURS FRRS`.
"""

import fcntl
import json
import os
import select
import struct
import subprocess
import sys
import time
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from random import Random

from scapy.layers.inet import IP

from lambdaplane.agents.routing.ospf.host import Intervals
from lambdaplane.agents.routing.ospf.router import OspfRouter
from lambdaplane.wire.ospf.codec import encode
from lambdaplane.wire.ospf.messages import Packet, Spectrum, TeLink

DAEMONS = Path("/usr/lib/frr")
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
"""


def address(node):
    return f"10.0.0.{node + 1}"


class Host:
    """Our router in wall time, at the far end of the device."""

    def __init__(self, node, peer, device):
        self.node, self.peer, self.device = node, peer, device
        self.now, self.queue, self.ticket, self.counted = time.monotonic(), [], count(), []
        intervals = Intervals(hello=1, retransmit=1, min_interval=1.5)
        self.router = OspfRouter(node, [peer], self, intervals, Random(1), lambda *_: None)

    def schedule(self, when, action, argument):
        heappush(self.queue, (when, next(self.ticket), action, argument))

    def send(self, neighbour, message, purpose):
        header = IP(src=address(self.node), dst="224.0.0.5", ttl=1, tos=0xC0, proto=_OSPF)
        os.write(self.device, bytes(header / encode(Packet(self.node, message))))

    def count(self, what):
        self.counted.append(what)

    def run_until(self, done):
        deadline = time.monotonic() + 30
        while not done():
            assert time.monotonic() < deadline, (self.router.states, self.counted)
            ready = select.select([self.device], [], [], min(0.1, max(0, self.queue[0][0] - self.now)))[0]
            self.now = time.monotonic()
            if ready and (packet := os.read(self.device, 65535))[0] == 0x45 and packet[9] == _OSPF:
                self.router.receive_bytes(self.peer, packet[20:])
            while self.queue[0][0] <= self.now:
                _, _, action, argument = heappop(self.queue)
                action(argument)


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def main(ours, theirs):
    for folder in ("/run", "/var/tmp"):  # FRR's sockets and logs stay in this namespace, and end with it.
        run("mount", "-t", "tmpfs", "tmpfs", folder)
    run("install", "-d", "-o", "frr", "-g", "frr", "/run/frr")
    device = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH", b"tun0", _BARE_TUN))
    run("ip", "address", "add", f"{address(theirs)}/24", "dev", "tun0")
    run("ip", "link", "set", "tun0", "up")
    host = Host(ours, theirs, device)
    router = host.router
    router.advertise([TeLink(theirs, 100, Spectrum(40, 0xFF, 0x100), risks=(7,))])
    router.start()
    Path("/run/frr/zebra.conf").touch()
    Path("/run/frr/ospfd.conf").write_text(_CONFIGURATION.format(address=address(theirs)))

    def show(what):
        return run("vtysh", "-d", "ospfd", "-c", f"show ip ospf {what}")

    daemons = []
    try:
        for name in ("zebra", "ospfd"):
            command = [DAEMONS / name, "-P", "0", "-f", f"/run/frr/{name}.conf"]
            daemons.append(subprocess.Popen(command, stdout=sys.stderr))
            host.run_until(Path(f"/run/frr/{name}.vty").exists)
        host.run_until(lambda: router.states[theirs].name == "FULL" and not router.busy)
        router.advertise([TeLink(theirs, 4321, Spectrum(40, 0xFE, 0x100), risks=(7,))])
        host.run_until(lambda: not router.busy)
        found = {
            "neighbours": show("neighbor"),
            "database": show("database opaque-area"),
            "ours": [[*header.key, header.sequence, header.checksum] for header in router.headers()],
            "counted": host.counted,
        }
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()
    print(json.dumps(found))  # noqa: T201


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
