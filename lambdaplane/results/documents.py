"""State and plan files: reading, writing and verifying them."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from lambdaplane.files.text import fault, parse_json, read_text
from lambdaplane.files.writing import replacing
from lambdaplane.network.plan import Plan
from lambdaplane.network.state import Capacity, State
from lambdaplane.network.topology import MAX_WAVELENGTHS
from lambdaplane.results.summary import Summary
from lambdaplane.results.tables import Inspection
from lambdaplane.scenarios.spectrum import ranges_fault
from lambdaplane.scenarios.topologies.attributes import RISKS
from lambdaplane.scenarios.topologies.reach import budget_fault, gsnr_fault, modulation_fault
from lambdaplane.verifier.audit import discrepancies
from lambdaplane.verifier.replay import check_plan, steps_judged_alone
from lambdaplane.verifier.rules import Violation, violations

Document = TypeVar("Document", bound=Struct)

_PLACE = re.compile(r"(.*) - at `\$\.?(.*)`", re.DOTALL)
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")


class _Summary(Struct):
    capacity: Capacity


def read_document(path: Path | str) -> State | Plan:
    """Read a state or a plan. Its shape is checked here, and its rules by `verify_path`."""
    data = _read_object(path, newest=3)
    if data.keys() & {"steps", "before", "after"}:
        plan = _convert(data, Plan, path)
        _check_network(plan.before, path, "before.")
        _check_network(plan.after, path, "after.")
        return plan
    if not data.keys() & {"links", "lightpaths"}:
        raise fault(path, None, "neither a state, which has `lightpaths`, nor a plan, which has `steps`")
    state = _convert(data, State, path)
    _check_network(state, path, "")
    return state


def read_state(path: Path | str) -> State:
    """Read a state file."""
    if not isinstance(document := read_document(path), State):
        raise fault(path, None, "this is a plan, and a state is needed")
    return document


def read_settled_state(path: Path | str) -> State:
    """Read a state file, and refuse one that breaks the rules."""
    state = read_state(path)
    if found := violations(state):
        more = f" (`lambdaplane verify` lists {len(found) - 1} more)" if len(found) > 1 else ""
        raise fault(path, None, f"the state is not settled: {found[0]}{more}")
    return state


def read_plan(path: Path | str) -> Plan:
    """Read a plan file."""
    if not isinstance(document := read_document(path), Plan):
        raise fault(path, None, "this is a state, and a plan is needed")
    return document


def read_summary(path: Path) -> Summary:
    """Read a run's summary.json."""
    return _convert(_read_object(path), Summary, path)


def write_document(path: Path | str, value: object) -> None:
    """Write JSON with one link, lightpath or step to a line. A reader never sees half a file."""
    with replacing(Path(path)) as draft:
        draft.write_text(_laid_out(as_document(value), "") + "\n", encoding="utf-8")


def as_document(value: object) -> Any:
    """A value as JSON has it. Formats after 1 spell out their defaults, so that a file stands by itself."""
    document = msgspec.to_builtins(value)
    if isinstance(value, Plan):
        document |= {"before": as_document(value.before), "after": as_document(value.after)}
        if value.before.grid == "flexible":
            _give_widths([*document["steps"], *(event["lightpath"] for event in document["events"])])
    elif isinstance(value, State) and value.format > 1:
        spelt = ["grid", "disjoint", *(["guard", "modulations"] if value.grid == "flexible" else [])]
        document |= {key: msgspec.to_builtins(getattr(value, key)) for key in spelt}
        if value.ranges:
            document["ranges"] = [*map(msgspec.structs.asdict, value.ranges)]
        document = {key: document[key] for key in State.__struct_fields__ if key in document}
        if value.grid == "flexible":
            _give_widths(document["lightpaths"])
    return document


def _give_widths(holders: Iterable[dict[str, Any]]) -> None:
    for holder in holders:
        for leg in filter(None, (holder["working"], holder["backup"])):
            leg.setdefault("width", 1)


def verify_path(path: Path | str, warn: Callable[[str], None] = warnings.warn) -> list[Violation]:
    """Everything wrong with a state, a plan or a run's folder. `warn` hears of what cannot be checked."""
    if Path(path).is_dir():
        return list(_verify_folder(Path(path), warn))
    document = read_document(path)
    return verify_plan(document, path, warn) if isinstance(document, Plan) else violations(document)


def verify_plan(plan: Plan, name: Path | str, warn: Callable[[str], None] = warnings.warn) -> list[Violation]:
    """Everything wrong with a plan, as far as its record can tell."""
    if steps_judged_alone(plan):
        warn(f"{name} ran while records were missing, so its lightpaths are not checked against each other")
    return check_plan(plan)


