"""The dashboard carries out the plan that it has shown, or nothing."""

import json

import pytest

from tests.pages.browser import until
from tests.pages.lab import TOKEN, Lab


@pytest.mark.system
def test_a_plan_is_taken_once_and_only_while_it_holds():
    with Lab() as lab:

        def act(action, **fields):
            return json.loads(lab.act({"action": action, **fields})[1])

        def add_detour():
            act("link", a="Gyor", b="Budapest", up=False)
            name = act("add", source="Gyor", target="Budapest", protection="none")["lightpath"]
            act("link", a="Gyor", b="Budapest", up=True)
            return name

        for nodes in (None, ()):
            lab.start({"consolidation.trigger": "request"}, nodes)
        until(lambda: lab.view()["live"])
        name = add_detour()
        stale = act("consolidate")["plan"]
        shown = json.loads(lab.request("GET", f"/view?plan={stale}", headers={TOKEN: lab.token})[2])
        assert "from 2 to 1 channels" in shown["regions"]["plan"] and not lab.view()["regions"]["plan"]

        act("release", lightpath=name)
        refused = act("apply", plan=stale)
        assert not refused["ok"] and "nothing has moved" in refused["text"] and "step 1" in refused["text"]

        add_detour()
        plan = act("consolidate")["plan"]
        assert act("apply", plan=plan)["text"].startswith("Consolidated from 2 to 1 channels")
        assert "no longer kept" in act("apply", plan=plan)["text"]
