"""The form of a label set, against a search of every form."""

import random
from itertools import product

from msgspec.structs import replace

from lambdaplane.wire.rsvp.codec import decode, encode
from lambdaplane.wire.rsvp.messages import Packet
from tests.wire.rsvp.samples import PLAIN, split


def fewest_bytes(labels):
    """Label by label, keep the cheapest way into each state: which ranges are open, and which lists exist."""
    costs = {(False, False, False, False): 0}
    for label in range(labels.bit_length()):
        wanted, reached = bool(labels >> label & 1), {}
        for (was_in, was_out, listing, excluding), cost in costs.items():
            for included, excluded in product((False, True), repeat=2):  # By a range of that kind.
                if wanted and excluded:
                    continue
                lists, excludes = wanted and not included, included and not (wanted or excluded)
                total = cost + 16 * (included > was_in) + 16 * (excluded > was_out)
                total += 4 * (lists + excludes) + 8 * (lists > listing) + 8 * (excludes > excluding)
                state = included, excluded, listing or lists, excluding or excludes
                reached[state] = min(total, reached.get(state, total))
        costs = reached
    return min(costs.values())


def label_sets():
    yield from range(1, 512)
    draw = random.Random(1)
    for _ in range(300):
        stretches = [(draw.randint(1, 25), draw.choice([0, 0.1, 0.5, 0.9, 1])) for _ in range(5)]
        bits = [draw.random() < density for width, density in stretches for _ in range(width)]
        yield sum(bit << label for label, bit in enumerate(bits)) or 1


def label_objects(labels, **options):
    packet = Packet(replace(PLAIN, labels=labels))
    data = encode(packet, 0, 8, **options)
    assert decode(data) == packet
    return [each for each in split(data) if each[2] == 36]


def test_the_form_is_the_shortest_that_leaves_nothing_to_the_receivers_wavelengths():
    forms = set()
    for labels in label_sets():
        objects = label_objects(labels)
        assert sum(map(len, objects)) == fewest_bytes(labels), bin(labels)
        assert all(each[start] for each in objects for start in range(8, len(each), 4))  # No open end.
        forms.add(frozenset(each[4] for each in objects))
    assert forms == set(map(frozenset, [{0}, {2}, {0, 2}, {1, 2}, {0, 1, 2}]))  # Never exclusions alone.


def test_a_full_set_is_one_range_or_on_request_one_list():
    assert label_objects(2**400 - 1) == [bytes.fromhex("00102401 02000002 24000000 2400018f")]
    words = b"".join((0x24000000 + label).to_bytes(4) for label in range(400))
    assert label_objects(2**400 - 1, label_list=True) == [bytes.fromhex("06482401 00000002") + words]
