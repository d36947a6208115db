"""What one node keeps for one fibre, and for one LSP."""

from collections.abc import Callable

from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.rsvp.messages import Error, LspKey, Path, Resv


class Fibre(ChannelTable[LspKey]):
    """This node's own book of a fibre. The node at the other end keeps another, and both must admit an LSP.

    With bidirectional lightpaths, one book serves both fibres of a link.
    """

    __slots__ = ("active", "neighbour", "parked")

    def __init__(self, neighbour: int, sharing_limit: float) -> None:
        super().__init__(sharing_limit)
        self.neighbour = neighbour
        #: For each reserved wavelength that is in use, the one backup that has activated it.
        self.active: dict[int, LspKey] = {}
        #: What to try again when a channel is next released.
        self.parked: list[Callable[[None], None]] = []


class Lsp:
    """The Path and Resv state of an LSP. A message identifier of 0 means that there has been no message."""

    __slots__ = (
        "alive",
        "claim",
        "contending",
        "downstream",
        "error",
        "fibres",
        "key",
        "label",
        "orphaned",
        "path",
        "path_expires",
        "path_id",
        "ready",
        "resv_expires",
        "resv_id",
        "seized",
        "sent_path",
        "sent_path_id",
        "sent_resv",
        "sent_resv_id",
        "told",
        "toward",
        "upstream",
    )

    def __init__(
        self,
        path: Path,
        upstream: int | None,
        downstream: int | None,
        fibres: tuple[Fibre, ...],
        claim: Claim | None,
    ) -> None:
        self.key = path.key
        self.path = path  # As received or, at the ingress, as originated.
        self.upstream = upstream
        self.downstream = downstream
        self.fibres = fibres  # The incoming one, then the outgoing one; the ends have only one.
        self.claim = claim  # A working leg has none.
        self.label: int | None = None  # Once reserved.
        self.alive = True

        self.path_id = self.resv_id = self.sent_path_id = self.sent_resv_id = 0
        self.sent_path: Path | None = None
        self.sent_resv: Resv | None = None
        self.path_expires = self.resv_expires = float("inf")
        self.orphaned = False  # The upstream neighbour has restarted, and not yet sent its Path again.

        self.seized = False  # A backup that holds its channels here for itself alone.
        self.contending = False  # It waits for a rival's activation to succeed or fail.
        self.told = False  # Its ingress knows that a channel is taken here, and awaits word of its release.

        self.ready = False  # At the ingress: reserved and switched from end to end.
        self.error: Error | None = None  # At the ingress: why it died,
        self.toward: int | None = None  # and the link at fault, if one was named.
