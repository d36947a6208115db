"""The true reason why a demand was blocked, which whoever decided cannot always know."""

from msgspec.structs import replace

from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.algorithms.reasons import true_reason
from lambdaplane.network.book import Book
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import Outcome
from lambdaplane.protocols.observations import Unserved

_PROMPT = 0.1  # Seconds within which a Setup and its answer travel, if nothing holds them up.


class Diagnosis:
    """Sets what a decider believed against the book of the whole network, which its caller keeps."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self._candidates = Candidates(book.router, book.sharing_threshold)
        #: For each unanswered demand: when it came, and the slots, those taken and the links down.
        self._found: dict[str, tuple[float, int, list[int], int]] = {}
        self._accounts: dict[str, Unserved] = {}

    def on_offered(self, time: float, demand: Demand, down: int) -> None:
        """A demand has come, while the links in the mask `down` are down."""
        self._found[demand.id] = time, self._book.slots, self._book.taken.copy(), down

    def on_unserved(self, time: float, account: Unserved) -> None:
        """A search for a demand has failed. If it is tried again, the last search counts."""
        if account.demand in self._found:
            self._accounts[account.demand] = account

    def judged(self, time: float, demand: Demand, outcome: Outcome, down: int) -> Outcome:
        """The outcome with its true reason."""
        found, account = self._found.pop(demand.id, None), self._accounts.pop(demand.id, None)
        if found is None or account is None or outcome.reason is None:
            return outcome
        book, searched = self._book, outcome.latency or 0.0
        # A Setup that had to be repeated, or that queued, meets a later network than its demand did.
        began_late = time - searched - found[0] > max(searched, _PROMPT)
        slots, taken, down = (book.slots, book.taken, down) if outcome.retried or began_late else found[1:]
        truth = View(book.router, slots, down)
        truth.taken = taken
        reason = true_reason(outcome.reason, demand, account, self._candidates, book, truth)
        return outcome if reason == outcome.reason else replace(outcome, reason=reason, detail="")
