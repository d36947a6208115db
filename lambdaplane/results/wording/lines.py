"""Puts any event into one line."""

from collections.abc import Iterable
from typing import assert_never

from lambdaplane.files.names import counted, printable, some
from lambdaplane.network.blocks import bits_in, block
from lambdaplane.network.state import Lightpath
from lambdaplane.network.topology import Topology
from lambdaplane.protocols import observations
from lambdaplane.protocols.addresses import name_of
from lambdaplane.protocols.observations import Cause, Changed, CrossConnect, Sent, Tried, Unserved
from lambdaplane.protocols.origins import Origin
from lambdaplane.results import events
from lambdaplane.results.wording import terms
from lambdaplane.results.wording.messages import contents
from lambdaplane.results.wording.terms import Terms
from lambdaplane.scenarios.labels import label_space
from lambdaplane.scenarios.schema import Event, Scenario

_PROTOCOLS = {"management": "JSON"}
_ACTIONS = {
    "cut": "{} is cut",
    "repair": "{} is repaired",
    "fail-node": "{} loses its power",
    "repair-node": "{} has power again",
    "crash": "the agent of {} crashes",
    "restart": "the agent of {} restarts",
    "crash-controller": "the controller crashes",
    "restart-controller": "the controller restarts",
    "restart-broker": "the broker restarts",
    "partition": "the control plane is partitioned, with {} on one side",
    "heal": "the partition heals",
}
_INCIDENTS = {
    "routed-by-controller": "the ingress takes the legs that the controller chose",
    "routed-by-ingress": "the ingress routes for itself, for want of the controller's answer",
    "activation-refused": "the activation of a backup is refused",
}
_CHANGES = {"arrival": "is up", "step": "has moved", "repair": "has new legs"}


