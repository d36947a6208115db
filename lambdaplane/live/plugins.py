"""The code that containers need for a scenario's plug-ins."""

import inspect
import re
import sys
from collections.abc import Callable
from importlib.metadata import packages_distributions, requires
from pathlib import Path

from lambdaplane.errors import InputError
from lambdaplane.plugins.digests import module_digest
from lambdaplane.plugins.loading import imports_of, read_plugin_file
from lambdaplane.plugins.registry import Plugin, PluginFile, plugins_of
from lambdaplane.scenarios.schema import Scenario

_MOST_BYTES = 500_000  # They travel in the environment, which Linux caps at about 2 MB.
_REMEDY = "name the packages in LAMBDAPLANE_PACKAGES when you build it, as pip takes them"


def files_for_containers(scenario: Scenario, warn: Callable[[str], None]) -> list[PluginFile]:
    """The files to put in a compose file. It warns of whatever else the image must have."""
    files = list(dict.fromkeys(file for plugin in plugins_of(scenario) for file in _files_of(plugin, warn)))
    if sum(len(file.source) for file in files) > _MOST_BYTES:
        raise InputError(
            f"a compose file holds up to {_MOST_BYTES:,} bytes of plug-ins; make yours a package"
        )
    present = {file.module for file in files} | _importable_in_the_image() if files else set()
    for file in files:
        if absent := [name for name in imports_of(file) if name not in present]:
            warn(f"{Path(file.path).name} imports {', '.join(absent)}, which the image may lack; {_REMEDY}")
    return files


def _files_of(plugin: Plugin, warn: Callable[[str], None]) -> tuple[PluginFile, ...]:
    """An installed plug-in goes along as its module, if that stands without its package."""
    if plugin.files:
        return plugin.files
    module = inspect.getmodule(inspect.unwrap(plugin.function))
    if module and module_digest(plugin.function) == plugin.fixed_digest is not None:
        file = read_plugin_file(Path(inspect.getfile(module)))
        if {".", module.__name__.partition(".")[0]}.isdisjoint(imports_of(file)):
            return (file,)
    warn(f"the {plugin.kind} {plugin.name!r} needs its package in the image; {_REMEDY}")
    return ()


def _importable_in_the_image() -> set[str]:
    required = (line for line in requires("lambdaplane") or () if "extra ==" not in line)
    ours = {re.split(r"[^\w.-]", line)[0].lower() for line in required}
    modules = (name for name, homes in packages_distributions().items() if ours & {*map(str.lower, homes)})
    return {"lambdaplane", *sys.stdlib_module_names, *modules}
