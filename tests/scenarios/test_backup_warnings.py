"""A run warns of what no backup can avoid only if a demand can need a backup."""

import pytest

from lambdaplane.scenarios.loader import with_values
from lambdaplane.scenarios.schema import Scenario
from lambdaplane.scenarios.workload import prepare

# C–D is a bridge, the duct cuts A off, and E and F stand apart.
LINKS = "source,target,km,risks\nA,B,1,duct\nA,C,1,duct\nB,C,1,\nC,D,1,\nE,F,1,\n"


@pytest.mark.parametrize(
    ("traffic", "row", "warned"),
    [
        ({}, None, True),
        ({"protection": "1+1"}, None, True),
        ({"protection": "none"}, None, False),
        ({"protection": "none", "max_unavailability": 0.1}, None, False),
        ({"protection": "auto"}, None, False),
        ({"protection": "auto", "max_unavailability": 0.1}, None, True),
        ({"mix": {"none": 1, "shared": 0}}, None, False),
        ({"protection": "none", "mix": {"none": 1, "shared": 1e-9}}, None, True),
        ({}, "none,", False),
        ({}, ",", True),
        ({"protection": "none"}, "dedicated,", True),
        ({"protection": "auto"}, ",0.1", True),
        ({"mix": {"none": 1, "shared": 1e-9}}, ",", True),
    ],
)
def test_bridges_and_groups_matter_only_to_backups(tmp_path, traffic, row, warned):
    (topology := tmp_path / "links.csv").write_text(LINKS)
    values = {"network.topology": str(topology)} | {f"traffic.{key}": it for key, it in traffic.items()}
    if row:
        trace = tmp_path / "trace.csv"
        trace.write_text(f"source,target,protection,max_unavailability\nA,B,none,\nA,D,{row}\n")
        values["traffic.trace"] = str(trace)
    said = " ".join(prepare(with_values(Scenario(), values)).warnings)
    assert ("no backup can avoid" in said, "falls apart" in said) == (warned, warned)
    assert "disconnected parts" in said
