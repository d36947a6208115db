"""ONF TAPI 2.1.3 over RESTCONF, for a running network. The server keeps no state: the network holds it."""

from lambdaplane.live.tapi.restconf import routes

__all__ = ["routes"]
