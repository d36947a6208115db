"""Keeps other sites, open in the same browser, from reading the dashboard or triggering its actions."""

import ipaddress
import re
import secrets

from aiohttp import web

TOKEN_HEADER = "X-Lambdaplane-Token"
#: For every response, refusals included.
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Cache-Control": "no-store",
}
_HOST = re.compile(r"(?:\[(?P<v6>[^\]]+)\]|(?P<name>[^:]+))(?::\d{1,5})?")


class Guard:
    """The page holds a token that only its own origin can read, and shows it to view or act."""

    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(32)
        self._names = {"localhost", host.lower()}

    def check_site(self, request: web.Request) -> None:
        """Refuse a request made under a name that is not ours (DNS rebinding), or by another origin."""
        host = request.headers.get("Host", "")
        if not self._is_ours(host):
            raise web.HTTPForbidden(text="open the dashboard by its IP address, or as localhost")
        # An image or a link names no origin, and would be sent with a password that the browser remembers.
        led_here = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        origin = request.headers.get("Origin", f"http://{host}")
        if origin != f"http://{host}" or (led_here and request.path != "/"):
            raise web.HTTPForbidden(text="requests from other sites are refused")

    def check_token(self, request: web.Request) -> None:
        """Refuse a request that does not come from a page of this very process."""
        shown = request.headers.get(TOKEN_HEADER, "")
        if not (shown.isascii() and secrets.compare_digest(shown, self.token)):
            raise web.HTTPForbidden(text="the token is wrong; load the page again")

    def _is_ours(self, host: str) -> bool:
        """An address cannot be rebound. Any port will do, as a container's may be published under another."""
        if not (parts := _HOST.fullmatch(host)):
            return False
        try:
            ipaddress.ip_address(name := parts["v6"] or parts["name"])
        except ValueError:
            return name.lower() in self._names
        return True
