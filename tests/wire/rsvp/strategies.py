"""Hypothesis strategies for every datagram that an agent may send."""

from hypothesis import strategies as st

from lambdaplane.wire.rsvp import messages as m


def unsigned(bits, least=0):
    return st.integers(least, 2**bits - 1)


nodes = st.integers(0, 65534)
labels = st.integers(0, 511)
routes = st.lists(nodes, min_size=2, max_size=8, unique=True).map(tuple)
keys = st.builds(m.LspKey, nodes, nodes, unsigned(16), unsigned(16))
errors = st.builds(m.Error, unsigned(8), unsigned(16))
periods = unsigned(32, least=1).map(lambda milliseconds: milliseconds / 1000)
widths = st.just(0) | st.integers(1, 512)
rounds = st.none() | unsigned(16)
names = st.text(max_size=9) | st.integers(250, 255).map("x".__mul__)


@st.composite
def paths(draw):
    route = draw(routes)
    label_set = draw(unsigned(9, least=1) | unsigned(512, least=1) | labels.map(lambda label: 1 << label))
    first_cost = draw(st.none() | unsigned(15))
    return m.Path(
        key=m.LspKey(route[0], route[-1], draw(unsigned(16)), draw(unsigned(16))),
        route=route,
        hop=draw(st.integers(1, len(route) - 1)),
        labels=label_set,
        role=draw(st.sampled_from(m.Role)),
        name=draw(names),
        refresh=draw(periods),
        bidirectional=draw(st.booleans()),
        partner=draw(st.just(0) | unsigned(16)),
        working=draw(st.just(()) | routes),
        working_risk=draw(st.just(0.0) | st.floats(min_value=0)),
        dedicated=draw(st.booleans()),
        round=draw(st.just(0) | unsigned(16)),
        floor=draw(st.just(0) | unsigned(16)),
        costs=() if first_cost is None else tuple(range(first_cost, first_cost + label_set.bit_count())),
        probe=draw(st.booleans()),
        recovery_label=draw(st.none() | labels),
        suggested_label=draw(st.none() | labels),
        deleting=draw(st.booleans()),
        slot_width=draw(widths),
    )


@st.composite
def notifies(draw):
    lsps, width = draw(tuples_of(keys, 1)), draw(widths)
    slot_widths = tuple(range(width, width + len(lsps))) if width else ()
    return m.Notify(
        draw(nodes), draw(errors), lsps, draw(st.none() | nodes), draw(st.booleans()), slot_widths
    )


def tuples_of(elements, least):
    return st.lists(elements, min_size=least, max_size=4).map(tuple)


MESSAGES = {
    "Path": paths(),
    "RecoveryPath": st.builds(m.RecoveryPath, paths()),
    "Resv": st.builds(m.Resv, keys, labels, periods, rounds, st.booleans(), widths),
    "PathErr": st.builds(m.PathErr, keys, nodes, errors, st.booleans(), st.none() | nodes, rounds, widths),
    "ResvErr": st.builds(m.ResvErr, keys, nodes, errors, labels, widths),
    "PathTear": st.builds(m.PathTear, keys, widths),
    "ResvTear": st.builds(m.ResvTear, keys),
    "Notify": notifies(),
    "Ack": st.just(m.Ack()),
    "Srefresh": st.builds(m.Srefresh, unsigned(24), tuples_of(unsigned(32), 1)),
    "Hello": st.builds(m.Hello, st.booleans(), unsigned(32), unsigned(32), periods, st.just(0.0) | periods),
}
message_ids = st.tuples(unsigned(24), unsigned(32))


@st.composite
def packets_of(draw, name):
    message = draw(MESSAGES[name])
    nacks = draw(tuples_of(message_ids, 0))
    acks = draw(tuples_of(message_ids, int(name == "Ack" and not nacks)))
    if name == "Ack" or draw(st.booleans()):
        return m.Packet(message, acks=acks, nacks=nacks)
    epoch, identifier = draw(unsigned(24)), draw(unsigned(32, least=1))
    return m.Packet(message, epoch, identifier, draw(st.booleans()), acks, nacks)


DATAGRAMS = {name: packets_of(name) for name in MESSAGES}
DATAGRAMS["Bundle"] = st.builds(m.Bundle, tuples_of(st.one_of(*DATAGRAMS.values()), 1))
