"""The spectrum at each moment of a stream of events."""

from collections.abc import Iterable

from lambdaplane.network.book import Book
from lambdaplane.network.state import Lightpath
from lambdaplane.pages.holdings import holdings
from lambdaplane.protocols import observations as seen
from lambdaplane.results.events import Found, Happening

Masks = list[tuple[int, int]]  # For each fibre, its lit and its reserved slots.


class SpectrumHistory:
    """Books each change of legs. Where the stream has gaps, it starts again from what an origin found."""

    def __init__(self, book: Book, first_legs: Iterable[Lightpath]) -> None:
        """`book` is empty. `first_legs` are for lightpaths whose demands the stream lacks."""
        self._book = book
        #: The latest that is known of each lightpath.
        self.lightpaths = {it.id: it for it in first_legs}
        self.on_backup: set[str] = set()
        self.down: set[int] = set()
        self._unbooked: Masks = [(0, 0)] * book.fibres.count
        self._masks: Masks | None = None

    @property
    def masks(self) -> Masks:
        """What is held now. It is the same list until something changes."""
        if self._masks is None:
            found = zip(self._book.taken, self._book.reserved, self._unbooked, strict=True)
            self._masks = [(taken & ~held | lit, held | kept) for taken, held, (lit, kept) in found]
        return self._masks

    def take(self, what: Happening) -> None:
        """Follow one event."""
        match what:
            case Found() if len(what.taken) == len(what.reserved) == len(self._unbooked):
                self._find(what)
            case seen.Changed(kind, lightpath) if self._book.can_hold(lightpath.working, lightpath.backup):
                self._release(lightpath.id)
                if kind not in ("departure", "lost"):
                    self.lightpaths[lightpath.id] = lightpath
                    self._book.put(lightpath)
                self.take(seen.Switched(lightpath.id, what.on_backup))
            case seen.Switched(name, on_backup):
                (self.on_backup.add if on_backup else self.on_backup.discard)(name)
            case seen.LinkChanged(link, up):
                (self.down.discard if up else self.down.add)(link)

    def know(self, lightpaths: Iterable[Lightpath]) -> None:
        """These are all that there are, as a plan's file tells."""
        for name in list(self._book.lightpaths):
            self._book.remove(name)
        for lightpath in lightpaths:
            self.lightpaths[lightpath.id] = lightpath
            self._book.put(lightpath)
        self._unbooked, self._masks = [(0, 0)] * len(self._unbooked), None

    def _find(self, found: Found) -> None:
        held = [
            (int(taken, 16), int(kept, 16)) for taken, kept in zip(found.taken, found.reserved, strict=True)
        ]
        masks, down = [(taken & ~kept, kept) for taken, kept in held], int(found.down, 16)
        self.down = {link for link in range(down.bit_length()) if down >> link & 1}
        if masks != self.masks:
            self.know(())
            self._unbooked = masks

    def _release(self, name: str) -> None:
        """A backup that was never booked stays, since others may share its channels."""
        old, self._masks = self.lightpaths.pop(name, None), None
        if self._book.remove(name) or old is None:
            return
        for held in holdings(self._book, [old]):
            for fibre in () if held.claim else held.fibres:
                lit, kept = self._unbooked[fibre]
                self._unbooked[fibre] = lit & ~held.slots, kept
