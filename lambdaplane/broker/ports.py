"""Listening sockets whose port can be taken again after a restart."""

import errno
import socket
from random import SystemRandom

#: Below the ports that Linux, macOS and Windows give to outgoing connections. Within those, a client that
#: keeps trying a stopped broker is in the end given its port, connects to itself and blocks the restart.
_PORTS = range(20000, 32768)
_TRIES = 100


def listening_socket(host: str, port: int) -> socket.socket:
    """Listen on an address, or raise OSError. Port 0 takes a free port."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    *others, last = [port] if port else SystemRandom().sample(_PORTS, _TRIES)
    for candidate in others:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
    return socket.create_server((host, last), family=family)
