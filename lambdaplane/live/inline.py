"""A scenario, its topology and its plug-ins as environment variables, so that a compose file stands alone."""

import json
import os
import tomllib
from collections.abc import Iterator, Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from lambdaplane.errors import InputError
from lambdaplane.network.optics import Optics
from lambdaplane.network.topology import Group, Link, Node, Topology
from lambdaplane.plugins.registry import PluginFile
from lambdaplane.scenarios.loader import dump_scenario, with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import is_named_topology

_SCENARIO = "LAMBDAPLANE_SCENARIO"
_TOPOLOGY = "LAMBDAPLANE_TOPOLOGY"
_PLUGINS = "LAMBDAPLANE_PLUGINS"
#: What stands for such a scenario on the command line.
ARGUMENT = f"env:{_SCENARIO}"
#: And for such files, after `--plugin`. Without that, the variable is never read.
PLUGINS_ARGUMENT = f"env:{_PLUGINS}"
_PIECE = 30_000  # Characters; Linux takes 128 KiB in one variable.


class _Topology(msgspec.Struct, array_like=True, omit_defaults=True):
    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    groups: tuple[Group, ...] = ()
    optics: Optics | None = None


def as_environment(
    scenario: Scenario, topology: Topology, plugins: Sequence[PluginFile] = ()
) -> dict[str, str]:
    """The keys that are not at their defaults, the topology unless it has a name, and the plug-ins."""
    values, defaults = (_flat(tomllib.loads(dump_scenario(each))) for each in (scenario, Scenario()))
    for key in ("traffic.trace", "traffic.matrix", "network.equipment"):  # Their files stay behind.
        values.pop(key, None)
    environment = {}
    if topology.optics or not is_named_topology(scenario.network.topology):
        values["network.topology"] = Path(scenario.network.topology).name
        parts = _Topology(topology.name, topology.nodes, topology.links, topology.groups, topology.optics)
        environment[_TOPOLOGY] = msgspec.json.encode(parts).decode()
    if plugins:
        sources = [(Path(file.path).name, file.source.decode(errors="surrogateescape")) for file in plugins]
        environment[_PLUGINS] = json.dumps(sources)
    document: dict[str, Any] = {"format": scenario.format}
    for key, value in values.items():
        if value != defaults.get(key):
            section, _, last = key.rpartition(".")
            (document.setdefault(section, {}) if section else document)[last] = value
    return {
        name: text[start : start + _PIECE]
        for variable, text in ({_SCENARIO: tomli_w.dumps(document)} | environment).items()
        for name, start in zip(_names(variable), range(0, len(text), _PIECE), strict=False)
    }


def inline_scenario() -> Scenario:
    """The scenario in the environment."""
    try:
        if not (text := _joined(_SCENARIO)):
            raise InputError("it is not set")
        return with_values(Scenario(), _flat(tomllib.loads(text)))
    except (InputError, ValueError, RecursionError) as error:
        raise InputError(f"${_SCENARIO}: {error}") from None


def inline_topology() -> Topology | None:
    """The topology in the environment, if there is one."""
    if not (text := _joined(_TOPOLOGY)):
        return None
    try:
        parts = msgspec.json.decode(text, type=_Topology)
        return Topology(parts.nodes, parts.links, parts.name, parts.groups, parts.optics)
    except (msgspec.DecodeError, ValueError, KeyError, RecursionError):
        raise InputError(f"${_TOPOLOGY} is not as `lambdaplane compose` writes it") from None


def inline_plugins() -> list[PluginFile]:
    """The plug-ins' files in the environment."""
    try:
        sources = json.loads(_joined(_PLUGINS))
        return [PluginFile(str(name), text.encode(errors="surrogateescape")) for name, text in sources]
    except (ValueError, TypeError, AttributeError, RecursionError):
        raise InputError(f"${_PLUGINS} is not as `lambdaplane compose` writes it") from None


def _flat(document: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in document.items():
        values |= {f"{name}.{key}": it for key, it in value.items()} if type(value) is dict else {name: value}
    return values


def _names(variable: str) -> Iterator[str]:
    yield variable
    yield from (f"{variable}_{number}" for number in count(2))


def _joined(variable: str) -> str:
    return "".join(takewhile(bool, (os.environ.get(name, "") for name in _names(variable))))
