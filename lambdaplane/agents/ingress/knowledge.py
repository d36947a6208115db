"""What an ingress can show to its policy."""

from collections.abc import Iterable
from dataclasses import dataclass

from lambdaplane.agents.ingress.tunnels import Tunnels
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.network.state import Lightpath
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import Particulars
from lambdaplane.protocols.observations import Observation
from lambdaplane.protocols.port import Port


@dataclass(eq=False)
class OwnKnowledge:
    """This node's link-state database, and the lightpaths that start here."""

    _database: LinkStateDatabase
    _tunnels: Tunnels
    _port: Port

    def view(self) -> View:
        """A copy of what the database holds now."""
        return self._database.view()

    def lightpaths(self) -> Iterable[Lightpath]:
        """The lightpaths that start at this node."""
        return [tunnel.lightpath() for tunnel in self._tunnels.named.values() if tunnel.working]

    def particulars(self, name: str) -> Particulars:
        """The particulars that came with a demand or, if a restart has lost them, just the present time."""
        tunnel = self._tunnels.named.get(name)
        return (tunnel.particulars if tunnel else None) or Particulars(self._port.now)

    def on_read(self) -> None:
        """A policy has looked at the view."""
        self._database.on_read()

    def observe(self, observation: Observation) -> None:
        """Put something on record."""
        self._port.observe(observation)
