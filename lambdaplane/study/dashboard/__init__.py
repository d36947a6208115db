"""A live page for a running network. It is drawn on the server, with the report's figures."""

from lambdaplane.study.dashboard.monitor import Monitor
from lambdaplane.study.dashboard.server import serving

__all__ = ["Monitor", "serving"]
