"""Handing a shared channel to one backup at a time (RFC 4872 §9.3).

An activating Path *seizes* its channels hop by hop, and nothing is cross-connected until the Resv comes back
from the egress, so two rivals are never joined. Rivals can meet at different nodes, each holding what the
other needs. Then the one with the lower key waits and the other is refused, so exactly one gets through.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import TYPE_CHECKING

from lambdaplane.agents.lsp import Fibre, Lsp
from lambdaplane.management.observations import Counted
from lambdaplane.wire.rsvp.messages import (
    CHANNEL_BUSY,
    SHARED_AVAILABLE,
    SHARED_UNAVAILABLE,
    Error,
    LspKey,
    Notify,
    PathErr,
    Role,
)
from lambdaplane.wire.rsvp.sizes import KEYS_PER_NOTIFY

if TYPE_CHECKING:
    from lambdaplane.agents.agent import Agent


class Activation:
    """One hop's part in activating backups, and in telling ingresses what became of their channels."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self._lsps = agent.signalling.lsps

    def seize(self, lsp: Lsp) -> bool:
        """Take a backup's channels for it alone. If a rival has one, wait or refuse, and return False."""
        assert lsp.label is not None
        rivals = [key for fibre in lsp.fibres if (key := fibre.active.get(lsp.label, lsp.key)) != lsp.key]
        if not rivals:
            lsp.seized, lsp.contending = True, False
            for fibre in lsp.fibres:
                fibre.active[lsp.label] = lsp.key
            return True
        agent = self._agent
        lsp.contending = all(lsp.key < key and key not in agent.switch.cross_connects for key in rivals)
        if not lsp.contending:
            lsp.told = True
            agent.port.observe(Counted("activation-refused"))
            agent.signalling.report(
                lsp, PathErr(lsp.key, agent.node, CHANNEL_BUSY, False, round=lsp.path.round)
            )
        return False

    def commit(self, lsp: Lsp) -> bool:
        """Cross-connect a seized backup, and tell the other sharers. Return False if that was done before."""
        assert lsp.label is not None
        if lsp.key in self._agent.switch.cross_connects:
            return False
        self._agent.admission.connect(lsp, lsp.label)
        self._review(lsp.fibres, lsp.label)
        if lsp.downstream is not None:  # Each channel's sharers hear from one end of it only.
            others = [other for other in self._sharers(lsp.fibres[-1:], lsp.label) if not other.seized]
            self._tell([other for other in others if not other.told], SHARED_UNAVAILABLE)
        return True

    def release(self, lsp: Lsp) -> None:
        """Put a backup on standby again."""
        lsp.contending = False
        if lsp.seized and lsp.label is not None:
            lsp.seized = False
            self._agent.switch.disconnect(lsp.key)
            self.vacate(lsp.fibres, lsp.label)

    def vacate(self, fibres: tuple[Fibre, ...], label: int) -> None:
        """Offer activated channels to their other sharers."""
        for fibre in fibres:
            del fibre.active[label]
        self._review(fibres, label)
        told = [other for other in self._sharers(fibres, label) if other.told]
        self._tell(
            [o for o in told if not any(label in fibre.active for fibre in o.fibres)], SHARED_AVAILABLE
        )

    def notify(self, lsps: Iterable[Lsp], error: Error, toward: int | None = None) -> None:
        """Tell each ingress concerned, in as few Notify messages as fit the MTU (RFC 3473 §4.3.2)."""
        agent = self._agent
        by_ingress: dict[int, list[LspKey]] = defaultdict(list)
        for lsp in lsps:
            by_ingress[lsp.key.ingress].append(lsp.key)
        for ingress, keys in by_ingress.items():
            if ingress != agent.node:
                for start in range(0, len(keys), KEYS_PER_NOTIFY):
                    part = tuple(keys[start : start + KEYS_PER_NOTIFY])
                    agent.delivery.send(ingress, Notify(agent.node, error, part, toward))
            elif toward is None:  # Of its own links, an ingress knows already.
                agent.later(0.0, agent.ingress.on_notify, Notify(agent.node, error, tuple(keys)))

    def _tell(self, lsps: list[Lsp], news: Error) -> None:
        for lsp in lsps:
            lsp.told = news == SHARED_UNAVAILABLE
        self.notify(lsps, news)

    def _sharers(self, fibres: tuple[Fibre, ...], label: int) -> list[Lsp]:
        keys = dict.fromkeys(key for fibre in fibres for key in fibre.holders(label))
        return [self._lsps[key] for key in keys if key in self._lsps]

    def _review(self, fibres: tuple[Fibre, ...], label: int) -> None:
        for other in self._sharers(fibres, label):
            if other.contending:
                self._agent.later(0.0, self._contend_again, other)

    def _contend_again(self, lsp: Lsp) -> None:
        if lsp.contending and lsp.label is not None and lsp.path.role is Role.ACTIVE:
            self._agent.signalling.advance(lsp)
