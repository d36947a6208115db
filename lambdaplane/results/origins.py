"""The account of messages by what set them off."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from functools import lru_cache

from lambdaplane.files.spreadsheet import as_text
from lambdaplane.protocols.origins import KINDS, Origin, Origins
from lambdaplane.results.folder import Folder
from lambdaplane.results.summary import Share

#: Where each protocol's messages stand in an account. Its bytes follow.
COLUMNS = {"rsvp": 2, "ospf": 4, "pcep": 6, "management": 8}
#: All the rounds of the controller that carried out no plan, such as dry runs.
UNEXECUTED = Origin("plan", "unexecuted")
_FIGURES = [f"{protocol}_{unit}" for protocol in COLUMNS for unit in ("messages", "bytes")]
_PARTS = 1_000_000  # Shares are whole millionths, so that they add up to the whole exactly.
_OPEN = 4096  # Accounts; more are closed, so that memory stays flat.


class OriginAccounts:
    """Counts by the set of origins that a message serves, and splits the counts only now and then."""

    def __init__(self, folder: Folder) -> None:
        #: For each: the times of the first and the last message, and then the `COLUMNS`.
        self.open: dict[Origins, list[float]] = {}
        columns = " ".join(["kind id time_s duration_s messages bytes", *_FIGURES])
        self._write = folder.sheet("origins.csv", columns)
        self._keeps_rows = folder.tables is not None
        self._rows: sqlite3.Connection | None = None
        self._kinds: dict[str, list[int]] = {kind: [0] * len(_FIGURES) for kind in KINDS}
        #: By the name that a plan had while it ran, its number, and its shares so far.
        self._numbers: dict[str, int] = {}
        self._plans: dict[str, list[tuple[float, float, list[int]]]] = defaultdict(list)

    def begin(self, time: float, origins: Origins) -> list[float]:
        """Return the account of these origins, which is opened if need be."""
        if origins not in self.open:
            if len(self.open) >= _OPEN:
                self._close()
            self.open[origins] = [time, time, *[0] * len(_FIGURES)]
        return self.open[origins]

    def number_plan(self, origins: Origins, number: int) -> None:
        """The plan that these origins stand for is this row of consolidations.csv."""
        self._numbers |= {origin.id: number for origin in origins if origin.kind == "plan"}

    def named(self, origin: Origin) -> Origin:
        """An origin as the results name it."""
        if origin.kind != "plan":
            return origin
        return Origin("plan", str(self._numbers[origin.id])) if origin.id in self._numbers else UNEXECUTED

    def plan_messages(self) -> dict[int, float]:
        """All that each plan has set off so far, by its number. Under 0 is what led to none."""
        self._close()
        messages: dict[int, int] = defaultdict(int)
        for name, shares in self._plans.items():
            messages[self._numbers.get(name, 0)] += sum(sum(figures[::2]) for _, _, figures in shares)
        return {number: parts / _PARTS for number, parts in messages.items()}

    def finish(self) -> dict[str, Share]:
        """Write origins.csv, and return the sums by kind."""
        self._close()
        for name, shares in self._plans.items():
            self._store([(*self.named(Origin("plan", name)), *times, *rest) for *times, rest in shares])
        for kind, name, first, last, *figures in self._stored():
            amounts = map(_decimal, (sum(figures[::2]), sum(figures[1::2]), *figures))
            self._write((kind, as_text(name), f"{first:.6f}", f"{last - first:.6f}", *amounts))
        return {
            kind: Share(sum(figures[::2]) / _PARTS, sum(figures[1::2]) / _PARTS)
            for kind, figures in self._kinds.items()
        }

    def _close(self) -> None:
        rows: list[tuple[object, ...]] = []
        shares: dict[str, list[list[int]]] = defaultdict(list)
        for origins, (first, last, *counts) in self.open.items():
            parts, ways = [int(count) * _PARTS if count else 0 for count in counts], len(origins)
            for rank, (kind, name) in enumerate(sorted(origins)):
                share = [(whole + rank) // ways for whole in parts] if ways > 1 else parts
                shares[kind].append(share)
                if kind == "plan":
                    self._plans[name].append((first, last, share))
                else:
                    rows.append((kind, name, first, last, *share))
        for its_kind, each in shares.items():
            self._kinds[its_kind] = list(map(sum, zip(self._kinds[its_kind], *each, strict=True)))
        self.open.clear()
        self._store(rows)

    def _store(self, rows: list[tuple[object, ...]]) -> None:
        """An origin can send again at any time, so its shares wait in a temporary file until the end."""
        if not (rows and self._keeps_rows):
            return
        if self._rows is None:
            self._rows = sqlite3.connect("", check_same_thread=False)
            self._rows.execute(f"CREATE TABLE shares (kind, id, first, last, {', '.join(_FIGURES)})")
        self._rows.executemany(f"INSERT INTO shares VALUES ({', '.join('?' * len(rows[0]))})", rows)

    def _stored(self) -> Iterator[sqlite3.Row]:
        if self._rows:
            sums = ", ".join(f"sum({figure})" for figure in _FIGURES)
            with closing(self._rows) as rows:
                yield from rows.execute(
                    f"SELECT kind, id, min(first), max(last), {sums} FROM shares "
                    "GROUP BY kind, id ORDER BY min(first), min(rowid)"
                )


@lru_cache(4096)
def _decimal(parts: int) -> str:
    whole, fraction = divmod(parts, _PARTS)
    return f"{whole}.{fraction:06}".rstrip("0") if fraction else str(whole)
