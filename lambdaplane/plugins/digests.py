"""The hash of a plug-in, which tells whether two results came from the same code."""

import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_DEEPEST = 24


def source_digest(source: bytes) -> str:
    """The SHA-256 of a file, with Unix line ends."""
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()


def module_digest(function: Callable[..., Any]) -> str | None:
    """The hash of the file that a function's module was imported from, if it was."""
    names = getattr(inspect.unwrap(function), "__globals__", {})
    spec = names.get("__spec__")
    if spec is None or names.get("__name__") == "__main__" or not Path(spec.origin or "").is_file():
        return None
    return source_digest(Path(spec.origin).read_bytes())


def import_digest(function: Callable[..., Any]) -> str | None:
    """The hash of a function's module, if that is being imported now, and so alone decides what it does."""
    frame = inspect.currentframe()
    while frame and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    importing = frame and frame.f_globals is getattr(inspect.unwrap(function), "__globals__", None)
    return module_digest(function) if importing else None


def function_digest(function: Callable[..., Any]) -> str:
    """The hash of a function of a notebook or script, with the functions and values that it refers to."""
    digest = hashlib.sha256()
    for part in _parts(function, getattr(function, "__module__", None), {}, 0):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="backslashreplace"))
        digest.update(b"\0")
    return digest.hexdigest()


def _parts(value: Any, home: str | None, seen: dict[int, Any], depth: int) -> Iterator[str | bytes]:
    """What a value consists of, free of addresses, line numbers and the order of sets."""
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | range | Path):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, set | frozenset):
        yield from sorted(repr(list(_parts(item, home, dict(seen), depth + 1))) for item in value)
    elif id(value) not in seen and depth < _DEEPEST:
        if not isinstance(value, tuple):  # Whether equal tuples are one object is the compiler's choice.
            seen[id(value)] = value
        yield type(value).__qualname__
        for member in _members(value, home):
            yield from _parts(member, home, seen, depth + 1)


def _members(value: Any, home: str | None) -> list[Any]:
    match value:
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case FunctionType():
            own = value.__module__ in (home, "__main__")
            used = {name: value.__globals__.get(name) for name in _names(value.__code__)} if own else {}
            cells = list(value.__closure__ or ())
            return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
        case CellType():
            return [] if value == CellType() else [value.cell_contents]
        case MethodType():
            return [value.__func__, value.__self__]
        case partial():
            return [value.func, value.args, value.keywords]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case type() if value.__module__ in (home, "__main__"):
            body = {name: item for name, item in vars(value).items() if callable(item) or name[:2] != "__"}
            return [value.__bases__, body]
        case type():
            return [value.__module__, value.__qualname__]
        case Mapping():
            return list(value.items())
        case list() | tuple():
            return list(value)
    if hasattr(value, "tolist"):  # An array or a tensor, such as an agent's weights.
        return [repr(value.tolist())]
    slots = [*getattr(value, "__struct_fields__", ()), *getattr(type(value), "__slots__", ())]
    held = [getattr(value, name, None) for name in slots]
    return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None), held]


def _names(code: CodeType) -> list[str]:
    inner = (name for const in code.co_consts if isinstance(const, CodeType) for name in _names(const))
    return [*code.co_names, *inner]
