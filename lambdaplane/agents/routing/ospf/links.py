"""The links that a database describes: those of the routers that can be reached (RFC 5250 §3.1)."""

from collections import defaultdict
from collections.abc import Callable

from lambdaplane.agents.routing.ospf.database import Database
from lambdaplane.wire.ospf.messages import Adjacencies, LsaKey, TeLink

#: Hears of the fibre from one node to another: its state, or None once that is no longer known.
Listener = Callable[[int, int, TeLink | None], None]


class Links:
    """Follows the database, and reports each change to a link of another router."""

    def __init__(self, router: int, database: Database, listener: Listener) -> None:
        self._router = router
        self._database = database
        self._listener = listener
        self._adjacent: dict[int, frozenset[int]] = {}
        self._reachable = {router}
        self._keys: defaultdict[int, dict[LsaKey, None]] = defaultdict(dict)  # Of each router's links.
        self._reported: dict[LsaKey, TeLink] = {}
        self._changed: dict[LsaKey, None] = {}
        self._adjacencies_changed = False

    def on_install(self, key: LsaKey) -> None:
        """The database has a new instance."""
        entry = self._database[key]
        if isinstance(content := entry.lsa.content, Adjacencies):
            self._adjacent[key.router] = frozenset(() if entry.flushed else content.neighbours)
            self._adjacencies_changed = True
        elif key.router != self._router:
            self._keys[key.router][key] = self._changed[key] = None

    def report(self) -> None:
        """Tell the listener what has changed since the last report."""
        if not (self._changed or self._adjacencies_changed):
            return
        if self._adjacencies_changed:
            self._adjacencies_changed = False
            before, self._reachable = self._reachable, self._search()
            for router in sorted(before ^ self._reachable):
                self._changed.update(self._keys[router])
        changed, self._changed = self._changed, {}
        for key in changed:
            entry = self._database.get(key) if key.router in self._reachable else None
            content = entry.content if entry else None
            self._replace(key, content if isinstance(content, TeLink) else None)

    def _replace(self, key: LsaKey, link: TeLink | None) -> None:
        before = self._reported.pop(key, None)
        if before and (link is None or link.neighbour != before.neighbour):
            self._listener(key.router, before.neighbour, None)
        if link:
            self._reported[key] = link
            if link != before:
                self._listener(key.router, link.neighbour, link)

    def _search(self) -> set[int]:
        """The routers at the end of a chain of adjacencies that both ends advertise (§16.1)."""
        reached, frontier = {self._router}, [self._router]
        while frontier:
            router = frontier.pop()
            for neighbour in self._adjacent.get(router, ()):
                if neighbour not in reached and router in self._adjacent.get(neighbour, ()):
                    reached.add(neighbour)
                    frontier.append(neighbour)
        return reached
