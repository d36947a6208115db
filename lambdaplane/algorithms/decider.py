"""The one way from a demand to choices, for an ingress, the controller and `ideal` alike."""

from collections.abc import Iterable, Iterator

from lambdaplane.algorithms.assignment import Assignment
from lambdaplane.algorithms.candidates import Candidates
from lambdaplane.algorithms.checked import policy_named
from lambdaplane.algorithms.choices import Choice, Probe
from lambdaplane.algorithms.request import Knowledge, Policy, Request
from lambdaplane.network.routes import Option, Router
from lambdaplane.network.state import Demand
from lambdaplane.network.view import View
from lambdaplane.protocols.messages import BlockingReason, Particulars
from lambdaplane.protocols.observations import Unserved
from lambdaplane.scenarios.schema import Scenario

_REMEMBERED = 4096  # Of a policy's answers for one demand, to say why it was blocked.


class Decider:
    """A scenario's policy and assignment rule. Its callers differ only in what they know of the network."""

    def __init__(self, router: Router, scenario: Scenario) -> None:
        settings = scenario.provisioning
        self.router = router
        self.threshold = settings.sharing_threshold
        self.candidates = Candidates(router, self.threshold)
        self.assignment = Assignment(settings, scenario.seed)
        self.policy: Policy
        #: The second says whether a backup takes the wavelength that needs the fewest new channels.
        self.policy, self.cheapest_backup = policy_named(settings.policy)
        self._seed = scenario.seed

    def request(
        self, demand: Demand, knowledge: Knowledge, particulars: Particulars | None = None
    ) -> Request:
        """What the policy is to be called with. `particulars` are for a demand that is not yet offered."""
        view = knowledge.view()
        options = self.candidates.options(demand, view.down)
        return Request(demand, options, view, self.candidates, knowledge, self._seed, particulars)

    def answers(self, request: Request) -> Iterator[Choice | Probe]:
        """Call the policy. Its own options are passed over where no free spectrum could make them serve."""
        for answer in self.policy(request):
            if len(request._answers) < _REMEMBERED:
                request._answers += (answer,)
            option = answer.option
            if option in request._own_options and not self.candidates.serves(
                request.demand, option, request._view.down
            ):
                request.refused += (option,)
            else:
                yield answer

    def why_blocked(self, request: Request) -> BlockingReason:
        """The reason where the policy gave no choice that could be tried."""
        view = request._view
        if not request.options:
            return self.router.obstacle(request.demand, view.down).reason
        if any(view.room(it.working.fibres, request._fits(it.working)) for it in request.options):
            return "choice-refused" if request._answers and request._own_options else "declined"
        return "no-wavelength"

    def account(
        self, request: Request, *, passed_over: Iterable[Option] = (), dead: int = 0, view: View | None = None
    ) -> Unserved:
        """What was believed and tried for a demand that was not served.

        The options in `passed_over` were skipped on the view's word. `dead` has a bit for each link that
        would not signal. A `view` is given where that decided, whether or not the policy looked at it.
        """
        answers, view = request._answers, view or (request._view if request._looked else None)
        probed = [it.option for it in answers if isinstance(it, Probe)]
        routes = [option.working for option in request.options]
        believed = [(it.nodes, f"{view.room(it.fibres, request._fits(it)):x}") for it in routes if view]
        return Unserved(
            request.demand.id,
            request._looked,
            tuple(believed),
            f"{request._view.down:x}",
            f"{dead:x}",
            named=tuple({it.option.working.nodes: None for it in answers}),
            exhausted=tuple({it.option.working.nodes: None for it in answers if _exhausts(it, probed)}),
            passed_over=tuple({option.working.nodes: None for option in passed_over}),
        )


def _exhausts(answer: Choice | Probe, probed: list[Option]) -> bool:
    """Whether an answer's refusal shows that its option had no room at all."""
    if isinstance(answer, Probe):
        return not answer.offers
    any_backup = answer.backup is None or answer.option in probed
    return answer.any_working_block and any_backup and answer.any_backup_block
