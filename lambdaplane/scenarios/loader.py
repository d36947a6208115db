"""Reads, overrides and writes scenarios."""

import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomli_w

from lambdaplane.errors import InputError, suggestion
from lambdaplane.files.names import keyword, quoted
from lambdaplane.files.text import fault, is_too_deep, read_text, too_deep
from lambdaplane.scenarios.events import check_event_keys
from lambdaplane.scenarios.keys import (
    KeyPath,
    SettingError,
    checked,
    dotted_key,
    find_key,
    from_command_line,
    is_section,
)
from lambdaplane.scenarios.modulations import named_apart, read_modulations
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.topologies import is_named_topology
from lambdaplane.scenarios.variants import SECTION, Variant, checked_variants

FILE_KEYS = (
    "network.topology",
    "network.equipment",
    "network.modulations",
    "traffic.trace",
    "traffic.matrix",
)
_TOML_HINTS = (
    (r"[“”‘’]", "use straight quotation marks"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*[+-]?\d[\d.]*,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[+-]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[+-]?[\d.]+\s*[a-df-zA-DF-Z%]", "write a number without its unit"),
    (r"=\s*(#.*)?$", "the key has no value"),
    (r"=\s*(?!true|false)[^\W\d]", "put text in quotation marks"),
    (r"^```", "delete the code fence"),
    (r"^(;|//)", "a comment starts with #"),
    (r"^[^=]*:", "write key = value"),
)


def bundled_scenarios() -> dict[str, Path]:
    """The scenario files that come with lambdaplane, by name."""
    installed = Path(__file__).parent / "bundled"
    folder = installed if installed.is_dir() else Path(__file__).parents[2] / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(name_or_path: str | Path, overrides: Sequence[str] = ()) -> Scenario:
    """Read a bundled scenario or a TOML file, then apply "section.key=value" overrides."""
    return apply_overrides(load_with_variants(name_or_path)[0], overrides)


def load_with_variants(name_or_path: str | Path) -> tuple[Scenario, dict[str, Variant]]:
    """Read a bundled scenario or a TOML file, and the variants that it names."""
    path = find_scenario(name_or_path)
    text = read_text(path)
    try:
        data = _parse_toml(text, path)
        variants = checked_variants(data.pop(SECTION, {}))
        scenario = _validated(data, path.parent)
    except SettingError as error:
        raise fault(path, _line_of(error.key, text), error) from None
    for values, _ in variants.values():
        for key in FILE_KEYS:
            file = values.get(key)
            if isinstance(file, str) and not (key == "network.topology" and is_named_topology(file)):
                values[key] = str(_within(path.parent, file))
    return _with_files_in(path.parent, scenario), variants


def apply_overrides(scenario: Scenario, overrides: Sequence[str]) -> Scenario:
    """Apply "section.key=value" texts in order. Strings need no quotes; `none` clears an optional key."""
    for override in overrides:
        key, equals, text = override.partition("=")
        try:
            if not equals:
                raise InputError("write section.key=value")
            scenario = with_values(scenario, {key: from_command_line(text, find_key(key)[1])})
        except InputError as error:
            raise InputError(f"--set {quoted(override)}: {error}") from None
    return scenario


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """Set keys, named "section.key", to Python values. They are checked as a file's are."""
    data = msgspec.to_builtins(scenario)
    for key, value in values.items():
        (*outer, last), kind = find_key(key)
        if is_section(kind):
            raise InputError(f"{key} is a section; set its keys one by one, as {key}.key")
        table = data
        for name in outer:
            table = table[name]
        table[last] = value
    return _with_files_in(Path(), _validated(data, Path()))


def dump_scenario(scenario: Scenario) -> str:
    """TOML with every key resolved, which loads to an equal scenario."""
    data = _without_none(msgspec.to_builtins(scenario, str_keys=True))
    if not scenario.events:
        del data["events"]  # After "events = []", TOML would refuse an [[events]] table added by hand.
    return tomli_w.dumps(data)


def find_scenario(name_or_path: str | Path) -> Path:
    """The file that a bundled name or a path stands for. A bundled name goes before a file of that name."""
    bundled = bundled_scenarios()
    if isinstance(name_or_path, str) and name_or_path in bundled:
        return bundled[name_or_path]
    path = _expanded(str(name_or_path))
    if re.fullmatch(r"[\w-]{0,200}", str(name_or_path)) and not path.is_file():
        hint = suggestion(str(name_or_path), [*bundled, *map(str, Path().glob("*.toml"))])
        raise InputError(
            f"no scenario file or bundled scenario is called {quoted(str(name_or_path))}"
            + (hint or f"; the bundled ones are {', '.join(bundled)}")
        )
    return path


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    if not text.strip():
        raise fault(path, None, "the file is empty; for a scenario of defaults, write format = 1")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path, None) from None
    except ValueError as error:
        if "\u00a0" in text:  # As in text copied from a web page.
            return _parse_toml(text.replace("\u00a0", " "), path)
        raise _syntax_fault(str(error), text, path) from None
    if is_too_deep(data):
        raise too_deep(path, None)
    return data


