"""The users' own policies and consolidators, by name.

Code comes here in three ways: a file that the user names on the command line, an installed entry point, and
the user's own import. A name is only ever looked up: it is never taken for a path or a module.
"""

import re
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from inspect import ismethod
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast, get_args

from lambdaplane.errors import InputError, PluginError, suggestion
from lambdaplane.files.names import keyword, quoted
from lambdaplane.network.provenance import Kind, PluginRecord
from lambdaplane.plugins.digests import function_digest, import_digest
from lambdaplane.scenarios.schema import Policy, Scenario, Solver

Function = TypeVar("Function", bound=Callable[..., Any])

BUILT_IN: dict[Kind, tuple[str, ...]] = {"policy": get_args(Policy), "consolidator": get_args(Solver)}
KEYS: dict[Kind, str] = {"policy": "provisioning.policy", "consolidator": "consolidation.solver"}
ENTRY_POINTS = "lambdaplane.plugins"

_NAME = re.compile(r"\w[\w.+-]{0,63}")
_OURS = Path(__file__).parents[1]


class PluginFile(NamedTuple):
    """A Python file, as it was read."""

    path: str
    source: bytes

    @property
    def module(self) -> str:
        """The name that another file imports it by."""
        return Path(self.path).stem


@dataclass(frozen=True)
class Plugin:
    """A user's function, and the name that scenarios call it by."""

    kind: Kind
    name: str
    function: Callable[..., Any]
    #: The hash, where it cannot change any more: that of the file as it was loaded.
    fixed_digest: str | None = None
    #: If it came by `--plugin`: the files that it takes to define it, its own last.
    files: tuple[PluginFile, ...] = ()

    @property
    def digest(self) -> str:
        """A SHA-256 that changes when the plug-in does."""
        return self.fixed_digest or function_digest(self.function)

    @property
    def record(self) -> PluginRecord:
        """What results say of it."""
        return PluginRecord(self.kind, self.name, self.digest)

    def failure(self, about: str, cause: BaseException | str) -> PluginError:
        """The error that ends a run. `about` is what the plug-in was asked about, as "demand 'd7'"."""
        head = f"the {self.kind} {self.name!r} failed on {about}"
        if isinstance(cause, str):
            return PluginError(f"{head}: {cause}")
        return PluginError(f"{head}:\n{users_traceback(cause)}")


_shared: dict[tuple[Kind, str], Plugin] = {}
_registry = ContextVar("plugins", default=_shared)


def policy(name: str, *, cheapest_backup: bool = False) -> Callable[[Function], Function]:
    """Register `function(request)`, which yields choices, as a value of `provisioning.policy`.

    With `cheapest_backup`, a backup with an open wavelength takes one that needs the fewest new channels.
    """
    register_policy = _decorator("policy", name)

    def decorate(function: Function) -> Function:
        if cheapest_backup and callable(function):
            if not hasattr(function, "__dict__") or ismethod(function):
                function = cast(Function, partial(function))
            function.cheapest_backup = True  # type: ignore[attr-defined]
        return register_policy(function)

    return decorate


def consolidator(name: str) -> Callable[[Function], Function]:
    """Register `function(state, settings)`, which returns a target, as a value of `consolidation.solver`."""
    return _decorator("consolidator", name)


def register(plugin: Plugin) -> None:
    """Make a plug-in known in this process, in place of any other of its name."""
    _registry.get()[plugin.kind, plugin.name] = plugin


@contextmanager
def own_registry() -> Iterator[None]:
    """Keep what is registered here from other threads, as from other sweeps on the same Dask worker."""
    token = _registry.set(dict(_registry.get()))
    try:
        yield
    finally:
        _registry.reset(token)


def known() -> list[Plugin]:
    """The plug-ins of this process."""
    return list(_registry.get().values())


def plugin_named(kind: Kind, name: str) -> Plugin:
    """The plug-in of this name. Installed packages are loaded only if it is not yet known."""
    plugins = _registry.get()
    problems = [] if (kind, name) in plugins else _load_installed()
    if (kind, name) in plugins:
        return plugins[kind, name]
    names = [*BUILT_IN[kind], *(plugin.name for plugin in known() if plugin.kind == kind)]
    hint = suggestion(name[:80], names) or "."
    advice = f"There are {', '.join(names)}; load a file that defines your own with --plugin FILE.py"
    raise InputError(
        "\n".join([f"{KEYS[kind]}: there is no {kind} {quoted(name)}{hint} {advice}", *problems])
    )


def plugin_names(scenario: Scenario) -> dict[Kind, str]:
    """The names in a scenario that are not built in."""
    names: dict[Kind, str] = {
        "policy": scenario.provisioning.policy,
        "consolidator": scenario.consolidation.solver,
    }
    return {kind: name for kind, name in names.items() if name not in BUILT_IN[kind]}


def plugins_of(scenario: Scenario, *kinds: Kind) -> list[Plugin]:
    """The plug-ins that a scenario names: those of `kinds`, or all. One that is unknown is an error."""
    names = plugin_names(scenario)
    return [plugin_named(kind, names[kind]) for kind in kinds or names if kind in names]


def users_traceback(error: BaseException) -> str:
    """An exception as Python prints it, but for the frames of lambdaplane and of the import system."""
    whole = traceback.TracebackException.from_exception(error)
    pending = [whole]
    while pending:
        part = pending.pop()
        part.stack[:] = [frame for frame in part.stack if _is_users(frame.filename)]
        pending += filter(None, [part.__cause__, part.__context__, *(part.exceptions or ())])
    return "".join(whole.format()).rstrip()


def _is_users(filename: str) -> bool:
    importer = Path(sysconfig.get_path("stdlib"), "importlib")
    return not filename.startswith("<frozen ") and {_OURS, importer}.isdisjoint(Path(filename).parents)


def _decorator(kind: Kind, name: object) -> Callable[[Function], Function]:
    if not isinstance(name, str):
        raise InputError(f'a {kind} needs a name: write @lambdaplane.{kind}("my-name")')
    if not _NAME.fullmatch(name):
        raise InputError(f"a {kind}'s name is up to 64 letters, digits and . _ + -, not {quoted(name)}")
    if keyword(name) in map(keyword, BUILT_IN[kind]):
        raise InputError(f"{name!r} is the name of a built-in {kind}; give yours another")

    def decorate(function: Function) -> Function:
        if not callable(function):
            raise InputError(f"the {kind} {name!r} must be a function, not {type(function).__name__}")
        register(Plugin(kind, name, function, import_digest(function)))
        return function

    return decorate


def _load_installed() -> list[str]:
    """Import the modules that packages offer, and say which failed. The user's own definitions stay."""
    from importlib.metadata import entry_points

    own, problems = known(), []
    for entry in entry_points(group=ENTRY_POINTS):
        try:
            entry.load()
        except Exception as error:
            problems.append(f"The installed plug-in {entry.value} did not load:\n{users_traceback(error)}")
    for plugin in own:
        register(plugin)
    return problems
