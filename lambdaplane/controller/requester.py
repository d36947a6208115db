"""Asking the agents things, written as straight-line code."""

from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import TypeVar

from lambdaplane.protocols.messages import Body, Confirm
from lambdaplane.protocols.requests import OnReply
from lambdaplane.wire.rsvp.messages import LspKey

T = TypeVar("T")
#: A procedure that spans several messages. It yields to wait, and is resumed whenever there is news.
Procedure = Generator[None, None, T]


class Requester:
    """Sends requests for a procedure, and calls `resume` when all their answers are in."""

    def __init__(
        self, request: Callable[[str, Body, OnReply], None], names: Sequence[str], resume: Callable[[], None]
    ) -> None:
        self._request = request
        self._names = names
        self._resume = resume

    def ask(
        self,
        requests: Sequence[tuple[str, Body]],
        window: int | None = None,
        enough: Callable[[Mapping[int, Body | None]], bool] = lambda answers: False,
    ) -> Procedure[list[Body | None]]:
        """Send each named node its request, `window` at a time. One that stays silent answers None.

        So do all that are left once the answers so far, by position, are `enough`.
        """
        answers: dict[int, Body | None] = {}
        unsent = enumerate(requests)

        def send(count: int | None) -> None:
            for position, (node, body) in islice(unsent, count):
                self._request(node, body, partial(take, position))

        def is_over() -> bool:
            return len(answers) == len(requests) or enough(answers)

        def take(position: int, answer: Body | None) -> None:
            answers[position] = answer
            send(1)
            if is_over():
                self._resume()

        send(window and min(window, len(requests)))
        while not is_over():
            yield
        return [answers.get(position) for position in range(len(requests))]

    def await_release(self, lsps: Iterable[LspKey]) -> Procedure[None]:
        """Wait until the PathTears of these LSPs have reached their egresses, and so have freed every hop."""
        by_egress: dict[int, list[LspKey]] = {}
        for key in lsps:
            if 0 <= key.egress < len(self._names):
                by_egress.setdefault(key.egress, []).append(key)
        yield from self.ask([(self._names[node], Confirm(tuple(keys))) for node, keys in by_egress.items()])
