"""The management messages that PCEP stands in for, to PCEP and back.

Each leg has a PLSP-ID, which follows from its tunnel's number, and the legs' LSP-IDENTIFIERS together are the
lightpath's version. A report or an update holds one lightpath. Whatever is read may raise DecodeError.
"""

from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.management.messages import (
    Arrived,
    Compute,
    Computed,
    LightpathReport,
    Migrate,
    Refused,
    Report,
)
from lambdaplane.management.pcep import private
from lambdaplane.management.pcep.private import pack, unpack
from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.network.topology import MAX_SLOTS, Topology
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.messages import Label, Lsp, Operation, Protection
from lambdaplane.wire.rsvp.messages import LspKey
from lambdaplane.wire.rsvp.objects import BAND_EDGE

#: The conditions in which an ingress takes a step from the controller. In any other it acts for itself.
DELEGATED = ("up", "degraded")


class Reported(NamedTuple):
    """What a PCRpt says of one lightpath."""

    name: str
    entry: LightpathReport | None  # None if it is gone.
    released: tuple[LspKey, ...]
    arrival: Arrived | None = None
    refusal: Refused | None = None


def tunnel_of(plsp: int) -> int:
    """The number of the tunnel that a leg belongs to."""
    return plsp >> 1


class Translation:
    """Knows the network's names and grid."""

    def __init__(self, topology: Topology, scenario: Scenario) -> None:
        self._names, self._index = topology.names, topology.index
        self._flexible = scenario.network.grid == "flexible"
        self._kind = scenario.network.bidirectional, self._flexible
        self._diverse = pcep.LINK_DIVERSE
        self._diverse |= pcep.NODE_DIVERSE * (scenario.provisioning.disjoint == "node")
        self._diverse |= pcep.RISK_DIVERSE * any(link.risks for link in topology.links)

    # Reports

    def report(
        self,
        before: LightpathReport | None,
        after: LightpathReport | None,
        *,
        syncing: bool = False,
        arrival: Arrived | None = None,
        srp: int = 0,
        refusal: Refused | None = None,
    ) -> pcep.PCRpt:
        """A lightpath's present legs, and then those that it has lost since `before` (RFC 8231 §6.2)."""
        present = self._present(after, syncing, srp) if after else []
        if after:
            facts = private.OfLightpath(
                _service(after.lightpath),
                after.order,
                after.moves,
                private.Arrival(arrival.time, arrival.again, arrival.released) if arrival else None,
                after.condition,
                self._modulations(after.lightpath.working, after.lightpath.backup),
                (refusal.reason, refusal.detail) if refusal else None,
            )
            failure = pcep.SIGNALLING_FAILED if refusal and refusal.reason == "failed" else pcep.UNACCEPTABLE
            present[0] = replace(present[0], private=pack(facts), failure=failure if refusal else 0)
        keys = self._keys(before.lightpath, before.version) if before else {}
        kept = [lsp.key for lsp in present]
        lost = [Lsp(plsp, key, removed=True) for plsp, key in keys.items() if key.lsp and key not in kept]
        lsps = present + lost or [Lsp(plsp, key, removed=True) for plsp, key in keys.items()]
        known = after or before
        assert known
        return pcep.PCRpt((replace(lsps[0], name=known.lightpath.id), *lsps[1:]), *self._kind)

    def read_report(self, report: pcep.PCRpt) -> Reported:
        """The lightpath in a report that is not of PLSP-ID 0."""
        first = report.lsps[0]
        released = tuple(lsp.key for lsp in report.lsps if lsp.removed and lsp.key)
        if first.removed or first.key is None:
            return Reported(first.name, None, released)
        facts = unpack(first.private, private.OfLightpath)
        demand = self._demand(first.name, first.key.ingress, first.key.egress, facts.service)
        version, working, backup = self._read_legs(report.lsps, facts.modulations)
        lightpath, news = Lightpath.serving(demand, working, backup), facts.arrival
        return Reported(
            first.name,
            LightpathReport(lightpath, facts.order, version, facts.moves, facts.condition),
            released,
            Arrived(lightpath, news.time, again=news.again, released=news.released) if news else None,
            Refused(*facts.refusal) if facts.refusal else None,
        )

    def node_report(self, report: Report) -> pcep.PCRpt:
        """The end-of-synchronisation marker (RFC 8231 §5.6), which also says how the node's links are."""
        down, silent = (tuple(map(self._index.__getitem__, it)) for it in (report.links_down, report.silent))
        return pcep.PCRpt((Lsp(0, None, private=pack(private.OfNode(report.wavelengths, down, silent))),))

    def read_node_report(self, node: int, marker: Lsp) -> Report:
        """A node's report, without its lightpaths."""
        facts = unpack(marker.private, private.OfNode)
        down, silent = self._named(*facts.links_down), self._named(*facts.silent)
        return Report(self._names[node], facts.wavelengths, (), down, silent)

    # Updates

    def update(self, demand: Demand, step: Migrate, srp: int) -> pcep.PCUpd:
        """One step. Its legs take the SRP-IDs from `srp` on, and one that is to go has an empty ERO."""
        modulations = self._modulations(step.working, step.backup)
        facts = pack(private.OfStep(step.plan, step.batch, step.keep, step.parking, modulations))
        keys, legs = self._keys(demand, step.version, step.backup).items(), (step.working, step.backup)
        lsps = [
            Lsp(plsp, key, self._path(legs[n]), delegated=True, srp=srp + n, private=b"" if n else facts)
            for n, (plsp, key) in enumerate(keys)
        ]
        return pcep.PCUpd(tuple(lsps), *self._kind)

    def read_update(self, name: str, update: pcep.PCUpd) -> Migrate:
        """The step that an update asks of a lightpath."""
        facts = unpack(update.lsps[0].private, private.OfStep)
        legs = self._read_legs(update.lsps, facts.modulations)
        return Migrate(name, *legs, facts.keep, facts.plan, facts.batch, facts.parking)

    # Requests

    def request(self, compute: Compute, number: int) -> pcep.PCReq:
        """A request for each leg that the demand may need. They take the ids from `number` on."""
        demand, index = compute.demand, self._index
        ends = index[demand.source], index[demand.target]
        excluded = [pcep.Exclusion(index[a], index[b]) for a, b in compute.down]
        excluded += [
            pcep.Exclusion(index[h.path[0]], index[h.path[1]], self._label(h)) for h in compute.refused
        ]
        facts = pack(private.OfRequest(demand.id, _service(demand), compute.working))
        first = pcep.Request(number, *ends, compute.working is not None, tuple(excluded), facts)
        if compute.working or demand.protection == "none":
            return pcep.PCReq((first,), 0, *self._kind)
        return pcep.PCReq(
            (first, pcep.Request(number + 1, *ends, True, first.exclusions)), self._diverse, *self._kind
        )

    def read_request(self, message: pcep.PCReq) -> Compute:
        """What a request asks for."""
        first = message.requests[0]
        facts = unpack(first.private, private.OfRequest)
        hops = [(self._named(node, toward), label) for node, toward, label in first.exclusions]
        return Compute(
            self._demand(facts.name, first.source, first.target, facts.service),
            facts.working,
            tuple((ends[0], ends[1]) for ends, label in hops if label is None),
            tuple(_leg(ends, label, None) for ends, label in hops if label is not None),
        )

    def reply(self, message: pcep.PCReq, computed: Computed) -> pcep.PCRep:
        """A path or NO-PATH for each request. A backup that is not needed has NO-PATH with no reason."""
        responses = []
        for request in message.requests:
            leg = computed.backup if request.backup else computed.working
            facts = private.OfResponse(computed.reason, leg.modulation if leg else None)
            told = b"" if facts == private.OfResponse() else pack(facts)
            responses.append(pcep.Response(request.id, self._path(leg), told))
        return pcep.PCRep(tuple(responses), self._kind[0])

    def read_reply(self, compute: Compute, reply: pcep.PCRep) -> Computed:
        """The answer to a request."""
        legs: list[Leg | None] = [None] if compute.working else []
        reason = None
        for response in reply.responses:
            facts = unpack(response.private, private.OfResponse) if response.private else private.OfResponse()
            legs.append(self._read_path(response.path, facts.modulation))
            reason = reason or facts.reason
        working, backup, *_ = *legs, None
        return Computed(working, backup, reason)

    # Legs

    def _keys(self, demand: Demand, version: int, backup: Leg | None = None) -> dict[int, LspKey]:
        """By PLSP-ID: the working leg's, even while there is none, and any old or new backup's."""
        ends, tunnel = (self._index[demand.source], self._index[demand.target]), version >> 32
        keys = {tunnel << 1: LspKey(*ends, tunnel, version >> 16 & 0xFFFF)}
        if backup or version & 0xFFFF:
            keys[tunnel << 1 | 1] = LspKey(*ends, tunnel, version & 0xFFFF)
        return keys

    def _present(self, entry: LightpathReport, syncing: bool, srp: int) -> list[Lsp]:
        lightpath, switched = entry.lightpath, entry.condition == "on-backup"
        dark = switched or entry.condition == "failed" or not lightpath.working
        states = Operation.DOWN if dark else Operation.ACTIVE, Operation.ACTIVE if switched else Operation.UP
        roles = Protection.WORKING, Protection.ACTIVATED if switched else Protection.STANDBY
        if lightpath.lights_backup:
            roles = Protection.PERMANENT_WORKING, Protection.PERMANENT_BACKUP
        paths = self._path(lightpath.working), self._path(lightpath.backup)
        delegated = entry.condition in DELEGATED
        return [
            Lsp(
                plsp,
                key,
                paths[n],
                states[n],
                roles[n] if paths[1] else None,
                delegated,
                syncing,
                False,
                srp and srp + n,
            )
            for n, (plsp, key) in enumerate(self._keys(lightpath, entry.version).items())
        ]

    def _read_legs(
        self, lsps: tuple[Lsp, ...], modulations: tuple[str | None, str | None] | None
    ) -> tuple[int, Leg | None, Leg | None]:
        version, legs = tunnel_of(lsps[0].plsp) << 32, dict[int, Leg | None]()
        for lsp in lsps:
            if lsp.key and not lsp.removed:
                backup = lsp.plsp & 1
                version |= lsp.key.lsp << (0 if backup else 16)
                legs[backup] = self._read_path(lsp.path, modulations[backup] if modulations else None)
        return version, legs.get(0), legs.get(1)

    def _modulations(self, working: Leg | None, backup: Leg | None) -> tuple[str | None, str | None] | None:
        if not self._flexible:
            return None
        return working.modulation if working else None, backup.modulation if backup else None

    def _path(self, leg: Leg | None) -> pcep.Path | None:
        return pcep.Path(tuple([self._index[name] for name in leg.path]), self._label(leg)) if leg else None

    def _read_path(self, path: pcep.Path | None, modulation: str | None) -> Leg | None:
        return _leg(self._named(*path.nodes), path.label, modulation) if path else None

    def _label(self, leg: Leg) -> Label:
        if self._flexible:
            return Label(BAND_EDGE + 2 * leg.wavelength + leg.width, leg.width)
        return Label(leg.wavelength)

    def _demand(self, name: str, source: int, target: int, service: private.Service) -> Demand:
        ends = self._named(source, target)
        return Demand(
            name, ends[0], ends[1], service.protection, service.max_unavailability, gbps=service.gbps
        )

    def _named(self, *nodes: int) -> tuple[str, ...]:
        if any(node >= len(self._names) for node in nodes):
            raise DecodeError("a node is not of this network")
        return tuple([self._names[node] for node in nodes])


def _service(demand: Demand) -> private.Service:
    return private.Service(demand.protection, demand.max_unavailability, demand.gbps)


def _leg(path: tuple[str, ...], label: Label, modulation: str | None) -> Leg:
    first, between = divmod(label.n - label.m - BAND_EDGE, 2) if label.m else (label.n, 0)
    if between or not 0 <= first <= MAX_SLOTS - (label.m or 1):
        raise DecodeError("a label is outside the band")
    return Leg(path, first, label.m or 1, modulation)
