"""Random mixes pass, and the checker notices when the protocol is wrong."""

import pytest

from lambdaplane.agents.books.books import Books
from lambdaplane.agents.books.switch import Switch
from lambdaplane.agents.routing.database import LinkStateDatabase
from lambdaplane.agents.signalling.activation import Activation
from lambdaplane.agents.signalling.restart import Restart
from lambdaplane.agents.signalling.teardown import Removal
from lambdaplane.network.channels import ChannelTable, Claim
from lambdaplane.studies.chaos.trial import trial


@pytest.mark.parametrize(
    "seed",
    [*range(1, 9), *(pytest.param(seed, marks=pytest.mark.system) for seed in (*range(9, 37), 683, 715))],
)
def test_a_seed_passes(seed):
    assert trial(seed).fault is None


def test_a_seed_replays():
    assert trial(3) == trial(3)


def ignores_what_is_lit(usable):
    return lambda table, among, claim, width=1: usable(table, among, claim, width) | (among & table.lit)


def ignores_the_exposure(usable):
    return lambda table, among, claim, width=1: usable(
        table, among, claim and Claim(claim.lightpath, 0, claim.working_risk, claim.dedicated), width
    )


def ignores_the_threshold(initialise):
    return lambda table, limit: initialise(table, 1e9)


def keeps_backup_channels(release):
    return lambda books, lsp: None if lsp.claim else release(books, lsp)


def keeps_cross_connects(disconnect):
    return lambda switch, key: None


def stops_teardowns_halfway(on_path_tear):
    def planted(teardown, sender, tear, packet):
        if lsp := teardown._books.lsps.get(tear.key):
            lsp.sent_path = None
        on_path_tear(teardown, sender, tear, packet)

    return planted


def ignores_drains(drained):
    return property(lambda database: 0)


def does_nothing(method):
    return lambda *arguments: None


@pytest.mark.parametrize(
    ("owner", "method", "bug", "finding"),
    [
        (ChannelTable, "usable", ignores_what_is_lit, "rule 2"),
        (ChannelTable, "usable", ignores_the_exposure, "rule 4"),
        (ChannelTable, "__init__", ignores_the_threshold, "rule 5"),
        (Books, "release", keeps_backup_channels, "the books and the LSPs differ"),
        (Switch, "disconnect", keeps_cross_connects, "belongs to no LSP"),
        (LinkStateDatabase, "drained", ignores_drains, "onto the drained link"),
        (Removal, "on_path_tear", stops_teardowns_halfway, "though no message was lost"),
        *(
            pytest.param(owner, method, does_nothing, "only equipment failed", marks=pytest.mark.system)
            for owner, method in ((Restart, "resume_beyond_failed"), (Activation, "answer_for_failed"))
        ),
    ],
)
def test_a_planted_bug_is_caught(owner, method, bug, finding, monkeypatch):
    monkeypatch.setattr(owner, method, bug(getattr(owner, method)))
    assert any(finding in (trial(seed).fault or "") for seed in range(1, 40))
