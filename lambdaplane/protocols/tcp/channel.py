"""Where segments meet the port."""

from typing import NamedTuple

from lambdaplane.protocols.observations import Cause, Counted
from lambdaplane.protocols.port import Carried, Port
from lambdaplane.wire.ip import CONTROLLER_NODE, DecodeError
from lambdaplane.wire.pcep import segments
from lambdaplane.wire.pcep.segments import RST, Segment


class Channel(NamedTuple):
    """One end of the control channel between a node and the controller."""

    port: Port
    here: int
    there: int

    def send(self, segment: Segment, cause: Cause, carried: Carried | None = None) -> None:
        """Send a segment, and have the message counted that it is the first to end."""
        payload = segments.encode(segment, self.here, self.there)
        self.port.stream(self.there, payload, cause, (carried,) if carried else ())

    def read(self, payload: bytes) -> Segment | None:
        """The segment that has come, unless it is damaged or not from the other end."""
        try:
            segment = segments.decode(payload, self.there, self.here)
        except DecodeError:
            segment = None
        if segment and segment.from_pcc == (self.here == CONTROLLER_NODE):
            return segment
        self.port.observe(Counted("malformed"))
        return None

    def refuse(self, segment: Segment) -> None:
        """Answer a segment of a connection that this end does not have."""
        if not segment.flags & RST:
            reset = Segment(segment.connection, not segment.from_pcc, RST, segment.acknowledged)
            self.send(reset, Cause.SYNCHRONISATION)
