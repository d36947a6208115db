"""The management messages that PCEP stands in for, to PCEP and back.

Each leg has a PLSP-ID, which follows from its tunnel's number, and the legs' LSP-IDENTIFIERS together are the
lightpath's version. A report or an update is about one lightpath. Whatever is read may raise DecodeError.
"""

from typing import NamedTuple

from msgspec.structs import replace

from lambdaplane.network.state import Demand, Leg, Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols.messages import (
    Arrived,
    Compute,
    Computed,
    LightpathReport,
    Migrate,
    Refused,
    Report,
)
from lambdaplane.protocols.pcep import private
from lambdaplane.protocols.pcep.private import pack, unpack
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.wire.ip import DecodeError
from lambdaplane.wire.labels import Label
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.pcep.messages import Lsp, Operation, ProtectionRole
from lambdaplane.wire.rsvp.messages import LspKey

#: The conditions in which an ingress takes a step from the controller. In any other it acts for itself.
DELEGATED = ("up", "degraded")
_SUFFIXES = "/working", "/backup"  # Of symbolic names.


class Reported(NamedTuple):
    """What a PCRpt says of one lightpath."""

    name: str
    entry: LightpathReport | None  # None if it is gone.
    arrival: Arrived | None = None
    refusal: Refused | None = None


def tunnel_of(plsp: int) -> int:
    """The number of the tunnel that a leg belongs to."""
    return plsp >> 1


def working_plsp(version: int) -> int:
    """The PLSP-ID of a lightpath's working leg. The backup has the next."""
    return version >> 32 << 1


def lightpath_of(lsp: Lsp) -> str:
    """The id of the lightpath that a reported leg belongs to, from the leg's symbolic name."""
    return lsp.name.removesuffix(_SUFFIXES[lsp.plsp & 1])


def is_old_path(lsp: Lsp) -> bool:
    """Whether the report that begins with this leg only removes paths, of a lightpath that goes on."""
    return lsp.removed and (lsp.wanted or bool(lsp.plsp & 1))


