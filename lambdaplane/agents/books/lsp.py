"""What one node keeps for one fibre, and for one LSP."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from math import inf
from typing import NamedTuple

from msgspec import Struct

from lambdaplane.network.blocks import lowest
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.wire.rsvp.messages import LspKey, Path, PathErr, Resv


class HeldBlock(NamedTuple):
    """Slots that are kept for a leg which is yet to be signalled."""

    first: int
    width: int
    claim: Claim | None
    exempt: frozenset[str]  # The lightpaths that may have them all the same.


class FibreBook(ChannelTable[LspKey]):
    """This node's own book of a fibre. The node at the other end keeps another, and both must admit an LSP.

    With bidirectional lightpaths, one book serves both fibres of a link.
    """

    __slots__ = ("active", "closed", "held", "parked")

    def __init__(self, sharing_limit: float, closed: int) -> None:
        super().__init__(sharing_limit)
        #: The slots that its link lacks, or that are set aside.
        self.closed = closed
        #: For each reserved slot that is in use, the one backup that has activated it.
        self.active: dict[int, LspKey] = {}
        #: What to try again when a channel is next released.
        self.parked: list[Callable[[None], None]] = []
        #: By the name of the lightpath that each is kept for.
        self.held: dict[str, HeldBlock] = {}

    def beside_holds(self, lsp: "Lsp", labels: int) -> int:
        """The labels that an LSP could have if the blocks that are held for others were booked."""
        blocks = [it for it in self.held.values() if lsp.path.name not in it.exempt]
        keys = [LspKey(0, 0, 0, -n - 1) for n in range(len(blocks))]  # No LSP has such a key.
        for key, held in zip(keys, blocks, strict=True):
            self.take(held.first, key, held.claim, held.width)
        labels = self.usable(labels, lsp.claim, lsp.width)
        for key, held in zip(keys, blocks, strict=True):
            self.release(held.first, key, held.width)
        return labels

    @contextmanager
    def without(self, keys: Iterable[LspKey]) -> Iterator[None]:
        """Count the blocks that these LSPs light as free, for the length of a `with` block."""
        blocks = [
            (key, lowest(slots), slots.bit_count()) for key in keys if (slots := self.workings.get(key))
        ]
        for key, first, width in blocks:
            self.release(first, key, width)
        yield
        for key, first, width in blocks:
            self.take(first, key, None, width)

    def activate(self, slots: range, key: LspKey) -> None:
        """Give reserved slots to one backup alone."""
        self.active.update(dict.fromkeys(slots, key))


class Lsp(Struct, eq=False):
    """The Path and Resv state of an LSP. A message identifier of 0 means that there has been no message."""

    key: LspKey
    path: Path  # As received or, at the ingress, as originated.
    upstream: int | None
    downstream: int | None
    fibres: tuple[FibreBook, ...]  # The incoming one, then the outgoing one; the ends have only one.
    claim: Claim | None  # On what terms a standby backup shares its slots. None if it lights them.
    width: int  # Of its block, in slots.
    label: int | None = None  # The block's first slot, once reserved.
    alive: bool = True

    path_id: int = 0
    path_expires: float = inf
    resv_id: int = 0
    resv_expires: float = inf
    sent_path: Path | None = None
    sent_path_id: int = 0
    sent_resv: Resv | None = None
    sent_resv_id: int = 0
    orphaned: bool = False  # The upstream neighbour has restarted, and not yet sent its Path again.
    forgotten: bool = False  # The downstream neighbour has restarted, and not yet been sent the Path again.
    resv_leaves: float = 0.0  # The Resv waits for the switch until then, and no refresh may overtake it.

    seized: bool = False  # A backup that holds its channels here for itself alone.
    contending: bool = False  # It waits for a rival's activation to succeed or fail.
    told: bool = False  # Its ingress knows that a channel is taken here, and awaits word of its release.

    modulation: str | None = None  # At the ingress: what its transmitter is set to.
    ready: bool = False  # At the ingress: reserved and switched from end to end.
    refusal: PathErr | None = None  # At the ingress: why it died, unless it timed out.

    @property
    def slots(self) -> range:
        """The block that it has reserved."""
        assert self.label is not None
        return range(self.label, self.label + self.width)
