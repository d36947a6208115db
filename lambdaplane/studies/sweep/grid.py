"""The settings of a sweep: every combination of the varied values, each checked before anything runs."""

import hashlib
import math
import re
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import msgspec

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import printable, quoted, some
from lambdaplane.plugins.registry import plugin_named
from lambdaplane.plugins.shipping import ship
from lambdaplane.results.summary import Transport
from lambdaplane.scenarios.keys import find_key, from_command_line
from lambdaplane.scenarios.loader import FILE_KEYS, apply_overrides, load_with_variants, with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import dump_topology
from lambdaplane.scenarios.variants import SECTION, Variant
from lambdaplane.studies.runner import checked_workload
from lambdaplane.studies.sweep.packed import PackedWorkload, own_version
from lambdaplane.studies.sweep.ranges import expanded

MAX_SETTINGS = 10_000
MAX_RUNS = 1_000_000
VARIANT = "variant"  # Varied like a key, with the names of a scenario file's variants as its values.

#: One value of each varied key, as it is written in the results.
Setting = tuple[str, ...]

_PIECE = re.compile(r"""\s*(?:"[^"]*"|'[^']*')|[,\[\]{}]|[^,\[\]{}]+""")


@dataclass(frozen=True)
class Factor:
    """A varied key, and its values by the way they are written."""

    key: str
    values: dict[str, Any]

    def variant(self, label: str) -> Variant:
        """All that one value sets."""
        value = self.values[label]
        return value if isinstance(value, Variant) else Variant({self.key: value})

    @property
    def numbers(self) -> list[float]:
        """The values, if they are two or more numbers, and otherwise nothing."""
        try:
            numbers = [float(label) for label in self.values]
        except ValueError:
            return []
        return numbers if len(numbers) > 1 and all(map(math.isfinite, numbers)) else []

    @property
    def keys(self) -> list[str]:
        """The keys that any value sets."""
        return list(dict.fromkeys(key for label in self.values for key in self.variant(label).values))


class Precision(NamedTuple):
    """Asks for seeds until a metric's interval reaches no further from its mean than this share of it."""

    metric: str
    share: float


class SettingInputs(Protocol):
    """What the statistics need to know of a setting's inputs."""

    @property
    def trace(self) -> object:
        """The trace that every seed plays, or None if each draws its own demands."""


@dataclass(frozen=True)
class SweepGrid(ABC):
    """A sweep's settings and seeds. `workloads` has each setting, with the last axis changing fastest.

    With a `precision`, each setting takes only as many of the seeds as it needs.
    """

    axes: tuple[Factor, ...]
    seeds: range
    workloads: Mapping[Setting, SettingInputs]
    precision: Precision | None = field(default=None, kw_only=True)

    @property
    def keys(self) -> list[str]:
        """The varied keys."""
        return [axis.key for axis in self.axes]

    def runs(self) -> Iterator[tuple[Setting, int]]:
        """Every setting with every seed, in the order of the results."""
        return product(self.workloads, self.seeds)

    @abstractmethod
    def definition(self) -> dict[str, Any]:
        """All that decides what a setting and a seed give. Runs may be mixed only where this is equal."""


@dataclass(frozen=True)
class CheckedGrid(SweepGrid):
    """A sweep that is ready to run, with all that each setting reads."""

    workloads: Mapping[Setting, PackedWorkload]
    scenario: Scenario
    transport: Transport

    @property
    def has_plugins(self) -> bool:
        """Whether users' code runs in it, which may record metrics of its own."""
        return any(packed.plugins for packed in self.workloads.values())

    def definition(self) -> dict[str, Any]:
        """The version, the scenario with its varied keys, and digests of the files and plug-ins."""
        shipped = (each for packed in self.workloads.values() for each in packed.plugins)
        variants = next((axis.values for axis in self.axes if axis.key == VARIANT), {})
        return {
            "version": own_version(),
            "transport": self.transport,
            "vary": [[axis.key, list(axis.values)] for axis in self.axes],
            "scenario": msgspec.json.decode(msgspec.json.encode(self.scenario)),
            "variants": msgspec.json.decode(
                msgspec.json.encode(
                    {name: it.values | {"transport": it.transport} for name, it in variants.items()}
                )
            ),
            "inputs": self._digests(),
            "plugins": msgspec.to_builtins([*dict.fromkeys(each.record for each in shipped)]),
        }

    def _digests(self) -> dict[str, str]:
        contents: dict[str, dict[bytes, None]] = {}
        for packed in self.workloads.values():
            loaded, traffic = packed.loaded, packed.scenario.traffic
            if traffic.matrix is not None and traffic.trace is None:
                weights = msgspec.json.encode(sorted((loaded.matrix or {}).items()))
                contents.setdefault(traffic.matrix, {})[weights] = None
                loaded = replace(loaded, matrix=None)
            topology = dump_topology(loaded).encode()
            contents.setdefault(packed.scenario.network.topology, {})[topology] = None
            if (table := packed.scenario.network.modulations) != self.scenario.network.modulations:
                contents.setdefault("network.modulations", {})[msgspec.json.encode(table)] = None
            if packed.trace is not None:
                contents.setdefault(str(packed.scenario.traffic.trace), {})[packed.trace] = None
        return {name: hashlib.sha256(b"".join(parts)).hexdigest() for name, parts in contents.items()}


def checked_grid(
    source: str | Path,
    overrides: Sequence[str],
    variations: Sequence[str],
    seeds: int,
    transport: Transport = "sim",
) -> CheckedGrid:
    """Cross "section.key=v1,v2" texts with `seeds` seeds, which count up from the scenario's."""
    scenario, variants = load_with_variants(source)
    scenario = apply_overrides(scenario, overrides)
    axes = tuple(_axis(scenario, variants, text) for text in variations)
    return crossed(scenario, [text.partition("=")[0] for text in overrides], axes, seeds, transport)


