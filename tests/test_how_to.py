"""The how-to guides, each pasted into an empty folder. Their `bash` blocks need a running network."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.test_docs import blocks

#: For each guide, what it says that its commands print.
PRINTED = {
    "load-a-topology": ["add --set 'network.columns.km=Route size'", "220.0 to 465.0 km", "8 offered"],
    "inject-a-trace": ["3 offered, 3 accepted", "wrote 20 demands"],
    "find-why-a-demand-was-blocked": [
        "d8, from Budapest to Debrecen, was blocked after 1 crankback: no-wavelength",
        "Full links: Budapest > Szolnok, Szolnok > Debrecen, Budapest > Miskolc, Kecskemet > Szolnok.",
    ],
    "see-where-signalling-goes": ["OSPF Update", "Cost: ", "Name: messages"],
    "compare-a-policy": ["difference_low,difference_high", "emptiest,blocking,4,0,0,"],
    "measure-a-small-blocking": ["0.00410 ± 0.00077"],
}


@pytest.mark.system
@pytest.mark.parametrize("guide", PRINTED)
def test_a_guide_works_as_written(guide, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", blocks(f"docs/how-to/{guide}.md", "sh")],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stdout
    assert [text for text in PRINTED[guide] if text not in done.stdout] == [], done.stdout
