"""The rules that a demand matrix follows in every format."""

from collections.abc import Sequence

from lambdaplane.errors import InputError
from lambdaplane.files.columns import Naming
from lambdaplane.files.names import NodeNames, counted, loose, quoted, some
from lambdaplane.files.spreadsheet import from_text
from lambdaplane.files.text import Warn
from lambdaplane.scenarios.topologies.build import Matrix

_MOST = 1e100  # Sums stay finite.


class Weights:
    """Gathers a file's weights on the nodes of a topology."""

    def __init__(self, origin: str, names: Sequence[str], warn: Warn, naming: Naming) -> None:
        self.origin, self.tell, self.naming = origin, warn, naming
        self.names, self._finder, self._spellings = names, NodeNames(names), {*map(loose, names)}
        self._pairs: Matrix = {}
        self._repeated: dict[str, None] = {}
        self._loops: dict[str, None] = {}

    def warn(self, message: str) -> None:
        """Tell the user what was assumed or left out."""
        self.tell(f"{self.origin}: {message}")

    def is_node(self, text: str) -> bool:
        """Whether the text is a spelling of some node's name."""
        return loose(from_text(text)) in self._spellings

    def node(self, text: str) -> str:
        """The topology's name for a node."""
        return self._finder.find(from_text(text))

    def by_position(self) -> Sequence[str]:
        """The nodes, for a file that names none: in order of number, or else as the topology has them."""
        names = self.names
        if all(name.isdecimal() for name in names):
            names = sorted(names, key=int)
        self.warn(f"it names no nodes, so they are taken in the order {some([*map(quoted, names)], 20)}")
        return names

    def add(self, source: str, target: str, weight: float) -> None:
        """Add to the weight between two nodes, named as the topology names them."""
        if not 0 <= weight <= _MOST:
            raise InputError(f"the weight {weight:g} is {'negative' if weight < 0 else f'over {_MOST:g}'}")
        if weight and source == target:
            self._loops[quoted(source)] = None
        elif weight:
            if (source, target) in self._pairs:
                self._repeated[f"{source} to {target}"] = None
            self._pairs[source, target] = self._pairs.get((source, target), 0.0) + weight

    def matrix(self) -> Matrix:
        """All that was added, with a warning for whatever may be a mistake."""
        if not self._pairs:
            raise InputError("it has no demand above 0 between two nodes")
        busy = {name for pair in self._pairs for name in pair}
        idle = [quoted(name) for name in self.names if name not in busy]
        for found, message, noun in (
            (self._repeated, "added up the weights of {} given more than once", "pair"),
            (self._loops, "left out the traffic of {} that goes to no other", "node"),
            (idle, "it gives no traffic to {} of the topology", "node"),
        ):
            if found:
                self.warn(f"{message.format(counted(len(found), noun))}: {some([*found])}")
        return self._pairs
