"""An explanation, in the shape of its JSON, and as text."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from lambdaplane.files.names import printable
from lambdaplane.results.summary import Share
from lambdaplane.results.wording.terms import duration


class Line(Struct, frozen=True):
    """One thing that happened. `details` say what was true then, whatever anybody believed."""

    time: float
    origins: tuple[str, ...]
    event: str  # Its type in events.jsonl.
    text: str
    details: tuple[str, ...] = ()


class Cost(Struct, frozen=True):
    """An origin's row of origins.csv. `duration` lasts until its last message."""

    messages: float
    bytes: float
    duration: float
    protocols: dict[str, Share]


class Explanation(Struct, frozen=True):
    """What became of a demand, plan or fault, and why. `str` gives the text that the command prints."""

    kind: str
    id: str
    summary: tuple[str, ...]
    story: tuple[Line, ...]
    full_links: tuple[tuple[str, str], ...]  # Of a blocked demand, each in the direction that it needed.
    cost: Cost | None
    notes: tuple[str, ...]

    def __str__(self) -> str:
        parts = self.summary, self._story(), self._ending()
        return "\n\n".join(filter(None, ("\n".join(map(printable, part)) for part in parts)))

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def _story(self) -> Iterator[str]:
        own = f"{self.kind}:{self.id}" if self.id else self.kind
        width = max((len(f"{line.time:.6f}") for line in self.story), default=0)
        for line in self.story:
            others = "" if own in line.origins else f"[{', '.join(line.origins)}] "
            yield f"{line.time:{width}.6f}  {others}{line.text}"
            yield from (f"{'':{width}}    {detail}" for detail in line.details)

    def _ending(self) -> Iterator[str]:
        if self.full_links:
            yield f"Full links: {', '.join(map(' > '.join, self.full_links))}."
        if cost := self.cost:
            shares = [f"{name} {_amount(it.count)}" for name, it in cost.protocols.items() if it.count]
            messages = f"{_amount(cost.messages)} messages" + (f" ({', '.join(shares)})" if shares else "")
            yield f"Cost: {messages} and {_amount(cost.bytes)} bytes, over {duration(cost.duration)}."
        yield from self.notes


def _amount(share: float) -> str:
    return f"{share:,.2f}".rstrip("0").removesuffix(".")
