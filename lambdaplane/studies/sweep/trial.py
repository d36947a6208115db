"""One run of a sweep, as a worker does it."""

from typing import Literal

from msgspec import Struct

from lambdaplane.errors import LambdaplaneError
from lambdaplane.studies.runner import Finished, record_run, runtime
from lambdaplane.studies.sweep.metrics import figures_of
from lambdaplane.studies.sweep.packed import PackedWorkload

#: From best to worst. A run has the worst that applies.
TrialStatus = Literal["ok", "warning", "time-limit", "audit-failed", "failed"]


class Trial(Struct, frozen=True):
    """How a run went, what it had to say, and those of its metrics that are defined."""

    status: TrialStatus
    notes: tuple[str, ...]
    figures: dict[str, int | float]

    @property
    def sound(self) -> bool:
        """Whether its figures may go into a mean."""
        return self.status not in ("audit-failed", "failed")


def run_trial(packed: PackedWorkload) -> Trial:
    """Run a packed. A failure is a result, so that one run cannot take the others with it."""
    try:
        with packed.unpacked() as workload:
            return trial_of(record_run(workload, runtime(packed.transport, None)))
    except Exception as error:
        return Trial("failed", (str(error) if isinstance(error, LambdaplaneError) else repr(error),), {})


def trial_of(finished: Finished) -> Trial:
    """What is kept of a finished run."""
    summary = finished.summary
    figures = figures_of(summary)
    if summary.audit.violations:
        return Trial("audit-failed", (*summary.audit.details[:3], *summary.warnings), figures)
    if any(row.time_limit_hit for row in finished.consolidations):
        return Trial("time-limit", summary.warnings, figures)
    return Trial("warning" if summary.warnings else "ok", summary.warnings, figures)
