"""Every datagram survives the wire, and `size` agrees with its bytes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lambdaplane.wire.rsvp.codec import decode, encode
from lambdaplane.wire.rsvp.sizes import size
from tests.wire.rsvp.strategies import DATAGRAMS, nodes, unsigned


@pytest.mark.parametrize("name", DATAGRAMS)
def test_a_datagram_comes_back_equal_and_has_its_predicted_size(name):
    @settings(max_examples=150 if name == "Path" else 25)
    @given(DATAGRAMS[name], nodes, nodes, st.just(32473) | unsigned(32), st.booleans())
    def check(datagram, sender, receiver, enterprise, label_list):
        data = encode(datagram, sender, receiver, enterprise=enterprise, label_list=label_list)
        assert decode(data, enterprise) == datagram
        assert size(datagram, label_list) == len(data)

    check()
