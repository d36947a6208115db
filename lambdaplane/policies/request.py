"""What a policy is given, and what it answers with."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lambdaplane.network.routes import Option, Route
from lambdaplane.network.state import Demand


class Choice(NamedTuple):
    """A way to serve a demand. Without a `backup`, the option's are tried in turn."""

    option: Option
    backup: Route | None = None


@dataclass(slots=True)
class Probe:
    """Asks what an option's backups would cost. The answer is there when the policy goes on."""

    option: Option
    #: For each backup that is feasible, its rank and the new channels that it would need.
    offers: Sequence[tuple[int, int]] = ()


@dataclass(slots=True)
class Request:
    """A demand, and the candidates that the decider's view of the network leaves for it, in rank order."""

    demand: Demand
    options: Iterable[Option]
    #: The options whose working leg has been tried and refused.
    refused: list[Option] = field(default_factory=list)


#: Yields its choices, best first, and sends nothing. It is resumed only if the last one was refused.
Policy = Callable[[Request], Iterable[Choice | Probe]]
