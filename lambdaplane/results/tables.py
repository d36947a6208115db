"""The agents' last reports, in the shape of `tables.json`."""

from typing import Literal

from msgspec import Struct

from lambdaplane.protocols.messages import Report


class Inspection(Struct, frozen=True, kw_only=True):
    """What each agent held when the run ended."""

    format: Literal[1] = 1
    reports: tuple[Report, ...]
