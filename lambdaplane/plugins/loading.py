"""Runs the files that `--plugin` names, each as a module."""

import ast
import linecache
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib.util import decode_source, find_spec
from pathlib import Path
from types import ModuleType

from lambdaplane.errors import InputError
from lambdaplane.plugins.digests import source_digest
from lambdaplane.plugins.registry import Plugin, PluginFile, known, register, users_traceback

_MARK = "__lambdaplane_plugin__"


def read_plugin_file(path: Path) -> PluginFile:
    """A file as it is now."""
    if path.is_dir() or (path.exists() and path.suffix.lower() != ".py"):
        raise InputError(f"--plugin {path}: name a Python file, which ends in .py")
    try:
        return PluginFile(str(path.absolute()), path.read_bytes())
    except OSError as error:
        raise InputError(f"--plugin {path}: {error.strerror}") from None


def load_files(files: Iterable[PluginFile]) -> list[Plugin]:
    """Run files in order, and return the plug-ins that they define. A file may import an earlier one."""
    needs: dict[str, tuple[PluginFile, ...]] = {}  # By module name: the files that it takes to run it.
    defined: dict[tuple[str, str], Plugin] = {}
    for file in dict.fromkeys(files):
        before = known()
        _run(file)
        earlier = (needed for name in imports_of(file) for needed in needs.get(name, ()))
        needs[file.module] = whole = (*dict.fromkeys(earlier), file)
        digest = source_digest(b"".join(each.source for each in whole))
        for plugin in [new for new in known() if not any(new is old for old in before)]:
            if rival := defined.get((plugin.kind, plugin.name)):
                raise InputError(
                    f"{rival.files[-1].path} and {file.path} both define the {plugin.kind} {plugin.name!r}"
                )
            own = plugin.fixed_digest is None  # Otherwise it belongs to a module that the file imported.
            hashed = digest if own else source_digest(f"{digest}{plugin.fixed_digest}".encode())
            defined[plugin.kind, plugin.name] = plugin = replace(plugin, fixed_digest=hashed, files=whole)
            register(plugin)
    return list(defined.values())


def imports_of(file: PluginFile) -> Sequence[str]:
    """The top-level names that a file imports anywhere in it; "." for a relative import."""
    names: list[str] = []
    for node in ast.walk(ast.parse(file.source)):
        if isinstance(node, ast.Import):
            names += [alias.name.partition(".")[0] for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names.append("." if node.level else str(node.module).partition(".")[0])
    return list(dict.fromkeys(names))


def _run(file: PluginFile) -> None:
    try:
        lines = decode_source(file.source).splitlines(keepends=True)
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"the plug-in {file.path} is not text that Python reads; save it as UTF-8") from None
    linecache.cache[file.path] = (len(file.source), None, lines, file.path)  # For tracebacks on any machine.
    module = ModuleType(_module_name(file))
    vars(module).update({"__file__": file.path, _MARK: True})
    sys.modules[module.__name__] = module
    try:
        exec(compile(file.source, file.path, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        sys.modules.pop(module.__name__, None)
        hint = ""
        if isinstance(error, ModuleNotFoundError):
            beside = Path(file.path).with_name(f"{error.name}.py")
            hint = f"\nTo import the file beside it, give --plugin {beside} first." * beside.is_file()
        raise InputError(f"the plug-in {file.path} did not load:\n{users_traceback(error)}{hint}") from None


def _module_name(file: PluginFile) -> str:
    """The file's own name, unless that would hide another module, as `random.py` would."""
    name = file.module
    if name in sys.modules:
        free = hasattr(sys.modules[name], _MARK)
    else:
        free = name.isidentifier() and ((found := find_spec(name)) is None or found.origin == file.path)
    return name if free else f"lambdaplane_plugin_{source_digest(file.source)[:12]}"
