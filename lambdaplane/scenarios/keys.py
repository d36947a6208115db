"""Checks settings against the schema, and says in a user's words what a key takes."""

import json
import math
import numbers
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import inspect as kinds

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import keyword, quoted, tidy
from lambdaplane.scenarios.schema import Scenario

KeyPath = tuple[str | int, ...]

SCENARIO = kinds.type_info(Scenario)

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TOKEN = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|[^\s,={}\[\]](?:[^,={}\[\]]*[^\s,={}\[\]])?""")
_FILES = ("topology", "equipment", "trace", "matrix")
_UNSAVABLE = re.compile("[\0\ud800-\udfff]")
_UNFIT = object()


class SettingError(InputError):
    """A key or its value is wrong."""

    def __init__(self, message: str, key: KeyPath = ()) -> None:
        super().__init__(message)
        self.key = key


def bare(kind: kinds.Type) -> kinds.Type:
    """A type without its documentation."""
    return bare(kind.type) if isinstance(kind, kinds.Metadata) else kind


def options(kind: kinds.Type) -> list[kinds.Type]:
    """The members of a union, or the one type."""
    kind = bare(kind)
    return [bare(member) for member in kind.types] if isinstance(kind, kinds.UnionType) else [kind]


def is_section(kind: kinds.Type) -> bool:
    """Whether this is a table of keys."""
    return isinstance(bare(kind), kinds.StructType)


def all_keys(kind: kinds.Type = SCENARIO, prefix: str = "") -> Iterator[tuple[str, kinds.Field]]:
    """Every key by its dotted name, those of events included."""
    kind = bare(kind)
    for field in kind.fields if isinstance(kind, kinds.StructType) else ():
        inner = bare(field.type)
        inner = inner.item_type if isinstance(inner, kinds.VarTupleType) else inner
        if is_section(inner):
            yield from all_keys(inner, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field


def find_key(dotted: str) -> tuple[tuple[str, ...], kinds.Type]:
    """The proper spelling and the type of a key such as "network.wavelengths" or "traffic.mix.shared"."""
    path: tuple[str, ...] = ()
    kind = SCENARIO
    for part in dotted.split("."):
        if isinstance(kind, kinds.StructType):
            field = _field(kind, part, path, tuple(dotted.strip().split(".")))
            path, kind = (*path, field.name), bare(field.type)
        elif isinstance(kind, kinds.DictType):
            path, kind = (*path, _entry_name(part, kind, path)), bare(kind.value_type)
        else:
            raise InputError(f"{dotted_key(path)} has no keys of its own: it takes {expected(kind)}")
    return path, kind


def from_command_line(text: str, kind: kinds.Type) -> Any:
    """What the text after "=" in an override stands for. It is left to `checked` to read numbers."""
    text = text.strip()
    takes = {type(option) for option in options(kind)}
    if kinds.NoneType in takes and text.lower() in ("none", "null", ""):
        return None
    if re.fullmatch(r"'[^']*'|\"[^\"]*\"", text):
        return text[1:-1]
    if kinds.DictType in takes and not text.startswith("{") and (len(takes) == 1 or re.search("[:=]", text)):
        text = "{}" if text.lower() == "none" else f"{{{text.replace(':', '=')}}}"
    elif kinds.VarTupleType in takes and not text.startswith("[") and ("," in text or len(takes) == 1):
        text = "[]" if text.lower() == "none" else f"[{text}]"
    if takes & {kinds.DictType, kinds.VarTupleType} and text.startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            in_quotes = _TOKEN.sub(lambda token: token[1] or json.dumps(token[0], ensure_ascii=False), text)
            return tomllib.loads(f"value = {in_quotes}")["value"]
    return text


def checked(value: Any, kind: kinds.Type = SCENARIO, key: KeyPath = ()) -> Any:
    """`value` as the schema spells it, or a SettingError."""
    for option in options(kind):
        if (result := _fitted(value, option, key)) is not _UNFIT:
            return result
    words = [
        str(word)
        for option in options(kind)
        if isinstance(option, kinds.LiteralType)
        for word in option.values
    ]
    hint = suggestion(value[:80], words) if isinstance(value, str) else ""
    if isinstance(value, str) and re.fullmatch(r"[\d.]+,\d+", value):
        hint = "; write numbers with a decimal point and no thousands separator"
    raise SettingError(f"{dotted_key(key)} must be {expected(kind)}, not {quoted(value)}{hint}", key)


def expected(kind: kinds.Type) -> str:
    """What a key takes, in words."""
    return " or ".join(
        _described(option) for option in options(kind) if not isinstance(option, kinds.NoneType)
    )


def _described(kind: kinds.Type) -> str:
    match kind:
        case kinds.LiteralType(values=values):
            return f"one of {', '.join(map(repr, values))}" if len(values) > 1 else repr(values[0])
        case kinds.IntType() | kinds.FloatType():
            bounds = {"≥": kind.ge, ">": kind.gt, "≤": kind.le, "<": kind.lt}
            limits = " and ".join(
                f"{sign} {_plain(bound)}" for sign, bound in bounds.items() if bound is not None
            )
            return f"a {'whole ' * isinstance(kind, kinds.IntType)}number {limits}".strip()
        case kinds.BoolType():
            return "true or false"
        case kinds.StrType():
            return "text" + " that is not empty" * bool(kind.min_length)
        case kinds.TupleType():
            return f"a list of {len(kind.item_types)} names"
        case kinds.VarTupleType():
            return "a list of tables" if is_section(kind.item_type) else "a list"
    return "a table"


def _plain(number: float) -> str:
    return f"{number:g}" if float(f"{number:g}") == number else str(number)


def _fitted(value: Any, kind: kinds.Type, key: KeyPath) -> Any:
    is_list = isinstance(value, list | tuple)
    match kind:
        case kinds.StructType() if isinstance(value, kind.cls):
            return _section(msgspec.structs.asdict(value), kind, key)
        case kinds.StructType() if isinstance(value, Mapping):
            return _section(value, kind, key)
        case kinds.DictType() if isinstance(value, Mapping):
            return {
                _entry_name(name, kind, key): checked(item, kind.value_type, (*key, name))
                for name, item in value.items()
            }
        case kinds.VarTupleType() if is_list:
            return [checked(item, kind.item_type, (*key, at)) for at, item in enumerate(value)]
        case kinds.VarTupleType() if key[-1] == "modulations" and _is_path(value):
            return str(value)  # The loader puts the file's table in its place.
        case kinds.TupleType() if is_list and len(value) == len(kind.item_types):
            return [checked(item, kind.item_types[at], (*key, at)) for at, item in enumerate(value)]
        case kinds.LiteralType():
            spelt = (
                word for word in kind.values if keyword(str(word)) == keyword(str(value).removesuffix(".0"))
            )
            return next(spelt, _UNFIT) if isinstance(value, str | int | float) else _UNFIT
        case kinds.IntType() | kinds.FloatType():
            return _number(value, kind)
        case kinds.BoolType():
            return _TRUTH.get(str(value).strip().lower(), _UNFIT)
        case kinds.StrType() if isinstance(value, str | int | os.PathLike) and not isinstance(value, bool):
            text = str(value) if key[-1] in _FILES else tidy(str(value))
            return text if len(text) >= (kind.min_length or 0) and _UNSAVABLE.search(text) is None else _UNFIT
        case kinds.NoneType() if value is None or (value == "none" and key[-1] not in ("node", *_FILES)):
            return None
    return _UNFIT


def _entry_name(name: Any, kind: kinds.DictType, key: KeyPath) -> Any:
    try:
        return checked(name, kind.key_type, key)
    except SettingError as error:
        raise SettingError(f"each key of {error}", key) from None


def _is_path(value: Any) -> bool:
    is_text = isinstance(value, str | os.PathLike) and not _UNSAVABLE.search(str(value))
    return is_text and str(value) not in ("", "none") and not str(value).startswith(("[", "{"))


def _number(value: Any, kind: kinds.IntType | kinds.FloatType) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        return _UNFIT
    try:
        number = float(value)
        if isinstance(kind, kinds.IntType) and number.is_integer():
            number = int(str(value) if str(value).strip().isdecimal() else number)
    except (ValueError, OverflowError):
        return _UNFIT
    fits = (
        math.isfinite(number)
        and (isinstance(number, int) or isinstance(kind, kinds.FloatType))
        and (kind.ge is None or number >= kind.ge)
        and (kind.gt is None or number > kind.gt)
        and (kind.le is None or number <= kind.le)
        and (kind.lt is None or number < kind.lt)
    )
    return number if fits else _UNFIT


def _section(table: Mapping[str, Any], kind: kinds.StructType, key: KeyPath) -> dict[str, Any]:
    result = {}
    for name, value in table.items():
        field = _field(kind, str(name), key, (*key, name))
        if field.name in result:
            raise SettingError(f"{dotted_key((*key, field.name))} is set twice", (*key, name))
        result[field.name] = checked(value, field.type, (*key, field.name))
    for field in kind.fields:
        if field.required and field.name not in result:
            raise SettingError(f"{dotted_key(key)} needs the key {field.name!r}", key)
    return result


def _field(kind: kinds.StructType, name: str, within: KeyPath, whole: KeyPath) -> kinds.Field:
    for field in kind.fields:
        if keyword(field.name) == keyword(name):
            return field
    everywhere = [dotted for dotted, _ in all_keys()]
    elsewhere = [dotted for dotted in everywhere if keyword(dotted.split(".")[-1]) == keyword(str(whole[-1]))]
    nearby = [dotted_key((*within, field.name)) for field in kind.fields]
    if elsewhere:
        hint = suggestion(dotted_key(whole), elsewhere) or f"; did you mean {elsewhere[0]!r}?"
    elif near := suggestion(name[:80], [field.name for field in kind.fields]):
        hint = near.replace("'", f"'{dotted_key(within)}.", 1) if within else near
    else:
        hint = (
            suggestion(dotted_key(whole)[:80], everywhere if not within else ())
            or f"; the keys are {', '.join(nearby)}"
        )
    raise SettingError(f"unknown key {quoted(dotted_key(whole))}{hint}", (*within, name))


def dotted_key(key: KeyPath) -> str:
    """A key as messages write it, with items counted from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
