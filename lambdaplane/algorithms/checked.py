"""A user's policy, with its answers checked before anything acts on them."""

from collections.abc import Iterator, Sequence
from functools import partial
from inspect import isgenerator
from numbers import Integral
from typing import cast

from msgspec.structs import replace

from lambdaplane.algorithms.builtin import POLICIES
from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.request import Policy, Request
from lambdaplane.network.routes import Route, is_reliable
from lambdaplane.network.state import Demand
from lambdaplane.plugins.registry import Plugin, plugin_named

_MOST_CHOICES = 1_000_000  # For one demand. More are taken for a loop that never ends.


class _NonsenseError(Exception):
    """What is wrong with an answer."""


def policy_named(name: str) -> tuple[Policy, bool]:
    """A built-in policy or a plug-in's, and whether it wants the cheapest wavelength for each backup."""
    if function := POLICIES.get(name):
        return function, getattr(function, "cheapest_backup", False)
    plugin = plugin_named("policy", name)
    return partial(_choices, plugin), getattr(plugin.function, "cheapest_backup", False)


def _choices(plugin: Plugin, request: Request) -> Iterator[Choice | Probe]:
    try:
        answer = plugin.function(request)
        if isinstance(answer, Choice):
            answer = (answer,)
        elif isinstance(answer, str) or not hasattr(answer, "__iter__"):
            raise _NonsenseError(
                f"it returned {answer!r:.80}; yield Choices, or return [] to block the demand"
            )
        for number, choice in enumerate(answer):
            if number == _MOST_CHOICES:
                raise _NonsenseError(f"it yielded {number:,} choices, and did not stop")
            if checked := _checked(choice, request):
                yield checked
    except _NonsenseError as error:
        raise plugin.failure(_about(request.demand), str(error)) from None
    except (Exception, SystemExit) as error:
        raise plugin.failure(_about(request.demand), error) from None


def _about(demand: Demand) -> str:
    return f"the demand {demand.id!r} from {demand.source} to {demand.target}"


def _checked(choice: object, request: Request) -> Choice | Probe | None:
    """The answer in plain types. None if its backup is so wide that the demand would be too unreliable."""
    if not isinstance(choice, (Choice, Probe)):
        hint = "; write `yield from request.backup_costs(option)`" * isgenerator(choice)
        raise _NonsenseError(f"it yielded {choice!r:.80}, which is no lambdaplane.Choice{hint}")
    option = choice.option
    if option not in request._own_options and option not in request.options:
        raise _NonsenseError(
            f"Choice takes one of request.options or of request.option(), not {option!r:.80}"
        )
    if isinstance(choice, Probe):
        return choice if option.backups else None
    if choice.backup is not None and choice.backup not in option.backups:
        raise _NonsenseError(f"a backup is one of its option's backups, not {choice.backup!r:.80}")
    first = _first_slot("", choice.wavelength, choice.modulation, (option.working,), request)
    if choice.any_backup_block:
        return choice if first is choice.wavelength else replace(choice, wavelength=first)
    spare = _first_slot(
        "backup_", choice.backup_wavelength, choice.backup_modulation, choice.backups, request
    )
    if choice.backup_modulation is not None and option.backups:
        if len(choice.backups) > 1:
            raise _NonsenseError("a choice with a backup_modulation must name its backup")
        backup, threshold = choice.backups[0], request._candidates.threshold
        width = request.width(backup, choice.backup_modulation)
        if not is_reliable(request.demand, option.working, backup, width, threshold):
            return None
    return replace(choice, wavelength=first, backup_wavelength=spare)


def _first_slot(
    prefix: str, value: object, modulation: object, routes: Sequence[Route], request: Request
) -> int | None:
    """Check a leg's modulation, and that its block can lie in the band. NumPy's integers are welcome."""
    view = request._view
    plain = modulation is None and len(routes) == 1 and not view.grid.ranges
    if plain and type(value) is int and 0 <= value <= view.slots - request.width(routes[0]):
        return value  # The usual case needs no more.
    for route in routes[:1] if modulation is not None else ():
        if modulation not in (known := request.modulations(route)):
            offer = (
                f"one of {', '.join(known)} on this route" if known else "None, as none reaches or is needed"
            )
            raise _NonsenseError(f"{prefix}modulation is {offer}, not {modulation!r:.80}")
    if value is None:
        return None
    slots, name = request.wavelengths, cast(str | None, modulation)
    width = min([request.width(route, name) for route in routes[: 1 if name else None]], default=1)
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    first = int(value) if whole else -1  # type: ignore[call-overload]
    if 0 <= first < slots and (width > slots or view.grid.positions(slots, width) >> first & 1):
        return int(first)
    block = f" for a block of {width} slots" * (1 < width <= slots)
    last = slots - (width if width <= slots else 1)
    raise _NonsenseError(f"{prefix}wavelength is a whole number from 0 to {last}{block}, not {value!r:.80}")
