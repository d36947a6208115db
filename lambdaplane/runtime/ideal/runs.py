"""Plays a whole workload: with the compiled loop if that pays, and otherwise in Python alone."""

import logging
import sys

from lambdaplane.runtime.ideal.network import IdealNetwork
from lambdaplane.runtime.logs import is_logged
from lambdaplane.runtime.observer import StretchObserver
from lambdaplane.scenarios.workload import Workload

#: About how many arrivals Python plays in the time that it takes to begin with the loop, to load it, and to
#: compile it.
_TO_BEGIN, _TO_LOAD, _TO_COMPILE = 500, 10_000, 200_000
_arrivals = 0  # Of all the runs in this process that might have used the loop.


def play(workload: Workload, recorder: StretchObserver) -> None:
    """The results are the same either way."""
    if uses_loop(workload):
        from lambdaplane.runtime.ideal.compiled import CompiledNetwork

        CompiledNetwork(workload, recorder).play()
    else:
        IdealNetwork(workload, recorder).play()


def uses_loop(workload: Workload) -> bool:
    """Count a run's arrivals, and say whether the process now has enough of them to wait for the loop."""
    global _arrivals
    if workload.count < _TO_BEGIN or is_logged(logging.INFO):  # Only Python logs each blocked demand.
        return False
    if workload.scenario.network.spectrum(workload.topology).has_budgets:  # The loop knows nothing of noise.
        return False
    _arrivals += workload.count
    if _arrivals < _TO_LOAD:
        return False
    from lambdaplane.runtime.ideal.loop.playing import is_compiled

    if is_compiled():
        return True
    if _arrivals >= _TO_COMPILE and sys.stderr and sys.stderr.isatty():
        sys.stderr.write("compiling the loop for long runs; later runs will find it compiled\n")
    return _arrivals >= _TO_COMPILE
