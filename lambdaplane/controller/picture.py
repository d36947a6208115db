"""What the controller believes of the network between rounds, as JSON or PCEP has told it."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from lambdaplane.network.state import Lightpath
from lambdaplane.protocols.messages import LightpathReport, Report


class Picture:
    """Each agent's last word. That outlives a session, as the agent's lightpaths do."""

    #: Called with an ingress, a lightpath's name, and the lightpath unless it is gone.
    on_change: Callable[[str, str, Lightpath | None], None] | None = None

    #: Called when a node is found to be out of step.
    on_lost: Callable[[], None]

    def __init__(self, names: Iterable[str]) -> None:
        self._entries: dict[str, dict[str, LightpathReport]] = {name: {} for name in names}
        #: The nodes that are in step with this picture, and their reports without lightpaths.
        self.current: dict[str, Report] = {}

    def entry(self, node: str, name: str) -> LightpathReport | None:
        """One lightpath of an ingress."""
        return self._entries[node].get(name)

    def report(self, node: str) -> Report | None:
        """What a node would answer to `Collect`, if it is in step."""
        links = self.current.get(node)
        return links and replace(links, lightpaths=tuple(self._entries[node].values()))

    def put(self, node: str, name: str, entry: LightpathReport | None) -> None:
        """A lightpath is new, has changed or is gone."""
        if entry is None:
            self._entries[node].pop(name, None)
        else:
            self._entries[node][name] = entry
        if self.on_change:
            self.on_change(node, name, entry.lightpath if entry else None)

    def take(self, report: Report, gone: Iterable[str] = (), *, full: bool) -> None:
        """Take a node's links, and those of its lightpaths that have changed or, if `full`, all of them."""
        node, entries = report.node, {entry.lightpath.id: entry for entry in report.lightpaths}
        for name in [name for name in self._entries[node] if name not in entries] if full else gone:
            self.put(node, name, None)
        for name, entry in entries.items():
            self.put(node, name, entry)
        self.current[node] = replace(report, lightpaths=())

    def lose(self, node: str) -> None:
        """A node is no longer in step."""
        self.current.pop(node, None)
        self.on_lost()
