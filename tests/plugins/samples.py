"""Plug-ins as users would write them."""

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
