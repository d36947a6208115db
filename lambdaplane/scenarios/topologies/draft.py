"""A topology as a file gives it, before the rules that all formats share."""

import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.columns import Naming
from lambdaplane.files.limits import MAX_KM, MAX_LINKS, MAX_NAME_BYTES, MAX_NODES
from lambdaplane.files.names import checked_name, quoted
from lambdaplane.files.numbers import KILOMETRES, MISSING, SHARE, Units, to_number
from lambdaplane.files.text import located
from lambdaplane.files.unused import Unused
from lambdaplane.network.optics import Optics
from lambdaplane.network.ranges import MAX_LANES

Place = int | str | None

_SEPARATOR = re.compile(r"[;,|\n]")
#: A list, a set or a tuple, as Python, numpy and R print them.
_COLLECTION = re.compile(r"(?:frozenset|set|array|list|c)\((.*)\)|\[(.*)\]|\{(.*)\}|\(([^()]*)\)", re.DOTALL)
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")


class DraftNode(NamedTuple):
    """A node's name, which may repeat, and its coordinates, which may not be degrees."""

    name: str
    x: float | None
    y: float | None


class DraftLink(NamedTuple):
    """One link record, between two nodes' keys."""

    a: str
    b: str
    km: float | None
    unavailability: float | None
    risks: tuple[str, ...] = ()
    lanes: int | None = None
    bands: tuple[str, ...] | None = None


@dataclass
class Draft:
    """What a reader has found. Nodes go by a key, which is the file's id for them; add them first."""

    origin: str
    name: str
    format: str = ""
    #: None where the format does not say: a link and its reverse are then taken as one.
    directed: bool | None = None
    #: What x and y are: longitude and latitude by the file's word or by its format's custom, or neither.
    coordinates: Literal["degrees", "customary", "unknown", "plane"] = "degrees"
    nodes: dict[str, DraftNode] = field(default_factory=dict)
    links: list[DraftLink] = field(default_factory=list)
    demands: dict[tuple[str, str], float] = field(default_factory=dict)
    #: The unavailability of each group that the file describes.
    groups: dict[str, float] = field(default_factory=dict)
    #: The whole of a GNPy network, whose uids are the nodes' keys; or what GNPy once made of this one.
    gnpy: dict[str, Any] | None = None
    optics: Optics | None = None
    naming: Naming = field(default_factory=Naming)
    #: The links' numbers that were not read.
    unused: Unused = field(default_factory=Unused)
    warnings: list[str] = field(default_factory=list)

    def at(self, place: Place) -> AbstractContextManager[None]:
        """Blame errors from within on a line or other place in the file."""
        return located(self.origin, place)

    @contextmanager
    def within(self, origin: str) -> Iterator[None]:
        """Have errors and warnings name a part of the file, such as a sheet."""
        whole, self.origin = self.origin, origin
        try:
            with self.at(None):
                yield
        finally:
            self.origin = whole

    def warn(self, message: str) -> None:
        """Tell the user what was assumed or changed."""
        self.warnings.append(f"{self.origin}: {message}")

    def add_node(self, key: object, name: object = None, x: object = None, y: object = None) -> None:
        """Add a node, named by its key unless it has a name."""
        key = as_key(key, "node's id")
        if key in self.nodes:
            raise InputError(f"two nodes have the id {quoted(key)}, so links to it are ambiguous")
        check_size(nodes=len(self.nodes) + 1)
        label = "" if name is None else checked_name(as_key(name, "node's name"), "node name", MAX_NAME_BYTES)
        if not (label := label or checked_name(key, "node name", MAX_NAME_BYTES)):
            raise InputError("a node has no name")
        self.nodes[key] = DraftNode(label, *(quantity(it, "coordinate") for it in (x, y)))

    def add_link(
        self,
        a: object,
        b: object,
        km: object = None,
        unavailability: object = None,
        risks: tuple[str, ...] = (),
        lanes: object = None,
        bands: object = None,
    ) -> None:
        """Add one link record."""
        check_size(link_records=len(self.links) + 1)
        length, down = quantity(km, "length", KILOMETRES), _unavailability(unavailability)
        if length is not None and not 0 <= length <= MAX_KM:
            raise InputError(f"the length {length:g} km is not from 0 to {MAX_KM:,.0f} km")
        ends = self._key(a, "link"), self._key(b, "link")
        self.links.append(DraftLink(*ends, length, down, risks, _lanes(lanes), _bands(bands)))

    def add_group(self, name: str, unavailability: object = None) -> None:
        """Describe a shared-risk group."""
        if name in self.groups:
            raise InputError(f"two groups are called {quoted(name)}")
        self.groups[name] = _unavailability(unavailability) or 0.0

    def add_demand(self, source: object, target: object, weight: object) -> None:
        """Add to the demand matrix."""
        amount = to_number(weight, "demand")
        if amount is None or not 0 <= amount <= 1e100:
            raise InputError(f"a demand must be a number of at least 0, not {quoted(weight)}")
        pair = self._key(source, "demand"), self._key(target, "demand")
        if amount and pair[0] != pair[1]:
            self.demands[pair] = self.demands.get(pair, 0.0) + amount

    def _key(self, end: object, of: str) -> str:
        key = as_key(end, f"end of a {of}")
        if key not in self.nodes:
            raise InputError(
                f"a {of} ends at the unknown node {quoted(key)}{suggestion(key[:300], self.nodes)}"
            )
        return key


