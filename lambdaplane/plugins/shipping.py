"""Plug-ins on their way to the user's other processes: a sweep's workers, and the solver's.

This is pickled code. It goes through pipes and the user's Dask cluster, never through a broker or a file.
"""

import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from lambdaplane.errors import InputError, PluginError
from lambdaplane.network.provenance import PluginRecord
from lambdaplane.plugins.digests import module_digest
from lambdaplane.plugins.loading import load_files
from lambdaplane.plugins.registry import Plugin, PluginFile, own_registry, register, users_traceback

_CACHED = type(cache(int))
_ALWAYS_THERE = {"lambdaplane", *sys.stdlib_module_names}
_loading = threading.Lock()  # Files find each other through sys.modules, which threads share.


class Shipped(NamedTuple):
    """One plug-in: the files that define it, or else its pickled function."""

    record: PluginRecord
    files: tuple[PluginFile, ...] = ()
    pickled: bytes = b""
    #: Whether the pickle holds only a name, so that the other process imports the code for itself.
    by_name: bool = False
    #: Where this process finds modules, for those that the function imports.
    search_path: tuple[str, ...] = ()


def ship(plugin: Plugin) -> Shipped:
    """A plug-in as it is now. Its code goes along wherever it can."""
    if plugin.files:
        return Shipped(plugin.record, plugin.files)
    path = tuple(str(Path(folder).absolute()) for folder in sys.path)
    importable = plugin.fixed_digest is not None and module_digest(plugin.function) is not None
    try:
        return Shipped(plugin.record, (), _by_value(plugin.function), False, path)
    except Exception as error:
        with suppress(pickle.PicklingError, AttributeError):
            if importable:
                return Shipped(plugin.record, (), pickle.dumps(plugin.function), True, path)
        raise InputError(
            f"the {plugin.kind} {plugin.name!r} must run in another process, but uses something that "
            f"cannot be sent there ({error}); make that inside the function, or move both to a module"
        ) from None


@contextmanager
def received(shipment: Sequence[Shipped]) -> Iterator[None]:
    """Know these plug-ins, and only in this context. Each starts as it was shipped, whatever ran before."""
    with own_registry():
        with _loading:
            from_files = load_files(file for shipped in shipment for file in shipped.files)
            plugins = [_receive(shipped, from_files) for shipped in shipment]
        for plugin in plugins:
            register(plugin)
        yield


def _receive(shipped: Shipped, from_files: list[Plugin]) -> Plugin:
    kind, name, digest = shipped.record.kind, shipped.record.name, shipped.record.sha256
    if shipped.files:
        found = next((each for each in from_files if (each.kind, each.name) == (kind, name)), None)
        if found and found.digest == digest:
            return found
    else:
        sys.path += [folder for folder in shipped.search_path if folder not in sys.path]
        try:
            function = pickle.loads(shipped.pickled)
        except Exception as error:
            raise PluginError(
                f"the {kind} {name!r} did not load in another process:\n{users_traceback(error)}"
            ) from None
        plugin = Plugin(kind, name, function, module_digest(function))
        if not shipped.by_name or plugin.fixed_digest == digest:
            return replace(plugin, fixed_digest=digest)
    raise PluginError(f"another process has other code for the {shipped.record}; was a module edited?")


def _by_value(function: Callable[..., Any]) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, _CACHED) and value.__module__ in homes:  # It would go by name.
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    homes = {"__main__", getattr(function, "__module__", "__main__")}
    modules = [sys.modules[name] for name in homes - {"__main__"} if name in sys.modules]
    modules = [each for each in modules if each.__name__.partition(".")[0] not in _ALWAYS_THERE]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        Pickler(pickled := io.BytesIO()).dump(function)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled.getvalue()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
