"""Plug-ins as users would write them."""

from pathlib import Path

HIGHEST = """\
import lambdaplane


@lambdaplane.policy("highest")
def highest(request):
    for option in request.options:
        for wavelength in reversed(request.free(option.working)):
            yield lambdaplane.Choice(option, wavelength=wavelength)
"""

FRAGILE = """\
import lambdaplane


def check(demand):
    if demand.id == "d4":
        raise ValueError("not this one")


@lambdaplane.policy("fragile")
def fragile(request):
    check(request.demand)
    return map(lambdaplane.Choice, request.options)
"""

SMALL = {"traffic.demands": 6, "consolidation.trigger": "never", "output.report": False}


def options(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


_PAGE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
#: A consolidator as the docs of 0.2.0 had it.
_LOWER = """
from msgspec.structs import replace

@lambdaplane.consolidator("lower")
def lower(state, settings):
    for lightpath in state.lightpaths:
        if lightpath.id in settings.movable:
            for wavelength in range(lightpath.working.wavelength):
                moved = replace(lightpath, working=replace(lightpath.working, wavelength=wavelength))
                target = state.with_lightpaths(moved if it is lightpath else it for it in state.lightpaths)
                if not lambdaplane.verify(target):
                    state = target
                    break
    return state
"""
#: The policy "highest", the consolidators "oldest-first" and "lower", and a scenario with work for them.
DOCUMENTED = _PAGE.partition("```python\n")[2].partition("```")[0] + _LOWER
BOTH = {
    "provisioning.policy": "highest",
    "consolidation.solver": "lower",
    "consolidation.every": 6,
    "link_state.mode": "change",
    "traffic.demands": 14,
    "output.report": False,
}
