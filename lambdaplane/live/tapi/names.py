"""TAPI's names for our things. Each UUID follows from what it names, so it outlasts the server."""

import json
import re
from uuid import UUID, uuid5

from lambdaplane.network.state import Protection
from lambdaplane.network.topology import Topology

CONTEXT = "tapi-common:context"
CONNECTIVITY = "tapi-connectivity:connectivity-context"
SERVICE = "tapi-connectivity:connectivity-service"
#: The module itself misspells the first. `auto` has no name, as it ends up as `none` or `shared`.
PROTECTION_TYPES: dict[Protection, str] = {
    "none": "NO_PROTECTON",
    "shared": "PRE_COMPUTED_RESTORATION",
    "dedicated": "ONE_FOR_ONE_PROTECTION",
    "1+1": "ONE_PLUS_ONE_PROTECTION",
}

_NAMESPACE = UUID("5d1c7f0e-3b52-4c8a-9e47-a60b2f91d3c4")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_FIRST_PORT = 100_000_000_001  # Twelve decimal digits, of which none is a leading zero.


def is_service(lightpath: str) -> bool:
    """Whether the lightpath with this id is a connectivity service, as it is if the id is a UUID."""
    return bool(_UUID.fullmatch(lightpath))


class Uuids:
    """The UUIDs of one network."""

    def __init__(self, network: str, topology: Topology) -> None:
        self._network = network
        #: By node, its service interface point. ONOS reads the last group as a port's number.
        self.interface_points = {
            node: f"{self.of('interface point', node)[:-12]}{port}"
            for port, node in enumerate(topology.names, _FIRST_PORT)
        }

    def of(self, kind: str, *names: str) -> str:
        """The UUID of the thing of this kind that these names single out."""
        return str(uuid5(_NAMESPACE, json.dumps([self._network, kind, *names])))
