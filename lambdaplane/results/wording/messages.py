"""What a decoded message says, in one line."""

from lambdaplane.files.names import counted, some
from lambdaplane.network.blocks import block
from lambdaplane.protocols import messages as management
from lambdaplane.results.wording import terms
from lambdaplane.results.wording.terms import Terms, numbers
from lambdaplane.wire.labels import LabelSpace
from lambdaplane.wire.ospf import messages as ospf
from lambdaplane.wire.pcep import messages as pcep
from lambdaplane.wire.rsvp import messages as rsvp


def contents(message: object, names: Terms, space: LabelSpace) -> str:
    """The fields that tell a message from others of its type, or nothing if it has none."""
    match message:
        case rsvp.Packet():
            acks = f"acknowledges {len(message.acks)}" if message.acks else ""
            return _joined(_rsvp(message.message, names), acks)
        case ospf.Packet():
            return _ospf(message.message, names, space)
        case management.Envelope():
            return _management(message.body, names)
    return _pcep(message, names, space)


def _joined(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def _rsvp(message: rsvp.Message, names: Terms) -> str:
    match message:
        case rsvp.RecoveryPath():
            return _rsvp(message.path, names)
        case rsvp.Path():
            role = message.role.name.lower().replace("_", "-")
            return _joined(
                f"LSP {message.key.lsp}, {role}"
                + ", probe" * message.probe
                + ", deleting" * message.deleting,
                f"ERO {names.route(message.route[message.hop :])}",
                f"labels {numbers(message.labels)}",
            )
        case rsvp.Resv():
            return f"LSP {message.key.lsp}; label {message.label}" + "; deleting" * message.deleting
        case rsvp.PathErr():
            place = names.place(message.node, message.toward)
            return f"LSP {message.key.lsp}; at {place}: {terms.error(message.error)}"
        case rsvp.ResvErr():
            place = f"label {message.label} at {names.node(message.node)}"
            return f"LSP {message.key.lsp}; {place}: {terms.error(message.error)}"
        case rsvp.PathTear() | rsvp.ResvTear():
            return f"LSP {message.key.lsp}"
        case rsvp.Notify():
            return f"at {names.place(message.node, message.toward)}: {terms.error(message.error)}"
        case rsvp.Srefresh():
            return counted(len(message.ids), "identifier")
        case rsvp.Hello():
            return "request" if message.request else "answer"
    return ""


def _ospf(message: ospf.Message, names: Terms, space: LabelSpace) -> str:
    match message:
        case ospf.Update():
            return some([_lsa(lsa, names, space) for lsa in message.lsas])
        case ospf.Ack() | ospf.Description():
            return counted(len(message.headers), "LSA header")
        case ospf.Request():
            return counted(len(message.keys), "LSA")
    return ""


def _lsa(lsa: ospf.Lsa, names: Terms, space: LabelSpace) -> str:
    router, content = lsa.header.key.router, lsa.content
    if not isinstance(content, ospf.TeLink):
        kind = "Router-LSA" if isinstance(content, ospf.Adjacencies) else "LSA"
        return f"{kind} of {names.node(router)}"
    free = sum(space.slots(it.available, it.offset, it.lane, it.flexible) for it in content.spectrum)
    state = f"free {numbers(free)}" if content.spectrum else "up"
    return (
        f"{names.route((router, content.neighbour))} ({'down' if content.metric == ospf.UNUSABLE else state})"
    )


def _pcep(message: object, names: Terms, space: LabelSpace) -> str:
    def path(it: pcep.Path | None) -> str:
        if it is None:
            return "no path"
        return f"{names.route(it.nodes)} on {names.slots(block(space.first_slot(it.label), it.label.m or 1))}"

    match message:
        case pcep.PCReq():
            return _joined(
                *(
                    f"{'backup ' * it.backup}from {names.node(it.source)} to {names.node(it.target)}"
                    for it in message.requests
                )
            )
        case pcep.PCRep():
            return _joined(*(path(it.path) for it in message.responses))
        case pcep.PCUpd():
            return _joined(*(f"PLSP {it.plsp}: {path(it.path)}" for it in message.lsps))
        case pcep.PCRpt():
            return some([_reported(it) for it in message.lsps])
        case pcep.PCErr():
            return f"error {message.error.code}/{message.error.value}"
        case pcep.Open():
            return f"keepalive {message.keepalive} s, dead timer {message.dead_timer} s"
        case pcep.Close():
            return f"reason {message.reason}"
    return ""


def _reported(lsp: pcep.Lsp) -> str:
    state = "removed" if lsp.removed else lsp.state.name.lower().replace("_", " ")
    return f"PLSP {lsp.plsp} {state}" if lsp.plsp else "end of synchronisation"


def _management(body: management.Body, names: Terms) -> str:
    match body:
        case management.Setup() | management.Compute():
            return terms.demand(body.demand)
        case management.Outcome(lightpath) if lightpath:
            return names.legs(lightpath.working, lightpath.backup)
        case management.Outcome(reason=reason) | management.Computed(reason=reason) if reason:
            return f"blocked, {reason}"
        case management.Computed() | management.Migrate():
            return names.legs(body.working, body.backup)
        case management.Hold(place):
            return f"for {place.id}: {names.legs(place.working, place.backup)}"
        case management.SetLink():
            return f"the link to {body.neighbour} is {'repaired' if body.up else 'cut'}"
        case management.SetPower():
            return "on" if body.up else "off"
        case management.Extend():
            return counted(body.wavelengths, names.unit)
        case management.Advert():
            return some([f"{body.node} > {it.neighbour}" + " (down)" * (not it.up) for it in body.fibres])
        case management.Refused():
            return _joined(body.reason, body.detail)
    return ""
