"""Runs the commands of docs/lab.md, and checks what the page says of them."""

import re
import signal
from collections import defaultdict
from contextlib import ExitStack

from testbed.image import CHECKOUT
from tests.live.network import PATIENCE

_PAGE = (CHECKOUT / "docs/lab.md").read_text()
COMPOSE, UP, *_STEPS, DOWN = "".join(re.findall(r"```sh\n(.*?)```", _PAGE, re.DOTALL)).splitlines()


def check_lab(shell, client, folder):
    """All between `UP` and `DOWN`. `shell` runs a line, and returns what it printed."""
    printed = defaultdict(list)
    with ExitStack() as stack:
        for line in _STEPS:
            if line.startswith("lambdaplane watch"):
                watch = stack.enter_context(client.spawn(*line.split()[1:]))
                stack.callback(watch.kill)
                assert "watching" in watch.stderr.readline()
            else:
                printed[line.removeprefix("lambdaplane ")].append(shell(line))
        watch.send_signal(signal.SIGINT)
        watched, _ = watch.communicate(timeout=PATIENCE)
    (folder / "lab.log").write_text(
        "\n".join([*(f"$ {a}\n{''.join(b)}" for a, b in printed.items()), watched])
    )

    for kind in ("Path", "Resv", "PathErr", "RecoveryPath", "PathTear"):
        assert re.search(rf"\b{kind}\b", watched), kind
    assert re.search(r"safe +backup .* reserved", printed["show Veszprem lsps"][0])
    assert re.search(r"Budapest +Kecskemet .*STALE, really lit 0-1", printed["show Gyor database"][0])
    assert "1 crankback" in printed["setup Gyor Kecskemet --id detour --protection none"][0]
    unplanned, planned = printed["cut Gyor Budapest"]
    assert re.search(r"safe +working +restored after", unplanned)
    assert re.search(r"detour +working +dark", unplanned)
    before, after = (re.search(r"Budapest +up +up +(\d+)", it)[1] for it in printed["show Gyor neighbours"])
    assert before != after
    assert all(name in printed["show Budapest lsps"][0] for name in ("safe", "filler1", "filler2", "detour"))
    assert re.search(r"working +Budapest +Kecskemet", printed["lightpaths detour"][0])
    assert "no lightpath was hit" in planned
    assert client.ready()["conditions"] == {"up": 2}
