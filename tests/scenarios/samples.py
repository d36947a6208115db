"""What the input tests share."""

from pathlib import Path

import pytest

from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import prepare

CASES = Path(__file__).parent / "cases"
AWKWARD = ["Győr", "New York", "a/b", "#1", "+", "<b>", "=1+1", "$x^$", 'say "hi", twice', "# 2", "'=q"]

#: Nodes, distinct pairs, and the demands' count and total, as the folder's SOURCES.md gives them.
PUBLIC = {
    "polska.txt": (12, 18, 66, 9943),
    "germany50.xml": (50, 88, 662, 2365),
    "nobel-us.xml": (14, 21, 91, 5420),
    "Cogentco.gml": (197, 243, 0, 0),
    "UniC.graphml": (25, 27, 0, 0),
    "CORONET_CONUS_Topology.json": (75, 99, 0, 0),
    "NSFNet_N14_E42_complete.n2p": (14, 21, 182, 3999.996),
    "nsfnet_chen.txt": (14, 22, 0, 0),
    "repetita_DeutscheTelekom.graph": (30, 55, 0, 0),
}


def public(name):
    path = Path(__file__).parents[3] / "shared" / "public-inputs" / name
    if not path.exists():
        pytest.skip("other people's files, in ../shared/public-inputs, are absent")
    return str(path)


def awkward_ring():
    """A CSV file of links that join the awkward names in a ring."""
    cells = ['"' + ("'" * name.startswith("'") + name).replace('"', '""') + '"' for name in AWKWARD]
    return "source,target,km\n" + "".join(f"{cells[at - 1]},{cell},50\n" for at, cell in enumerate(cells))


def workload(seed=1, topology="hungary9", **traffic):
    values = {f"traffic.{key}": value for key, value in traffic.items()}
    return prepare(with_values(Scenario(), {"seed": seed, "network.topology": topology, **values}))


def lengths(loaded):
    return {(link.a, link.b): link.km for link in loaded.topology.links}


def said(loaded):
    return "\n".join(loaded.warnings)