def _syntax_fault(message: str, text: str, path: Path) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()[:500]
    cause = message.partition(" (at ")[0].replace("Cannot overwrite a value", "the key is set twice")
    hint = next((f"; {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line)), "")
    return fault(path, number, f"{quoted(line)} is not valid TOML: {cause}{hint}")


def _line_of(key: KeyPath, text: str) -> int | None:
    """The line that sets `key`, or else the one that opens the nearest table or list around it."""
    wanted = [keyword(part) if isinstance(part, str) else part for part in key]
    table: list[str | int] = []
    arrays: dict[str, int] = {}
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)([^],]+)\]", line):
            here = table = [*map(keyword, header[2].split("."))]
            if header[1] == "[[":
                arrays[header[2]] = arrays.get(header[2], -1) + 1
                table.append(arrays[header[2]])
        elif setting := re.match(r"([^#=]+)=", line):
            here = [*table, *map(keyword, setting[1].split("."))]
        else:
            continue
        if len(here) > depth and here == wanted[: len(here)]:
            best, depth = number, len(here)
    return best


def _validated(data: dict[str, Any], folder: Path) -> Scenario:
    """A file of modulations is read here, so that the scenario carries its table wherever it is sent."""
    data = checked(data)
    if table := data.get("network", {}).get("modulations"):
        if isinstance(table, str):
            table = read_modulations(_within(folder, table), warnings.warn)
        data["network"]["modulations"] = named_apart(table)
    try:
        scenario = msgspec.convert(data, Scenario)
    except msgspec.ValidationError as error:  # A kind of constraint that `checked` has no words for.
        cause, _, place = str(error).rstrip("`").partition(" - at `$.")
        key = tuple(int(part) if part.isdecimal() else part for part in re.findall(r"\w+", place))
        raise SettingError(f"{dotted_key(key)}: {cause}" if key else cause, key) from None
    check_event_keys(scenario.events)
    return scenario


def _with_files_in(folder: Path, scenario: Scenario) -> Scenario:
    """Make the scenario's file paths absolute, so that it means the same from any folder."""
    replace = msgspec.structs.replace
    network, traffic = scenario.network, scenario.traffic
    if not is_named_topology(network.topology):
        path = _within(folder, network.topology)
        if path.suffix or path.is_file():  # Anything else is a mistyped name, and is reported as one.
            network = replace(network, topology=str(path))
    if network.equipment is not None:
        network = replace(network, equipment=str(_within(folder, network.equipment)))
    if traffic.trace is not None:
        traffic = replace(traffic, trace=str(_within(folder, traffic.trace)))
    if traffic.matrix is not None:
        traffic = replace(traffic, matrix=str(_within(folder, traffic.matrix)))
    return replace(scenario, network=network, traffic=traffic)


def _within(folder: Path, file: str) -> Path:
    path = (folder / _expanded(file)).absolute()
    from_windows = (folder / file.replace("\\", "/")).absolute()
    try:
        return from_windows if not path.exists() and from_windows.exists() else path
    except OSError as error:
        raise InputError(f"{quoted(file)} cannot be read: {error.strerror}") from None


def _expanded(file: str) -> Path:
    return Path(file).expanduser() if file.startswith("~/") else Path(file)


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    return [*map(_without_none, value)] if isinstance(value, list | tuple) else value
