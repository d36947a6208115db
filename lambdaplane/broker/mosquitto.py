"""The configuration that Mosquitto 2 needs to carry signalling."""

from lambdaplane.broker.settings import checked_host
from lambdaplane.errors import InputError


def configuration(host: str = "127.0.0.1", port: int = 1883) -> str:
    """Return the text of a mosquitto.conf that listens on this address and asks for no password."""
    if not 1 <= port <= 65535:
        raise InputError(f"the broker's port must be from 1 to 65535, not {port}")
    return f"""\
listener {port} {checked_host(host, "the broker's address")}
allow_anonymous true
# Nagle's algorithm would hold small messages back for tens of milliseconds.
set_tcp_nodelay true
# By default a burst of more than 1,000 messages to one client is cut short, silently.
max_queued_messages 0
# Mosquitto 2.1 would cut off a client that sends over 2 MB, as a large plan is. This is MQTT's own limit.
max_packet_size 268435455
persistence false
log_dest stderr
log_type error
log_type warning
"""
