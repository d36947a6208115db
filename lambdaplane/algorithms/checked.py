"""A user's policy, with its answers checked before anything acts on them."""

from collections.abc import Iterator
from functools import partial
from numbers import Integral

from lambdaplane.algorithms.builtin import POLICIES
from lambdaplane.algorithms.request import Choice, Policy, Request
from lambdaplane.network.state import Demand
from lambdaplane.plugins.registry import Plugin, plugin_named

_MOST_CHOICES = 1_000_000  # For one demand. More are taken for a loop that never ends.


class _NonsenseError(Exception):
    """What is wrong with an answer."""


def policy_named(name: str) -> Policy:
    """A built-in policy, or a plug-in's."""
    return POLICIES.get(name) or partial(_choices, plugin_named("policy", name))


def _choices(plugin: Plugin, request: Request) -> Iterator[Choice]:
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
            yield _checked(choice, request)
    except _NonsenseError as error:
        raise plugin.failure(_about(request.demand), str(error)) from None
    except (Exception, SystemExit) as error:
        raise plugin.failure(_about(request.demand), error) from None


def _about(demand: Demand) -> str:
    return f"the demand {demand.id!r} from {demand.source} to {demand.target}"


def _checked(choice: object, request: Request) -> Choice:
    if not isinstance(choice, Choice):
        raise _NonsenseError(f"it yielded {choice!r:.80}, which is no lambdaplane.Choice")
    option, backup = choice.option, choice.backup
    if option not in request.options:
        raise _NonsenseError(f"Choice takes one of request.options, not {option!r:.80}")
    if backup is not None and backup not in option.backups:
        raise _NonsenseError(f"a backup is one of its option's backups, not {backup!r:.80}")
    wavelength, spare = choice.wavelength, choice.backup_wavelength
    if spare is None and type(wavelength) is int and 0 <= wavelength < request.wavelengths:
        return choice
    if wavelength is not None:
        wavelength = _slot("wavelength", wavelength, request.wavelengths)
    if spare is not None:
        spare = _slot("backup_wavelength", spare, request.wavelengths)
    return Choice(option, wavelength, backup, spare)


def _slot(what: str, value: object, slots: int) -> int:
    """NumPy's integers are welcome."""
    whole = type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))
    if whole and 0 <= (slot := int(value)) < slots:  # type: ignore[call-overload]
        return int(slot)
    raise _NonsenseError(f"{what} is a whole number from 0 to {slots - 1}, not {value!r:.80}")
