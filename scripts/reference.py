"""Writes docs/reference/ from the code. It fails, and writes nothing, if a public name is undocumented."""

import ast
import dataclasses
import enum
import inspect
import json
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, get_args, get_type_hints

import msgspec
import typer
from msgspec import inspect as kinds

import lambdaplane
import lambdaplane.gym
from lambdaplane.cli.main import app
from lambdaplane.scenarios.keys import all_keys, expected
from lambdaplane.scenarios.schema import Band
from lambdaplane.studies.sweep.metrics import FAMILIES, METRICS, USUAL

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- `make docs` writes this page with scripts/reference.py. Edit the code, and not the page. -->"
_WIDTH = 100

KEYS = """\
A [scenario](../formats.md#scenarios) is a TOML file in which every key is optional. For example,
`network.wavelengths` is `wavelengths` under `[network]`, and `--set network.wavelengths=16` overrides it.
Each event is an `[[events]]` table.

A word and a colon before a meaning, as in "`poisson`: mean holding time", say when the key applies.
Numbers are at most 10¹² where no bound is given. [The model](../model.md#terms) defines W, r and q_s."""

COMMANDS = """\
`lambdaplane COMMAND --help` prints the same text. A command exits with 0 when it is done, with 1 if the run
or its audit failed, and with 2 for bad input. These options come before the command's name."""

SWEEP_METRICS = """\
A [sweep](../sweeps.md) keeps these figures of each run, as the columns of `runs.csv`. `--metric` chooses
those that it prints and draws, which are otherwise {usual}.
[Results](../results.md) defines the figures."""

KINDS = {
    "mean": (
        "Means",
        "A mean or a percentile covers [the window](../results.md#the-window). Once the warm-up is long\n"
        "enough, it moves with neither the warm-up nor the run's length, beyond noise.",
    ),
    "total": (
        "Totals",
        "A total grows with the run, so compare it only between runs of one length. Those of demands and\n"
        "bandwidth leave out the warm-up, but for `lost` and `routed_by_ingress`. All others are of the\n"
        "whole run. `messages_per_channel_saved` is the ratio of two such totals.",
    ),
    "end": ("Values at the end", "Each of these is the final value, or the first or greatest of the run."),
}

MEMBERS = """\
These have a column only if a run gives them. `NAME` is that of a modulation or a band, in lower case and with
`_` for a space, as in `share_dp_64qam`. `N` is a lane's number or a bit rate, as in `blocking_400gbps`.
What a plug-in records is a mean, under the name that the plug-in gave it."""

PYTHON = """\
These are the names that `lambdaplane` and `lambdaplane.gym` export. They keep working in later releases,
and the modules below them may change. [Results](../results.md) explains the fields of the result files."""


class UndocumentedError(Exception):
    """A public name has no description."""


def described(name: str, text: str | None) -> str:
    if not text or not text.strip():
        raise UndocumentedError(f"{name} is undocumented")
    return inspect.cleandoc(text)


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *cells))


def keys() -> Iterator[str]:
    yield from ("# Scenario keys", KEYS)
    sections: dict[str, list[Sequence[str]]] = {}
    for name, field in all_keys():
        section = name.rpartition(".")[0]
        sections.setdefault(f"`{section}`" if section else "At the top", []).append(_key(name, field))
    sections["A band in `network.bands`"] = [_key(*it) for it in all_keys(kinds.type_info(Band))]
    for title, rows in sections.items():
        yield from (f"## {title}", table(("Key", "Default", "Unit", "Values", "Meaning"), rows))


def _key(name: str, field: Any) -> Sequence[str]:
    meaning = described(name, (getattr(field.type, "extra_json_schema", None) or {}).get("description"))
    values = expected(field.type).replace("'", "`").replace(" and ≤ 1e+12", "")
    return (
        f"`{name}`",
        _default(field),
        field.type.extra["unit"],
        re.sub(r"\b(one of|a) ", "", values),
        meaning,
    )


def _default(field: Any) -> str:
    if field.required:
        return "required"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    return "unset" if value is None else f"`{json.dumps(value)}`"


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    helps = {name: described(name, command.help) for name, command in group.commands.items()}
    yield from ("# Commands", COMMANDS, _parameters(group))
    summaries = ((f"[`{name}`](#{name})", _plain(text.partition("\n\n")[0])) for name, text in helps.items())
    yield table(("Command", "Purpose"), summaries)
    for name, command in group.commands.items():
        arguments = [_written(it) for it in command.params if it.param_type_name == "argument"]
        yield from (f"## {name}", f"```text\n{' '.join(['lambdaplane', name, *arguments, '[OPTIONS]'])}\n```")
        yield _plain(helps[name])
        if command.params:
            yield _parameters(command)


def _parameters(command: Any) -> str:
    hints, rows = get_type_hints(inspect.unwrap(command.callback)), []
    for it in command.params:
        meaning = _plain(described(f"{it.opts[0]} of {command.name}", it.help))
        for kind in (hints[it.name], *get_args(hints[it.name])):
            if isinstance(kind, enum.EnumType):
                meaning += f" One of {', '.join(f'`{choice.value}`' for choice in kind)}."
        default = getattr(it.default, "value", it.default)
        shown = "" if default is False or default in (None, "", (), []) else f"`{default}`"
        if not it.hidden:
            rows.append((f"`{_written(it)}`", "required" if it.required else shown, meaning))
    return table(("Argument or option", "Default", "Meaning"), rows)