class Translation:
    """Turns reports, steps and route requests into PCEP messages and back, for one network."""

    def __init__(self, topology: Topology, scenario: Scenario) -> None:
        self._names, self._index = topology.names, topology.index
        self._flexible = scenario.network.grid == "flexible"
        self._space = label_space(scenario.network)
        self._bidirectional = scenario.network.bidirectional
        self._kind = self._bidirectional, self._flexible
        self._diverse = pcep.LINK_DIVERSE
        self._diverse |= pcep.NODE_DIVERSE * (scenario.provisioning.disjoint == "node")
        self._diverse |= pcep.RISK_DIVERSE * any(link.risks for link in topology.links)

    # Reports

    def report(
        self,
        before: LightpathReport | None,
        after: LightpathReport,
        *,
        delegated: bool,
        syncing: bool = False,
        arrival: Arrived | None = None,
        srp: int = 0,
        refusal: Refused | None = None,
    ) -> pcep.PCRpt:
        """A lightpath's present legs. `before` is what the session's last report said of it."""
        lightpath, switched = after.lightpath, after.condition == "on-backup"
        dark = switched or after.condition == "failed" or not lightpath.working
        states = Operation.DOWN if dark else Operation.ACTIVE, Operation.ACTIVE if switched else Operation.UP
        paths = self._path(lightpath.working), self._path(lightpath.backup)
        known = self._keys(before.lightpath, before.version) if before else {}
        roles, old_roles = self._roles(after), self._roles(before)
        first, *rest = (
            Lsp(
                plsp,
                key,
                paths[n],
                states[n],
                protection=None if roles[n] == old_roles[n] else roles[n] or old_roles[n],
                leaves=bool(old_roles[n] and not roles[n]),
                delegated=delegated,
                syncing=syncing,
                wanted=True,
                srp=srp and srp + n,
                name="" if n and plsp in known else _symbolic_name(lightpath.id, plsp),
            )
            for n, (plsp, key) in enumerate(self._keys(lightpath, after.version).items())
        )
        facts = private.OfLightpath(
            _service(lightpath),
            after.order,
            after.moves,
            private.OfArrival(arrival.time, arrival.again, arrival.released) if arrival else None,
            after.condition,
            self._modulations(lightpath.working, lightpath.backup),
            (refusal.reason, refusal.detail) if refusal else None,
        )
        failure = pcep.SIGNALLING_FAILED if refusal and refusal.reason == "failed" else pcep.UNACCEPTABLE
        first = replace(first, private=pack(facts), failure=failure if refusal else 0)
        return pcep.PCRpt((first, *rest), *self._kind)

    def removal(
        self, before: LightpathReport, after: LightpathReport | None, *, delegated: bool
    ) -> pcep.PCRpt | None:
        """The paths that a lightpath has given up, if any, in a report of their own (RFC 8231 §6.2)."""
        kept = self._keys(after.lightpath, after.version) if after else {}
        lost = self.released(before, after) if after else self._keys(before.lightpath, before.version)
        lsps = [
            Lsp(plsp, key, delegated=delegated, removed=True, wanted=plsp in kept)
            for plsp, key in lost.items()
        ]
        if not lsps:
            return None
        first = replace(lsps[0], name=_symbolic_name(before.lightpath.id, lsps[0].plsp))
        return pcep.PCRpt((first, *lsps[1:]), *self._kind)

    def released(self, before: LightpathReport, after: LightpathReport) -> dict[int, LspKey]:
        """By PLSP-ID, the LSPs that a lightpath had and has no longer."""
        old, new = self._keys(before.lightpath, before.version), self._keys(after.lightpath, after.version)
        return {plsp: key for plsp, key in old.items() if key.lsp and key != new.get(plsp)}

    def read_report(self, report: pcep.PCRpt) -> Reported:
        """The lightpath in a report that is neither of PLSP-ID 0 nor of old paths."""
        first = report.lsps[0]
        name = lightpath_of(first)
        if first.removed or first.key is None:
            return Reported(name, None)
        facts = unpack(first.private, private.OfLightpath)
        demand = self._demand(name, first.key.ingress, first.key.egress, facts.service)
        version, working, backup = self._read_legs(report.lsps, facts.modulations, 0)
        lightpath, news = Lightpath.serving(demand, working, backup), facts.arrival
        return Reported(
            name,
            LightpathReport(lightpath, facts.order, version, facts.moves, facts.condition),
            Arrived(lightpath, news.time, again=news.again, released=news.released) if news else None,
            Refused(*facts.refusal) if facts.refusal else None,
        )

    def node_report(self, report: Report) -> pcep.PCRpt:
        """The end-of-synchronisation marker (RFC 8231 §5.6), which also says how the node's links are."""
        down, silent = (tuple(map(self._index.__getitem__, it)) for it in (report.links_down, report.silent))
        facts = private.OfNode(report.wavelengths, down, silent)
        if report.lit or report.drained or report.pinned:
            facts = private.OfChangedNode(
                report.wavelengths, down, silent, report.lit, report.drained, report.pinned
            )
        return pcep.PCRpt((Lsp(0, None, private=pack(facts)),))

    def read_node_report(self, node: int, marker: Lsp) -> Report:
        """A node's report, without its lightpaths."""
        facts = unpack(marker.private, private.OfChangedNode)
        down, silent = self._named(*facts.links_down), self._named(*facts.silent)
        report = Report(self._names[node], facts.wavelengths, (), down, silent, lit=facts.lit)
        return replace(report, drained=facts.drained, pinned=facts.pinned)

    # Updates

    def update(self, demand: Demand, step: Migrate, srp: int) -> pcep.PCUpd:
        """One step. Its legs take the SRP-IDs from `srp` on, and one that is to go has an empty ERO."""
        modulations = self._modulations(step.working, step.backup)
        facts = pack(private.OfStep(step.plan, step.batch, step.keep, step.parking, modulations))
        keys, legs = self._keys(demand, step.version, step.backup).items(), (step.working, step.backup)
        lsps = [
            Lsp(plsp, key, self._path(legs[n]), delegated=True, wanted=True, srp=srp + n)
            for n, (plsp, key) in enumerate(keys)
        ]
        return pcep.PCUpd((replace(lsps[0], private=facts), *lsps[1:]), *self._kind)

    def read_update(self, name: str, version: int, update: pcep.PCUpd) -> Migrate:
        """The step that an update asks of a lightpath. Without LSP-IDENTIFIERS it means the given version."""
        facts = unpack(update.lsps[0].private, private.OfStep)
        legs = self._read_legs(update.lsps, facts.modulations, version)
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
        asked, told = (demand.id, _service(demand), compute.working), compute.particulars
        facts = pack(private.OfPluginRequest(*asked, told) if told else private.OfRequest(*asked))
        first = pcep.Request(number, *ends, compute.working is not None, tuple(excluded), facts)
        if compute.working or demand.protection == "none":
            return pcep.PCReq((first,), 0, *self._kind)
        return pcep.PCReq(
            (first, pcep.Request(number + 1, *ends, True, first.exclusions)), self._diverse, *self._kind
        )

    def read_request(self, message: pcep.PCReq) -> Compute:
        """What a request asks for."""
        first = message.requests[0]
        facts = unpack(first.private, private.OfPluginRequest)
        hops = [(self._named(node, toward), label) for node, toward, label in first.exclusions]
        return Compute(
            self._demand(facts.name, first.source, first.target, facts.service),
            facts.working,
            tuple((ends[0], ends[1]) for ends, label in hops if label is None),
            tuple(self._leg(ends, label, None) for ends, label in hops if label is not None),
            facts.particulars,
        )

    def reply(self, message: pcep.PCReq, computed: Computed) -> pcep.PCRep:
        """A path or NO-PATH for each request. A backup that is not needed has NO-PATH with no reason."""
        responses = []
        for request in message.requests:
            leg = computed.backup if request.backup else computed.working
            facts = private.OfResponse(computed.reason, leg.modulation if leg else None)
            told = b"" if facts == private.OfResponse() else pack(facts)
            responses.append(pcep.Response(request.id, self._path(leg), told))
        return pcep.PCRep(tuple(responses), self._bidirectional)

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
        keys = {working_plsp(version): LspKey(*ends, tunnel, version >> 16 & 0xFFFF)}
        if backup or version & 0xFFFF:
            keys[working_plsp(version) + 1] = LspKey(*ends, tunnel, version & 0xFFFF)
        return keys

    def _roles(self, entry: LightpathReport | None) -> tuple[ProtectionRole | None, ProtectionRole | None]:
        """Each leg's place in the association, which only a pair has."""
        if entry is None or entry.lightpath.backup is None:
            return None, None
        if not entry.lightpath.lights_backup:
            return (
                ProtectionRole.WORKING,
                ProtectionRole.ACTIVATED if entry.condition == "on-backup" else ProtectionRole.STANDBY,
            )
        if self._bidirectional:
            return ProtectionRole.TWO_WAY_WORKING, ProtectionRole.TWO_WAY_PROTECTING
        return ProtectionRole.ONE_WAY_WORKING, ProtectionRole.ONE_WAY_PROTECTING

    def _read_legs(
        self, lsps: tuple[Lsp, ...], modulations: tuple[str | None, str | None] | None, assumed: int
    ) -> tuple[int, Leg | None, Leg | None]:
        """The version and the legs. A leg without LSP-IDENTIFIERS has those of the `assumed` version."""
        version, legs = tunnel_of(lsps[0].plsp) << 32, dict[int, Leg | None]()
        for lsp in lsps:
            if not lsp.removed:
                backup = lsp.plsp & 1
                shift = 0 if backup else 16
                version |= lsp.key.lsp << shift if lsp.key else assumed & 0xFFFF << shift
                legs[backup] = self._read_path(lsp.path, modulations[backup] if modulations else None)
        return version, legs.get(0), legs.get(1)

    def _modulations(self, working: Leg | None, backup: Leg | None) -> tuple[str | None, str | None] | None:
        if not self._flexible:
            return None
        return working.modulation if working else None, backup.modulation if backup else None

    def _path(self, leg: Leg | None) -> pcep.Path | None:
        return pcep.Path(tuple([self._index[name] for name in leg.path]), self._label(leg)) if leg else None

    def _read_path(self, path: pcep.Path | None, modulation: str | None) -> Leg | None:
        return self._leg(self._named(*path.nodes), path.label, modulation) if path else None

    def _label(self, leg: Leg) -> Label:
        return self._space.label(leg.wavelength, leg.width if self._flexible else 0)

    def _leg(self, path: tuple[str, ...], label: Label, modulation: str | None) -> Leg:
        return Leg(path, self._space.first_slot(label), label.m or 1, modulation)

    def _demand(self, name: str, source: int, target: int, service: private.OfDemand) -> Demand:
        ends = self._named(source, target)
        return Demand(
            name, ends[0], ends[1], service.protection, service.max_unavailability, gbps=service.gbps
        )

    def _named(self, *nodes: int) -> tuple[str, ...]:
        if any(node >= len(self._names) for node in nodes):
            raise DecodeError("a node is not of this network")
        return tuple([self._names[node] for node in nodes])


def _symbolic_name(lightpath: str, plsp: int) -> str:
    """No two legs of a PCC share one (RFC 8231 §7.3.2). A working leg has the bare id, where that is safe."""
    backup = plsp & 1
    return lightpath + _SUFFIXES[backup] if backup or lightpath.endswith(_SUFFIXES) else lightpath


def _service(demand: Demand) -> private.OfDemand:
    return private.OfDemand(demand.protection, demand.max_unavailability, demand.gbps)