class Wording:
    """Says what happened in one network. A line is safe to print, whatever the names in it hold."""

    def __init__(self, scenario: Scenario, topology: Topology) -> None:
        self.terms = Terms(topology, scenario.network.grid)
        self._enterprise, self._space = scenario.signalling.enterprise, label_space(scenario.network)
        self._ingress_decides = scenario.provisioning.computed_by != "controller"

    def line(self, what: events.Happening) -> str:
        """What happened, without its time and origins."""
        return printable(self._line(what))

    def _line(self, what: events.Happening) -> str:
        names = self.terms
        match what:
            case Sent():
                return self._sent(what)
            case events.Offered(arrival):
                return f"{arrival.demand.id} is offered: {terms.demand(arrival.demand)}"
            case events.Found():
                taken = sum(int(mask, 16).bit_count() for mask in what.taken)
                free = what.slots * len(what.taken) - taken
                return f"the network has {counted(free, 'free channel')}{self._down(what.down)}"
            case events.Answered(demand, outcome):
                how = "accepted" if outcome.lightpath else f"blocked, {outcome.reason}"
                after = f", after {counted(outcome.crankbacks, 'crankback')}" if outcome.crankbacks else ""
                return f"{demand} is {how}{after}" + (f": {outcome.detail}" if outcome.detail else "")
            case events.Planned():
                moved = some(list(dict.fromkeys(step.lightpath for step in what.steps)), 6) or "nothing"
                return (
                    f"a plan begins, on the trigger '{what.trigger}': {counted(len(what.steps), 'step')} to "
                    f"move {moved}, from {what.capacity_before:,} channels to {what.capacity_after:,}"
                )
            case observations.PlanEnded(failed_steps=failed, refusals=refusals):
                why = f": {'; '.join(refusals)}" if refusals else ""
                return "the plan ends" + (
                    f", with {counted(failed, 'step')} not taken{why}" if failed else ""
                )
            case Tried():
                return self._tried(what)
            case Unserved():
                return self._unserved(what)
            case Changed():
                return self._changed(what)
            case observations.Switched(lightpath, on_backup):
                return f"{lightpath} switches {'to its backup' if on_backup else 'back to its working leg'}"
            case observations.Connected(cross_connect):
                return self._switching("connects", cross_connect)
            case observations.Disconnected(cross_connect):
                return self._switching("disconnects", cross_connect)
            case observations.Unwanted(lightpath):
                return f"{lightpath} is no longer wanted"
            case observations.Struck(event):
                return _struck(event)
            case observations.LinkChanged(link, up):
                return f"{names.link(link)} {'has light again' if up else 'is dark'}"
            case observations.LinkDrained(link, drained):
                return f"{names.link(link)} {'is drained' if drained else 'takes new legs again'}"
            case observations.NodeChanged(node, up):
                return f"the agent of {node} is {'up' if up else 'down'}"
            case observations.Extended(_, lit) if lit:
                return f"more spectrum is lit on {some([f'{it.a} - {it.b}' for it in lit])}"
            case observations.Extended(wavelengths):
                return f"the fibres are extended to {counted(wavelengths, names.unit)}"
            case observations.Dropped(node):
                return (
                    f"a full queue at {names.node(node) if node >= 0 else 'the controller'} drops a message"
                )
            case observations.Counted(incident):
                return _INCIDENTS.get(incident, f"counted: {incident}")
        assert_never(what)

    def move(self, before: Lightpath, after: Lightpath) -> str:
        """How a lightpath's legs differ from those that it had."""
        leg = self.terms.leg
        roles = ("working", before.working, after.working), ("backup", before.backup, after.backup)
        moves = [
            f"{role} from {leg(old)} to {self.terms.block(new) if old.path == new.path else leg(new)}"
            if old and new
            else f"gains the {role} {leg(new)}"
            if new
            else f"gives up the {role} {leg(old)}"
            for role, old, new in roles
            if old != new
        ]
        return printable("; ".join(moves) or "its legs stay as they are")

    def _sent(self, sent: Sent) -> str:
        try:
            said = contents(events.decoded(sent, self._enterprise, self._space), self.terms, self._space)
        except ValueError as error:
            said = f"malformed: {error}"
        protocol = _PROTOCOLS.get(sent.protocol, sent.protocol.upper())
        about = f" for {some(sent.lightpaths)}" if sent.lightpaths else ""
        again = ", again" if sent.cause is Cause.RETRANSMISSION else ""
        head = f"{name_of(sent.sender)} > {name_of(sent.receiver)}: {protocol} {sent.kind}{about}{again}"
        return f"{head}, {sent.size} bytes" + (f": {said}" if said else "")

    def _tried(self, tried: Tried) -> str:
        names = self.terms
        role = "a backup" if tried.backup else "a working leg"
        text = (
            f"{names.node(tried.route[0])} tried {names.route(tried.route)} as {role} for {tried.lightpath}"
        )
        if tried.asked is not None:
            text += f", asking for label {tried.asked}"
        if self._ingress_decides:
            text += (
                f", believing {names.slots(int(tried.believed, 16))} {'unlit' if tried.backup else 'free'}"
            )
        if tried.error and tried.node is not None:
            return f"{text}; refused at {names.place(tried.node, tried.toward)}: {terms.error(tried.error)}"
        return f"{text}; nothing answered" if tried.label is None else f"{text}; it got label {tried.label}"

    def _unserved(self, account: Unserved) -> str:
        names = self.terms
        beliefs = "; ".join(
            f"{names.route(route)} had "
            + (f"room at {names.slots(int(room, 16))}" if int(room, 16) else "no room")
            for route, room in account.believed
        )
        down = self._down(f"{int(account.down, 16) | int(account.dead, 16):x}")
        decider = "the ingress" if self._ingress_decides else "the decider"
        belief = f"; it believed that {beliefs}" if beliefs else ""
        if unopened := ", ".join(map(names.route, dict.fromkeys(account.passed_over))):
            belief += f"; its view showed no room for a leg or its backup, so it passed over {unopened}"
        return f"{decider} finds no place for {account.demand}{down}{belief}"

    def _down(self, mask: str) -> str:
        links = [self.terms.link(link) for link in bits_in(int(mask, 16))]
        return f", with {some(links, 6)} down" if links else ""

    def _changed(self, change: Changed) -> str:
        lightpath = change.lightpath
        if change.kind in _CHANGES:
            legs = self.terms.legs(lightpath.working, lightpath.backup)
            return f"{lightpath.id} {_CHANGES[change.kind]}: {legs}"
        return f"{lightpath.id} is {'lost' if change.kind == 'lost' else 'released'}"

    def _switching(self, verb: str, it: CrossConnect) -> str:
        names = self.terms
        sides = " to ".join("(client)" if n is None else names.node(n) for n in (it.upstream, it.downstream))
        place, leg = names.slots(block(it.wavelength, it.width)), "the backup of " * it.backup + it.lightpath
        return f"{names.node(it.node)} {verb} {sides} on {place}, for {leg}"


def origins_in_words(origins: Iterable[Origin]) -> str:
    """Origins for a line. A plan that no results have numbered yet is "plan#" and the controller's count."""
    names = (
        f"plan#{it.id.rpartition('#')[2].lstrip('0')}" if it.kind == "plan" and "#" in it.id else str(it)
        for it in sorted(origins)
    )
    return printable(",".join(names))


def _struck(event: Event) -> str:
    link = event.link and f"the link {' - '.join(event.link)}"
    target = link or (event.group and f"the group {event.group}") or event.node or ", ".join(event.nodes)
    return _ACTIONS.get(event.action, f"{event.action} {{}}").format(target).rstrip()