def crossed(
    scenario: Scenario, fixed: Iterable[str], axes: tuple[Factor, ...], seeds: int, transport: Transport
) -> CheckedGrid:
    """Check every setting of a scenario in which the user has set the keys `fixed`."""
    _refuse_overlaps(axes, [*map(_proper, fixed)])
    settings = math.prod(len(axis.values) for axis in axes)
    if settings > MAX_SETTINGS or settings * seeds > MAX_RUNS:
        raise InputError(
            f"that makes {settings:,} settings and {settings * seeds:,} runs; "
            f"the limits are {MAX_SETTINGS:,} and {MAX_RUNS:,}"
        )
    compressed = cache(lambda trace: zlib.compress(Path(trace).read_bytes(), 1))
    shipped = cache(lambda record: ship(plugin_named(record.kind, record.name)))
    workloads = {}
    for setting in product(*(axis.values for axis in axes)):
        parts = [axis.variant(label) for axis, label in zip(axes, setting, strict=True)]
        values = {key: value for part in parts for key, value in part.values.items()}
        its_transport = next((part.transport for part in parts if part.transport), transport)
        try:
            workload = checked_workload(with_values(scenario, values), its_transport)
        except InputError as error:
            if not axes:
                raise
            raise InputError(f"with {describe([axis.key for axis in axes], setting)}: {error}") from None
        trace = workload.scenario.traffic.trace
        workloads[setting] = PackedWorkload(
            workload.scenario,
            workload.loaded,
            workload.warnings,
            None if trace is None else compressed(trace),
            tuple(map(shipped, workload.plugins)),
            its_transport,
        )
    return CheckedGrid(axes, range(scenario.seed, scenario.seed + seeds), workloads, scenario, transport)


def describe(keys: Sequence[str], setting: Setting) -> str:
    """A setting as `--set` would take it."""
    return ", ".join(f"{key}={printable(value)}" for key, value in zip(keys, setting, strict=True))


def axis_of(scenario: Scenario, name: str, values: Iterable[Any]) -> Factor:
    """A key and its values, each checked."""
    path, _ = find_key(name)
    key = ".".join(path)
    if key == "seed":
        raise InputError("use --seeds N for how many, and --set seed=S for the first")
    labelled: dict[str, Any] = {}
    for value in values:
        resolved = msgspec.to_builtins(with_values(scenario, {key: value}))
        for part in path:
            resolved = resolved[part]
        label = _written(str(value) if key in FILE_KEYS and isinstance(value, str | Path) else resolved)
        if label in labelled:
            raise InputError(f"the value {quoted(label)} is given twice")
        labelled[label] = value
    return Factor(key, labelled)


def axis_of_variants(variants: Mapping[str, Variant], names: Iterable[Any]) -> Factor:
    """Some of a scenario file's variants."""
    chosen: dict[str, Variant] = {}
    for name in map(str, names):
        if name not in variants:
            known = f"; it has {some([*map(quoted, variants)], 8) or f'no table [{SECTION}.NAME]'}"
            raise InputError(
                f"the scenario has no variant {quoted(name)}{suggestion(name[:80], variants) or known}"
            )
        if name in chosen:
            raise InputError(f"the value {quoted(name)} is given twice")
        chosen[name] = variants[name]
    return Factor(VARIANT, chosen)


def _axis(scenario: Scenario, variants: Mapping[str, Variant], variation: str) -> Factor:
    try:
        name, equals, listed = variation.partition("=")
        if not equals:
            raise InputError("write section.key=value,value...")
        if name.strip() == VARIANT:
            return axis_of_variants(variants, (text.strip().strip("'\"") for text in _split(listed)))
        kind = find_key(name)[1]
        texts = (value for text in _split(listed) for value in expanded(text, kind, MAX_SETTINGS))
        return axis_of(scenario, name, (from_command_line(text, kind) for text in texts))
    except InputError as error:
        raise InputError(f"--vary {quoted(variation)}: {error}") from None


def _split(listed: str) -> list[str]:
    """Cut at the commas that stand outside brackets and quotation marks."""
    values, depth = [""], 0
    for piece in _PIECE.findall(listed):
        depth += (piece in ("[", "{")) - (piece in ("]", "}"))
        if piece == "," and not depth:
            values.append("")
        else:
            values[-1] += piece
    if depth:
        raise InputError("the brackets do not match")
    if not all(value.strip() for value in values):
        raise InputError("a value is empty; to leave an optional key unset, write none")
    return values


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}={_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_written, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else str(value).lower()


def _proper(key: str) -> str:
    return ".".join(find_key(key)[0])


def _refuse_overlaps(axes: Sequence[Factor], fixed: list[str]) -> None:
    varied = [axis.key for axis in axes]
    for key in (key for axis in axes if axis.key == VARIANT for key in axis.keys):
        if any(f"{key}.".startswith(f"{it}.") or it.startswith(f"{key}.") for it in (*fixed, *varied)):
            raise InputError(
                f"a variant sets {key}, so change it in the scenario file, not by --set or --vary"
            )
    for position, key in enumerate(varied):
        if key in fixed:
            raise InputError(f"{key} is given to both --set and --vary")
        for other in varied[:position]:
            if f"{key}.".startswith(f"{other}.") or other.startswith(f"{key}."):
                raise InputError(f"--vary names {key} twice; list all its values in one")
