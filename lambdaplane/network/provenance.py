"""Which of a user's code gave a result."""

from typing import Literal

from msgspec import Struct

Kind = Literal["policy", "consolidator"]


class PluginRecord(Struct, frozen=True):
    """A plug-in's name and hash. Nothing can be loaded from it."""

    kind: Kind
    name: str
    sha256: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r} ({self.sha256[:12]})"
