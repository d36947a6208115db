"""Logging to standard error, without touching a host program's own structlog configuration."""

import logging
import sys
from typing import cast

_level = logging.WARNING


def set_verbose(verbose: bool) -> None:
    """Log everything, or only warnings and errors."""
    global _level
    _level = logging.DEBUG if verbose else logging.WARNING


def is_logged(level: int) -> bool:
    """Whether `log` would write a line of this level."""
    return level >= _level


def log(level: int, event: str, **context: object) -> None:
    """Write one line, if its level is high enough."""
    if level >= _level:
        log_always(level, event, **context)


def log_always(level: int, event: str, **context: object) -> None:
    """Write one line that a service's operator should always see, such as that it is ready."""
    import structlog  # Slow to import, and most runs log nothing.

    logger = structlog.wrap_logger(
        structlog.PrintLogger(sys.stderr),
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.LogfmtRenderer(key_order=["timestamp", "level", "event"]),
        ],
    )
    cast("structlog.typing.FilteringBoundLogger", logger).log(level, event, **context)
