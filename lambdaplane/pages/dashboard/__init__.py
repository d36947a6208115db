"""A live page for a running network. It is drawn on the server, with the report's figures."""

from lambdaplane.pages.dashboard.monitor import Monitor
from lambdaplane.pages.dashboard.server import serving

__all__ = ["Monitor", "serving"]
