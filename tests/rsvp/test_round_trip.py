"""Every datagram survives the wire, and `size` and `type_name` agree with its bytes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lambdaplane.rsvp.codec import decode, encode
from lambdaplane.rsvp.sizes import size, type_name
from tests.rsvp.strategies import DATAGRAMS, nodes, unsigned


@pytest.mark.parametrize("name", DATAGRAMS)
def test_a_datagram_comes_back_equal_and_has_its_predicted_size(name):
    @settings(max_examples=150 if name == "Path" else 25)
    @given(DATAGRAMS[name], nodes, st.just(32473) | unsigned(32))
    def check(datagram, sender, enterprise):
        data = encode(datagram, sender, enterprise)
        assert decode(data, enterprise) == datagram
        assert size(datagram) == len(data)
        assert type_name(datagram) == name

    check()
