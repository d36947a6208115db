"""What a restarted node holds until its neighbours have given it its state back (RFC 3473 §9.5.2)."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.delivery.reliable import Delivery
from lambdaplane.agents.signalling.activation import Activation
from lambdaplane.network.channels import Claim
from lambdaplane.protocols.observations import Cause, CrossConnect
from lambdaplane.wire.rsvp.messages import LspKey, Path, PathTear


@dataclass(eq=False)
class Recovery:
    """The switch's surviving cross-connects and reservations, and the set-ups that must wait."""

    _books: Books
    _activation: Activation
    _delivery: Delivery
    #: Whether the Recovery Time is still running.
    active: bool = False
    #: Whether the part of it is over in which neighbours send what they hold.
    overdue: bool = False
    #: Cross-connects from before the restart that no Path has claimed yet.
    survivors: dict[LspKey, CrossConnect] = field(default_factory=dict)
    #: Likewise the backups that were on standby.
    standby: dict[LspKey, Lsp] = field(default_factory=dict)
    #: The neighbours that may not know of the restart.
    unaware: set[int] = field(default_factory=set)
    #: New set-ups wait here until the neighbours know of the restart.
    held: list[tuple[Lsp, Cause]] | None = None
    #: For each LSP known only from a RecoveryPath, the Path that its sender had from this node.
    offered: dict[LspKey, Path] = field(default_factory=dict)

    def begin(self) -> None:
        """Book what the switch still holds."""
        self.active, self.held, self.unaware = True, [], set(self._books.links)
        self.survivors = dict(self._books.switch.cross_connects)
        for key, survivor in self.survivors.items():
            # A backup's real claim comes with its Path. Until then it keeps out only working legs.
            claim = Claim(key[:3], 0, 0.0, False) if survivor.activated else None
            for fibre in self._books.fibres(survivor.upstream, survivor.downstream):
                fibre.take(survivor.wavelength, key, claim, survivor.width)
                if survivor.activated:
                    fibre.activate(survivor.slots, key)
        for key, (path, label) in self._books.switch.reservations.items():
            if key not in self.survivors:
                backup = self.standby[key] = self._books.describe(path)
                backup.label = label
                for fibre in backup.fibres:
                    fibre.take(label, key, backup.claim, backup.width)

    @property
    def unclaimed(self) -> list[LspKey]:
        """The LSPs that hold channels from before the restart, and whose Path has not come."""
        return [*self.survivors, *self.standby]

    def stored_paths(self) -> Iterator[Path]:
        """The Paths that the switch has kept of those, as a neighbour would hand them back."""
        for key in self.unclaimed:
            if stored := self._books.switch.reservations.get(key):
                path, label = stored
                yield replace(path, labels=1 << label, costs=(), recovery_label=label, suggested_label=None)

    def reclaim(self, lsp: Lsp) -> int | None:
        """Hand an LSP what has survived of it, and return the label."""
        if backup := self.standby.pop(lsp.key, None):
            label = backup.label
            self._books.release(backup)
            return label if backup.path.route == lsp.path.route else None
        survivor = self.survivors.get(lsp.key)
        if survivor is None:
            return None
        found = (survivor.upstream, survivor.downstream, survivor.backup, survivor.width)
        if found != (lsp.upstream, lsp.downstream, lsp.path.role.protects, lsp.width):
            self.discard(lsp.key)
            return None
        del self.survivors[lsp.key]
        self._unbook(lsp.key, survivor)
        lsp.seized = survivor.activated
        return survivor.wavelength

    def discard(self, key: LspKey) -> None:
        """Remove what is left, here and downstream, of an LSP that nobody upstream wants."""
        path = self.offered.pop(key, None)
        downstream, slot_width = (path.route[path.hop], path.slot_width) if path else (None, 0)
        if backup := self.standby.pop(key, None):
            downstream, slot_width = backup.downstream, backup.path.slot_width
            self._books.release(backup)
        if survivor := self.survivors.pop(key, None):
            downstream, slot_width = survivor.downstream, self._books.slot_width(survivor.width)
            self._books.switch.forget(key)
            self._unbook(key, survivor)
            if survivor.activated:
                self._activation.vacate(
                    self._books.fibres(survivor.upstream, survivor.downstream), survivor.slots
                )
        if downstream is not None:
            self._delivery.send(downstream, PathTear(key, slot_width))

    def _unbook(self, key: LspKey, survivor: CrossConnect) -> None:
        for fibre in self._books.fibres(survivor.upstream, survivor.downstream):
            fibre.release(survivor.wavelength, key, survivor.width)
