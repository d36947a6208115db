"""The system's limits on open files and sockets, which a connection for each agent soon meets."""

import sys
from contextlib import suppress
from pathlib import Path

from lambdaplane.errors import RunError

_SPARE = 32  # For result files, the solver's pipes and modules being imported.
_AMPLE = 10_240  # macOS may refuse more, even where the hard limit is "unlimited".
_SELECTABLE = 500  # On Windows, Python's select takes 512 sockets.


def allow_sockets(count: int, purpose: str) -> None:
    """Make room for so many more sockets on one event loop, or raise RunError."""
    if sys.platform == "win32" and count > _SELECTABLE:
        raise RunError(
            f"{purpose} need {count} sockets, and on Windows a process can watch {_SELECTABLE}; "
            "use --transport sim, or spread the agents over several processes"
        )
    allow_open_files(count, purpose)


def allow_open_files(count: int, purpose: str) -> None:
    """Raise the soft limit on open files, amply. Raise RunError if it cannot hold `count` more."""
    if sys.platform == "win32":
        return
    import resource

    needed = count + _SPARE
    with suppress(OSError):
        needed += len(list(Path("/dev/fd").iterdir()))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return
    ceiling = sys.maxsize if hard == resource.RLIM_INFINITY else hard
    for wanted in (needed, _AMPLE):
        if soft < (wanted := min(wanted, ceiling)):
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
                soft = wanted
    if soft < needed:
        raise RunError(
            f"{purpose} need {needed} open files, and this process may have {soft}; "
            f"raise the hard limit, as by `ulimit -n {needed}`"
        )
