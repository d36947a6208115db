"""Asking the agents things, written as straight-line code."""

from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import TypeVar

from lambdaplane.management.addresses import node_address
from lambdaplane.management.courier import Courier
from lambdaplane.management.messages import Body

T = TypeVar("T")
#: A procedure that spans several messages. It yields to wait, and is resumed whenever there is news.
Procedure = Generator[None, None, T]


class Dialogue:
    """Sends requests for a procedure, and calls `resume` when all their answers are in."""

    def __init__(self, courier: Courier, resume: Callable[[], None]) -> None:
        self._courier = courier
        self._resume = resume

    def ask(self, requests: Sequence[tuple[str, Body]]) -> Procedure[list[Body | None]]:
        """Send each named node its request, all at once. The answer of one that stays silent is None."""
        answers: dict[int, Body | None] = {}

        def take(position: int, answer: Body | None) -> None:
            answers[position] = answer
            if len(answers) == len(requests):
                self._resume()

        for position, (node, body) in enumerate(requests):
            self._courier.request(node_address(node), body, partial(take, position))
        while len(answers) < len(requests):
            yield
        return [answers[position] for position in range(len(requests))]
