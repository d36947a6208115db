"""A deep copy that is quick enough for tree search."""

import pickle
from copy import deepcopy
from functools import cache
from io import BytesIO
from types import FunctionType
from typing import Any, Literal, TypeVar

T = TypeVar("T")


def copied(root: T, memo: dict[int, Any]) -> T:
    """What `deepcopy` would give, except that frozen values are shared with the original."""
    aside: list[Any] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            if (way := _way(type(value))) is None or value is root:  # type: ignore[arg-type]
                return None
            aside.append(value if way == "share" else deepcopy(value, memo))
            return len(aside) - 1

    class Reader(pickle.Unpickler):
        persistent_load = staticmethod(aside.__getitem__)

    Writer(buffer := BytesIO(), pickle.HIGHEST_PROTOCOL).dump(root)
    buffer.seek(0)
    copy: T = Reader(buffer).load()
    return copy


@cache
def _way(kind: type) -> Literal["share", "ask"] | None:
    """Whether values of a type are shared, or asked to copy themselves."""
    config = getattr(kind, "__struct_config__", None) or getattr(kind, "__dataclass_params__", None)
    if issubclass(kind, type | FunctionType) or (config and config.frozen):
        return "share"
    return "ask" if hasattr(kind, "__deepcopy__") else None
