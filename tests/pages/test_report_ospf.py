"""OSPF in the report."""

import re
from collections import Counter

import lambdaplane


def test_the_ladder_draws_an_adjacency_and_one_whole_flooding(tmp_path):
    settings = {"link_state.protocol": "ospf", "link_state.mode": "change", "traffic.demands": 2}
    settings |= {"network.topology": "hungary9", "consolidation.trigger": "never"}
    lambdaplane.run(transport="sim", settings=settings, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    adjacency, flooding = page.split('id="flooding"')[1].split("</details>")[:2]
    assert re.findall(r'y="-8">(\w+)', adjacency)[:5] == ["Hello"] * 4 + ["Description"]
    assert Counter(re.findall(r'y="-8">(\w+)', flooding)) == {"Update": 24, "Ack": 8}
    assert "<th>OSPF messages" in page
