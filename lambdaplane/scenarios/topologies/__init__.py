"""Topologies: bundled, from topohub, or from a file in any format that its content shows.

Each format's module fills in a `Draft`; `build` then applies the rules that all formats share.
"""

import re
from importlib.util import find_spec
from pathlib import Path

from lambdaplane.errors import InputError, nearest
from lambdaplane.files.columns import Naming
from lambdaplane.files.names import folded, quoted
from lambdaplane.files.text import located, read_text
from lambdaplane.files.workbook import is_workbook, read_workbook
from lambdaplane.scenarios.schema import Network
from lambdaplane.scenarios.spectrum import check_ranges
from lambdaplane.scenarios.topologies.build import LoadedTopology, build
from lambdaplane.scenarios.topologies.detect import read_any
from lambdaplane.scenarios.topologies.draft import Draft
from lambdaplane.scenarios.topologies.native import OUR_FORMAT, dump_topology
from lambdaplane.scenarios.topologies.reach import check_reach
from lambdaplane.scenarios.topologies.tabular import read_sheets

__all__ = ["LoadedTopology", "dump_topology", "is_named_topology", "load_topology", "topology_names"]

_BUNDLED = Path(__file__).parent / "data"
_DEFAULTS = Network()


def load_topology(spec: str | Path, settings: Network = _DEFAULTS) -> LoadedTopology:
    """Load a bundled topology, a topohub name such as "sndlib/polska", or a file."""
    check_ranges(settings)
    check_reach(settings)
    path = (_named(spec) if isinstance(spec, str) else None) or _file(str(spec))
    draft = Draft(str(spec), path.stem, naming=Naming("network.columns", settings.columns.items()))
    with located(draft.origin):
        if is_workbook(path):
            read_sheets(read_workbook(path, draft.warnings.append), draft)
        else:
            read_any(read_text(path, draft.warnings.append), draft)
        draft.naming.check(settings.columns, draft.warn, is_ours=draft.format == OUR_FORMAT)
        return build(draft, settings)


def is_named_topology(spec: str) -> bool:
    """Whether `spec` is a bundled or topohub name. These go before a file of the same name."""
    return _named(spec) is not None


def topology_names() -> list[str]:
    """The bundled names, then topohub's."""
    return [
        path.relative_to(folder).with_suffix("").as_posix()
        for folder in (_BUNDLED, _topohub())
        for path in sorted(folder.rglob("*.json"))
    ]


def _topohub() -> Path:
    spec = find_spec("topohub")  # Its files are read as any others are, so it is never imported.
    if spec is None or spec.origin is None:
        raise InputError("topohub names need the package topohub, which is not installed")
    return Path(spec.origin).parent / "data"


def _named(spec: str) -> Path | None:
    if not re.fullmatch(r"[\w-]{1,80}(/[\w-]{1,80}){0,3}", spec):
        return None
    path = _topohub() / f"{spec}.json" if "/" in spec else _BUNDLED / f"{folded(spec)}.json"
    return path if path.is_file() else None


def _file(spec: str) -> Path:
    path = Path(spec)
    if path.suffix or len(spec) > 200 or (spec and path.exists()):
        return path
    names = topology_names()
    in_group = [name for name in names if name.casefold().endswith(f"/{spec.casefold()}")]
    # The number in a topology's name is easily misremembered, so try without it too.
    meant = in_group[0] if in_group else nearest(spec, names) or nearest(spec.rstrip("0123456789"), names)
    hint = f"; did you mean {meant!r}?" if meant else ""
    raise InputError(f"no topology file, bundled name or topohub name is {quoted(spec)}{hint}")
