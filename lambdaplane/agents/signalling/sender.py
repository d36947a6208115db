"""An LSP's trigger messages: to the next hop either way or, at the head end, to this node's own ingress."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from msgspec.structs import replace

from lambdaplane.agents.books.lsp import Lsp
from lambdaplane.agents.delivery.reliable import Delivery
from lambdaplane.agents.scheduler import Scheduler
from lambdaplane.wire.rsvp.messages import Error, Notify, Path, PathErr, Resv, Role
from lambdaplane.wire.rsvp.sizes import KEYS_PER_NOTIFY


class IngressListener(Protocol):
    """Hears what becomes of the LSPs that start at this node."""

    def on_confirmed(self, news: tuple[Lsp, int | None]) -> None:
        """A Resv has come back, perhaps confirming a round of activation."""

    def on_error(self, lsp: Lsp, error: PathErr) -> None:
        """An LSP was refused or lost, or its activation was."""

    def on_notify(self, notify: Notify) -> None:
        """A shared channel was taken or released, or an egress has reverted."""

    def adopt(self, path: Path) -> bool:
        """After a restart: take a leg back, and say whether any lightpath wanted it."""

    def resume_legs(self) -> None:
        """After a restart: some neighbour may be unable to hand its legs back."""

    def wake_all(self) -> None:
        """A stage of a restart is over."""


@dataclass(eq=False)
class Sender:
    """Keeps the last Path and Resv sent for each LSP, which refreshes repeat."""

    _node: int
    _delivery: Delivery
    _scheduler: Scheduler
    ingress: IngressListener = field(init=False)

    def send_path(self, lsp: Lsp, path: Path) -> None:
        """Send a Path in place of the last."""
        if lsp.sent_path_id:
            self._delivery.unacknowledged.pop(lsp.sent_path_id, None)
        lsp.sent_path = path
        lsp.sent_path_id = self._delivery.send(path.route[path.hop], path)

    def resend_path(self, lsp: Lsp) -> None:
        """Send the Path again as a trigger.

        A neighbour that has forgotten the LSP gets RECOVERY_LABEL, and a node that had forgotten it itself
        sends SUGGESTED_LABEL (RFC 3473 §9.5.2, §9.5.3).
        """
        forgotten, lsp.forgotten = lsp.forgotten, False
        if lsp.label is None:
            if lsp.sent_path:
                self.send_path(lsp, lsp.sent_path)
            return
        path = lsp.path
        if path.role is Role.ACTIVE and not lsp.seized:  # The activation has not passed this node.
            path = replace(path, role=Role.STANDBY, round=0)
        sent = lsp.sent_path
        forgotten = forgotten or (sent is not None and sent.recovery_label is not None)
        relearnt = not forgotten and (sent is None or sent.suggested_label is not None)
        self.send_path(
            lsp,
            replace(
                path,
                hop=path.hop + 1,
                labels=1 << lsp.label,
                costs=(),
                recovery_label=lsp.label if forgotten else None,
                suggested_label=lsp.label if relearnt else None,
            ),
        )

    def send_resv(self, lsp: Lsp, resv: Resv, delay: float) -> None:
        """Send a Resv in place of the last."""
        assert lsp.upstream is not None
        if lsp.sent_resv_id:
            self._delivery.unacknowledged.pop(lsp.sent_resv_id, None)
        lsp.sent_resv, lsp.resv_leaves = resv, self._scheduler.port.now + delay
        lsp.sent_resv_id = self._delivery.send(lsp.upstream, resv, delay)

    def resend_resv(self, lsp: Lsp) -> None:
        """Send the last Resv again as a trigger, if there was one."""
        if lsp.sent_resv:
            self.send_resv(lsp, lsp.sent_resv, 0.0)

    def report(self, lsp: Lsp, error: PathErr) -> None:
        """Pass an error on towards the ingress, or hand it over if this is the ingress."""
        if lsp.upstream is None:
            self.ingress.on_error(lsp, error)
        else:
            self._delivery.send(lsp.upstream, error)

    def notify(self, lsps: Iterable[Lsp], error: Error, toward: int | None = None) -> None:
        """Tell each ingress concerned, in as few Notify messages as fit the MTU (RFC 3473 §4.3.2)."""
        by_ingress: dict[int, list[Lsp]] = defaultdict(list)
        for lsp in lsps:
            by_ingress[lsp.key.ingress].append(lsp)
        for ingress, its in by_ingress.items():
            keys = tuple(lsp.key for lsp in its)
            if ingress != self._node:
                for start in range(0, len(keys), KEYS_PER_NOTIFY):
                    part = slice(start, start + KEYS_PER_NOTIFY)
                    notify = Notify(self._node, error, keys[part], toward, False, slot_widths(its[part]))
                    self._delivery.send(ingress, notify)
            elif toward is None:  # Of its own links, an ingress knows already.
                self._scheduler.later(0.0, self.ingress.on_notify, Notify(self._node, error, keys))


def slot_widths(lsps: Iterable[Lsp]) -> tuple[int, ...]:
    """The traffic parameters of a Notify's entries. The fixed grid has none."""
    return tuple(lsp.path.slot_width for lsp in lsps if lsp.path.slot_width)


def former_label(path: Path) -> int | None:
    """The label that an LSP had before a restart at either end of this hop."""
    return path.suggested_label if path.recovery_label is None else path.recovery_label
