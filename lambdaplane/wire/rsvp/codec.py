"""RSVP-TE's binary form: `decode(encode(datagram, sender, receiver)) == datagram`.

Two things are not on the wire, and so do not come back: fractions of a millisecond in a period, and the
`epoch` and `ack_desired` of a packet with no `id`.
"""

from lambdaplane.wire.rsvp.decoding import decode
from lambdaplane.wire.rsvp.encoding import encode

__all__ = ["decode", "encode"]
