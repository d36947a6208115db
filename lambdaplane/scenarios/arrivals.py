"""One row of a trace."""

from msgspec import Struct

from lambdaplane.network.state import Demand


class Arrival(Struct, frozen=True, gc=False):
    """A demand, when it comes and how long it stays; for ever if `holding` is absent."""

    time: float
    demand: Demand
    holding: float | None = None
    warmup: bool = False
    extra: dict[str, str | int | float] | None = None  # Its cells in a trace's other columns.
