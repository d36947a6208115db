"""Checks the agents' own tables against the lightpaths that their ingresses report."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from lambdaplane.network.state import Leg, State
from lambdaplane.protocols.messages import LspReport, Report, Tables
from lambdaplane.verifier.rules import Rules, Violation, describe


class _Entry(NamedTuple):
    """One line of one node's tables, in words that both sides of the comparison can produce."""

    node: str
    what: str
    lightpath: str


def audit(state: State, reports: Sequence[Report]) -> list[Violation]:
    """The rules that `state` breaks, and where the tables depart from it."""
    return broken_rules(state, seekers_of_backups(reports)) + discrepancies(state, reports)


def seekers_of_backups(reports: Sequence[Report]) -> frozenset[str]:
    """The lightpaths that failures have left without a backup, and that are kept until there is one."""
    return frozenset(it.lightpath.id for report in reports for it in report.lightpaths if it.seeks_backup)


def broken_rules(state: State, seeking_backup: Container[str]) -> list[Violation]:
    """The rules that `state` breaks, but for the absence of the backups that are being sought."""
    violations = _rules_of(state.with_lightpaths(())).violations
    seekers = [it for it in state.lightpaths if it.id in seeking_backup]
    excused = set(violations(seekers)) - set(violations(seekers, need_backup=False))
    return [it for it in violations(state.lightpaths) if it not in excused]


@lru_cache(maxsize=1)
def _rules_of(network: State) -> Rules:
    """Most lightpaths are as they were at the last audit, so what each breaks by itself is remembered."""
    rules = Rules(network)
    rules.alone = lru_cache(maxsize=1 << 12)(rules.alone)  # type: ignore[method-assign]
    return rules


def discrepancies(state: State, reports: Sequence[Report]) -> list[Violation]:
    """Whatever a node holds too much or too little for `state`."""
    on_backup = {
        entry.lightpath.id
        for report in reports
        for entry in report.lightpaths
        if entry.condition == "on-backup"
    }
    expected: Counter[_Entry] = Counter()
    for lightpath in state.lightpaths:
        if lightpath.working:
            expected.update(_needed(state, lightpath.id, lightpath.working, "working", "lit"))
        if lightpath.backup:
            use = (
                "lit" if lightpath.lights_backup else "activated" if lightpath.id in on_backup else "reserved"
            )
            expected.update(_needed(state, lightpath.id, lightpath.backup, "backup", use))
    found = Counter(
        entry for report in reports if report.tables for entry in _held(report.node, report.tables)
    )
    failed = {report.node for report in reports if report.failed}
    stranded = _stranded(reports, failed)
    return [
        *(
            Violation("leak", f"{e.node} holds {e.what} for {e.lightpath}")
            for e in found - expected
            if e.lightpath not in stranded
        ),
        *(
            Violation("tables", f"{e.node} lacks {e.what} for {e.lightpath}")
            for e in expected - found
            if e.node not in failed
        ),
        *(
            Violation(
                "tables", f"{report.node} has {report.wavelengths} wavelengths, not {state.wavelengths}"
            )
            for report in reports
            if report.wavelengths != state.wavelengths and not report.failed
        ),
    ]


def _stranded(reports: Sequence[Report], failed: set[str]) -> set[str]:
    """The lightpaths with an LSP that comes out of a failed node, and that no ingress has as a leg.

    Either that node is the ingress, or the teardown could not get round it. Its repair settles both.
    """
    lsps = [lsp for report in reports if failed and report.tables for lsp in report.tables.lsps]
    owned = {lsp.key for lsp in lsps if lsp.upstream is None}
    return {lsp.lightpath for lsp in lsps if lsp.upstream in failed and lsp.key not in owned}


def _needed(state: State, name: str, leg: Leg, role: str, use: str) -> Iterator[_Entry]:
    ends = (None, *leg.path, None)
    for upstream, node, downstream in zip(ends, leg.path, ends[2:], strict=False):
        where = _hop(role, upstream, downstream, leg.wavelength, leg.width)
        yield _Entry(node, f"the state of {where}", name)
        if use != "reserved":
            yield _Entry(node, f"a cross-connect of {where}", name)
    for fibre in leg.fibres(state.bidirectional):
        for node, slot in product(fibre, leg.slots):
            yield _Entry(node, f"{describe((*fibre, slot))}, {use},", name)


def _held(node: str, tables: Tables) -> Iterator[_Entry]:
    def hop(lsp: LspReport) -> str:
        return _hop(lsp.role, lsp.upstream, lsp.downstream, lsp.wavelength, lsp.width)

    names = {lsp.key: lsp.lightpath for lsp in tables.lsps}
    yield from (_Entry(node, f"the state of {hop(lsp)}", lsp.lightpath) for lsp in tables.lsps)
    yield from (
        _Entry(node, f"a cross-connect of {hop(lsp)}", lsp.lightpath) for lsp in tables.cross_connects
    )
    for channel in tables.channels:
        where = describe((channel.source, channel.target, channel.wavelength))
        for key in dict.fromkeys([*channel.holders, *filter(None, [channel.active])]):
            use = "lit" if channel.lit else "activated" if key == channel.active else "reserved"
            yield _Entry(node, f"{where}, {use},", names.get(key, "an unknown LSP"))


def _hop(role: str, upstream: str | None, downstream: str | None, wavelength: int | None, width: int) -> str:
    label = "no wavelength yet" if wavelength is None else f"wavelength {wavelength}"
    if wavelength is not None and width > 1:
        label = f"slots {wavelength} to {wavelength + width - 1}"
    return f"a {role} leg from {upstream or 'the client'} to {downstream or 'the client'} on {label}"