def _unavailability(value: object) -> float | None:
    down = quantity(value, "unavailability", SHARE)
    if down is not None and not 0 <= down < 1:
        raise InputError(f"the unavailability {down:g} is not a probability below 1")
    return down


def _lanes(value: object) -> int | None:
    lanes = quantity(value, "number of lanes")
    if lanes is not None and lanes not in range(1, MAX_LANES + 1):
        raise InputError(f"a link has a whole number of lanes from 1 to {MAX_LANES}, not {lanes:g}")
    return None if lanes is None else int(lanes)


def _bands(value: object) -> tuple[str, ...] | None:
    """A list of names, or text such as "C+L"."""
    names = listed_names(value.replace("+", ";") if isinstance(value, str) else value)
    if any(isinstance(name, list | dict | bool) for name in names) or value == []:
        raise InputError(f"a link's bands are one or more names, as in 'C+L', not {quoted(value)}")
    spelt = (checked_name(as_key(name, "band"), "band name", MAX_NAME_BYTES) for name in names)
    return tuple(dict.fromkeys(filter(None, spelt))) or None


def listed_names(value: object) -> list[object]:
    """The items of a list, or of a cell that lists them in any usual way."""
    if isinstance(value, list):
        return value
    if isinstance(value, set | tuple):
        return sorted(value, key=str)
    if not isinstance(value, str):
        return [] if value is None or value != value else [value]  # NaN differs from itself.
    text, is_list = _NUMPY_SCALAR.sub(r"\1", value.strip()), False
    for _ in range(2):  # As in frozenset({1, 2}).
        if found := _COLLECTION.fullmatch(text):
            text, is_list = re.sub(r"'\s+'", "','", "".join(found.groups(""))), True
    parts = (part.strip() for part in _SEPARATOR.split(text))
    names = (part.strip("'\"") if is_list else part for part in parts)
    return [name for name in names if name.lower() not in MISSING | {"none", "nan"}]


def is_nan(value: object) -> bool:
    """Whether this is what igraph, numpy and MATLAB write for a missing number."""
    return isinstance(value, str | float) and str(value).strip().lower() == "nan"


def quantity(value: object, what: str, units: Units | None = None, scale: float = 1) -> float | None:
    """A number of a node or a link, or None if it is missing."""
    return None if is_nan(value) else to_number(value, what, units, scale)


def check_size(nodes: int = 0, link_records: int = 0) -> None:
    """Refuse a network as soon as it is known to be past the limits. A link may have a record each way."""
    if nodes > MAX_NODES:
        raise InputError(f"more nodes than the limit of {MAX_NODES:,}")
    if link_records > 2 * MAX_LINKS:
        raise InputError(f"more links than the limit of {MAX_LINKS:,}")


def as_key(value: object, what: str) -> str:
    """A node's id or name as text, in which 7 and 7.0 are one."""
    if value is None:
        raise InputError(f"the {what} is missing")
    if isinstance(value, dict):
        raise InputError(f"the {what} must be text or a number, not {quoted(value)}")
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def objects(document: Mapping[str, Any], key: str) -> list[tuple[str, dict[str, Any]]]:
    """The objects in a JSON document's list, each with its place."""
    items = document.get(key) or []
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{key!r} must be a list of objects")
    return [(f"{key}[{at}]", item) for at, item in enumerate(items)]