def _verify_folder(folder: Path, warn: Callable[[str], None]) -> Iterator[Violation]:
    if not (folder / "state.json").exists():
        raise fault(folder, None, "not a run's folder, as it has no state.json")
    state = read_state(folder / "state.json")
    yield from (violation.at("state.json") for violation in violations(state))
    for plan in sorted((folder / "plans").glob("[!.]*.json")):
        name = f"plans/{plan.name}"
        yield from (violation.at(name) for violation in verify_plan(read_plan(plan), name, warn))
    if (tables := folder / "tables.json").exists():
        reports = _convert(_read_object(tables), Inspection, tables).reports
        yield from (violation.at("tables.json") for violation in discrepancies(state, reports))
    if not (summary := folder / "summary.json").exists():
        yield Violation("summary", "summary.json is missing")
    elif (stated := _convert(_read_object(summary), _Summary, summary).capacity) != state.capacity():
        yield Violation("summary", f"summary.json gives {stated}, and state.json has {state.capacity()}")


def _read_object(path: Path | str, newest: int = 1) -> dict[str, Any]:
    data = parse_json(text := read_text(path), path)
    if not isinstance(data, dict):
        raise fault(path, None, "expected a JSON object at the top")
    if (version := data.get("format", 1)) not in range(1, newest + 1):
        known = f"1 to {newest}" if newest > 1 else "1"
        raise fault(path, "format", f"version {version!r:.40} is unknown; this lambdaplane reads {known}")
    if _SURROGATE.search(text):
        try:
            msgspec.json.encode(data)
        except UnicodeEncodeError:
            raise fault(path, None, "a \\u escape is half of a surrogate pair") from None
    return data


def _convert(data: dict[str, Any], kind: type[Document], path: Path | str) -> Document:
    try:
        document = msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        cause, place = found.groups() if (found := _PLACE.fullmatch(str(error))) else (str(error), None)
        raise fault(path, place, cause[0].lower() + cause[1:]) from None
    _check_spelling(data, document, path, "")
    return document


def _check_spelling(data: Any, value: Any, path: Path | str, place: str) -> None:
    """Other programs may add keys, but a misspelt optional key must not pass for an absent one."""
    if isinstance(value, tuple) and value and isinstance(value[0], Struct):
        for position, (raw, item) in enumerate(zip(data, value, strict=False)):
            _check_spelling(raw, item, path, f"{place}[{position}]")
    elif isinstance(value, Struct):
        fields = value.__struct_fields__
        for key, raw in data.items():
            inner = f"{place}.{key}".removeprefix(".")
            if key in fields:
                _check_spelling(raw, getattr(value, key), path, inner)
                continue
            word = "risks" if RISKS.unit_in(key) is not None else key.casefold()
            if meant := get_close_matches(word, set(fields) - data.keys(), n=1, cutoff=0.85):
                raise fault(path, place, f"unknown key {key!r}; did you mean {meant[0]!r}?")


def _check_network(state: State, path: Path | str, prefix: str) -> None:
    _check_links(state, path, prefix)
    if misfit := ranges_fault(state):
        raise fault(path, prefix + misfit[0], misfit[1])
    if state.grid == "fixed" and state.wavelengths > MAX_WAVELENGTHS and not state.ranges:
        raise fault(path, f"{prefix}wavelengths", f"the fixed grid has at most {MAX_WAVELENGTHS}")
    named, seen = {name for link in state.links for name in link.risks}, set()
    for position, group in enumerate(state.groups):
        if group.name in seen or group.name not in named:
            cause = "is listed twice" if group.name in seen else "is in no link's risks"
            raise fault(path, f"{prefix}groups[{position}]", f"the group {group.name!r} {cause}")
        seen.add(group.name)
    if state.grid == "flexible":
        if found := modulation_fault(state.modulations, by_gsnr=bool(state.gsnr)):
            raise fault(path, f"{prefix}modulations", found)
        if state.gsnr and (found := gsnr_fault(state.gsnr, state.links)):
            raise fault(path, f"{prefix}gsnr", found)
    if found := budget_fault(state):
        raise fault(path, prefix.removesuffix(".") or None, found)


def _check_links(state: State, path: Path | str, prefix: str) -> None:
    first: dict[frozenset[str], int] = {}
    for position, link in enumerate(state.links):
        place = f"{prefix}links[{position}]"
        if link.a == link.b:
            raise fault(path, place, f"the link joins {link.a!r} to itself")
        if (earlier := first.setdefault(frozenset((link.a, link.b)), position)) != position:
            raise fault(path, place, f"links[{earlier}] already joins {link.a!r} and {link.b!r}")


def _laid_out(value: Any, indent: str) -> str:
    """Objects a key to a line, and lists of objects an item to a line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{_one_line(str(key))}: {_laid_out(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _one_line(item) for item in value) + f"\n{indent}]"
    return _one_line(value)


def _one_line(value: Any) -> str:
    return msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