def _written(parameter: Any) -> str:
    """A parameter as it is typed."""
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        value = value.strip("[].") + "..." * (parameter.nargs != 1)
        return value if parameter.required else f"[{value}]"
    return ", ".join([*parameter.opts, *parameter.secondary_opts]) + f" {value}" * (not parameter.is_flag)


def _plain(text: str) -> str:
    """Text for a terminal as Markdown, in which an option stands out and no sign is taken for markup."""
    parts = text.replace("\b\n", "").split("`")
    for at in range(0, len(parts), 2):
        parts[at] = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", parts[at])
        parts[at] = parts[at].replace("*", r"\*").replace("<", "&lt;")
    return "`".join(parts)


def metrics() -> Iterator[str]:
    yield from ("# Metrics", SWEEP_METRICS.format(usual=", ".join(f"`{name}`" for name in USUAL)))
    for kind, (title, text) in KINDS.items():
        rows = [(f"`{name}`", described(name, it.title)) for name, it in METRICS.items() if it.kind == kind]
        yield from (f"## {title}", text, table(("Metric", "Meaning"), rows))
    families = []
    for it in FAMILIES:
        member = "NAME" if it.members == ".+" else "N"
        meaning = described(it.name, it.title).format(member)
        families.append((f"`{it.name.format(member)}`", it.kind, meaning))
    yield from ("## Metrics that depend on the scenario", MEMBERS)
    yield table(("Metric", "Kind", "Meaning"), families)


def python() -> Iterator[str]:
    yield from ("# The Python interface", PYTHON)
    yield from _exports("Functions", lambdaplane, inspect.isfunction)
    yield from _exports("Classes", lambdaplane, inspect.isclass)
    yield from _exports("`lambdaplane.gym`", lambdaplane.gym, callable)


def _exports(title: str, module: ModuleType, is_chosen: Any) -> Iterator[str]:
    yield f"## {title}"
    for name in module.__all__:
        if is_chosen(export := getattr(module, name)):
            yield f"### {name}"
            if inspect.isclass(export):
                yield from _class(export)
            else:
                yield from (_signature(name, export), described(name, export.__doc__))


def _class(cls: type) -> Iterator[str]:
    name = cls.__name__
    ours = [it for it in reversed(cls.__mro__) if it.__module__.startswith("lambdaplane")]
    members = {key: member for it in ours for key, member in vars(it).items()}
    if "__init__" in members and not dataclasses.is_dataclass(cls):
        yield _signature(name, members["__init__"])
    yield described(name, cls.__doc__)
    if issubclass(cls, Exception):
        yield f"It is a subclass of `{cls.__bases__[0].__name__}`."
    attributes = {key: it for base in ours for key, *it in _fields(base)}
    methods = []
    for key in (key for key in members if not key.startswith("_")):
        member = getattr(cls, key)
        getter = getattr(member, "fget", None) or getattr(member, "func", None)
        if getter:
            attributes[key] = [_type(_parsed(getter).returns), described(f"{name}.{key}", getter.__doc__)]
        elif inspect.isfunction(member) or inspect.ismethod(member):
            methods += [_signature(f"{name}.{key}", member), described(f"{name}.{key}", member.__doc__)]
    if attributes:
        rows = ((f"`{key}`", kind, meaning) for key, (kind, meaning) in attributes.items())
        yield table(("Attribute", "Type", "Meaning"), rows)
    yield from methods


def _fields(cls: type) -> Iterator[tuple[str, str, str]]:
    """The name, type and comment of each public field. A comment is above it after `#:`, or beside it."""
    source = inspect.getsource(cls)
    lines = source.splitlines()
    for node in ast.parse(source).body[0].body:
        if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
            above = re.search(r"( *#:.*\n)*\Z", "\n".join([*lines[: node.lineno - 1], ""]))[0]
            beside = lines[node.end_lineno - 1].partition("  # ")[2]
            meaning = described(f"{cls.__name__}.{node.target.id}", above.replace("#:", "") or beside)
            yield node.target.id, _type(node.annotation), meaning


def _parsed(function: Any) -> Any:
    """A function as it is written, which reads the same in every version of Python."""
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


def _type(annotation: Any) -> str:
    """A type for a cell. A union is spelt with "or", since a bar would end the cell."""
    if ast.unparse(annotation).startswith("Annotated["):
        annotation = annotation.slice.elts[0]
    text = annotation.value if isinstance(annotation, ast.Constant) else ast.unparse(annotation)
    return f"`{text}`".replace(" | ", " or ")


def _signature(name: str, function: Any) -> str:
    node = _parsed(function)
    text = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(node.args))
    result = "" if node.name == "__init__" else f" -> {ast.unparse(node.returns).strip(chr(39))}"
    if len(name + text + result) > _WIDTH:
        text = "".join(f"\n    {it}," for it in re.split(r", (?=\*|\w+:)", text)) + "\n"
    return f"```py3\n{name}({text.replace('=', ' = ')}){result}\n```"


def pages() -> dict[Path, str]:
    """Each page's path and text."""
    return {
        FOLDER / f"{page.__name__}.md": "\n\n".join([*page(), NOTICE]) + "\n"
        for page in (keys, commands, metrics, python)
    }


if __name__ == "__main__":
    try:
        for path, text in pages().items():
            path.write_text(text, encoding="utf-8", newline="\n")
    except UndocumentedError as error:
        sys.exit(f"error: {error}")
