"""A scenario file's variants: named settings of several keys, which a sweep varies as one."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from msgspec import inspect as kinds

from lambdaplane.errors import InputError
from lambdaplane.files.names import quoted
from lambdaplane.scenarios.keys import SettingError, checked, find_key, is_section
from lambdaplane.scenarios.schema import Transport

SECTION = "variants"


class Variant(NamedTuple):
    """Values by "section.key", and the transport to use in place of the sweep's."""

    values: dict[str, Any]
    transport: Transport | None = None


def checked_variants(section: object) -> dict[str, Variant]:
    """Read the tables [variants.NAME], or raise a SettingError."""
    if not isinstance(section, Mapping) or not all(isinstance(it, Mapping) for it in section.values()):
        raise SettingError(f"each variant is a table, as in [{SECTION}.NAME]", (SECTION,))
    variants = {}
    for name, table in section.items():
        try:
            variants[name] = _variant(dict(table))
        except InputError as error:
            raise SettingError(f"the variant {quoted(name)}: {error}", (SECTION, name)) from None
    return variants


def _variant(table: dict[str, Any]) -> Variant:
    transport = table.pop("transport", None)
    if transport is not None:
        transport = checked(transport, kinds.type_info(Transport), ("transport",))
    values = {}
    for key, value in _settings(table, ""):
        if key in values:
            raise InputError(f"{key} is set twice")
        values[key] = value
    if "seed" in values:
        raise InputError("all variants have the sweep's seeds")
    return Variant(values, transport)


def _settings(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        path, kind = find_key(prefix + name)
        value = checked(value, kind, path)
        if is_section(kind):
            yield from _settings(value, f"{prefix}{name}.")
        else:
            yield ".".join(path), value
