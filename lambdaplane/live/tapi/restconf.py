"""The part of RESTCONF (RFC 8040) that reads the context, and creates and deletes services."""

import asyncio
import base64
import hashlib
import os
import secrets
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import unquote

import msgspec
from aiohttp import web

from lambdaplane.errors import InputError, LambdaplaneError, RunError
from lambdaplane.files.names import quoted, some
from lambdaplane.live.client import LiveNetwork
from lambdaplane.live.tapi.context import Json, context
from lambdaplane.live.tapi.names import CONNECTIVITY, CONTEXT, is_service
from lambdaplane.live.tapi.services import demand_for, read_service

_MEDIA_TYPE = "application/yang-data+json"
_SERVICES = f"/restconf/data/{CONTEXT}/{CONNECTIVITY}/connectivity-service"
_HOST_META = (
    "<XRD xmlns='http://docs.oasis-open.org/ns/xri/xrd-1.0'><Link rel='restconf' href='/restconf'/></XRD>"
)


def routes(join: Callable[[], LiveNetwork], password: str) -> list[web.RouteDef]:
    """The routes for the user `admin`. Each request enters a client of its own, which `join` makes."""

    async def host_meta(request: web.Request) -> web.Response:
        return web.Response(text=_HOST_META, content_type="application/xrd+xml")

    return [
        web.get("/.well-known/host-meta", host_meta),
        web.route("*", "/restconf/{path:.*}", _Server(join, password).answer),
    ]


class _Refusal(Exception):
    """An error response, with a status and a tag that RFC 8040 §7 pairs."""

    def __init__(
        self, status: int, tag: str, message: str, *, reason: str = "", headers: dict[str, str] | None = None
    ) -> None:
        kind = "protocol" if status in (401, 405, 413, 415) else "application"
        error = {"error-type": kind, "error-tag": tag, "error-app-tag": reason, "error-message": message}
        errors = [{key: value for key, value in error.items() if value}]
        self.response = _json({"ietf-restconf:errors": {"error": errors}}, status)
        self.response.headers.update(headers or {})


class _Server:
    def __init__(self, join: Callable[[], LiveNetwork], password: str) -> None:
        self._join = join
        self._digest = hashlib.sha256(b"admin:" + os.fsencode(password)).digest()
        self._creating: set[str] = set()  # No report lists these services yet.

    async def answer(self, request: web.Request) -> web.Response:
        try:
            self._authenticate(request)
            return await self._dispatch(request)
        except _Refusal as refusal:
            return refusal.response
        except InputError as error:
            return _Refusal(400, "invalid-value", str(error)).response
        except LambdaplaneError as error:
            return _Refusal(500, "operation-failed", str(error)).response

    def _authenticate(self, request: web.Request) -> None:
        """Digests are compared, so that the time taken tells nothing of the password, nor of its length."""
        scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
        try:
            shown = base64.b64decode(encoded) if scheme.lower() == "basic" else b""
        except ValueError:
            shown = b""
        if not secrets.compare_digest(hashlib.sha256(shown).digest(), self._digest):
            challenge = {"WWW-Authenticate": 'Basic realm="lambdaplane", charset="UTF-8"'}
            raise _Refusal(401, "access-denied", "the user or the password is wrong", headers=challenge)

    async def _dispatch(self, request: web.Request) -> web.Response:
        root, *steps = map(
            unquote, request.rel_url.raw_path.rstrip("/").removeprefix("/restconf/").split("/")
        )
        if root != "data":
            raise _Refusal(404, "invalid-value", f"only /restconf/data/{CONTEXT} is served")
        if request.query:
            raise InputError(f"the query parameter {quoted(next(iter(request.query)))} is not supported")
        allowed, uuid = ["GET", "HEAD", "OPTIONS"], ""
        match [_parts(step)[1:] for step in steps]:
            case [("context", None), ("connectivity-context", None)]:
                allowed.append("POST")
            case [("context", None), ("connectivity-context", None), ("connectivity-service", str(uuid))]:
                allowed.append("DELETE")
        allow = {"Allow": ", ".join(allowed)}
        match request.method:
            case method if method not in allowed:
                raise _Refusal(405, "operation-not-supported", f"{method} is not taken here", headers=allow)
            case "OPTIONS":
                return web.Response(headers=allow)
            case "POST":
                return await self._create(await _body(request))
            case "DELETE":
                return await self._delete(uuid)
        return await self._read(steps, plain=request.headers.get("Accept") == "application/json")

    async def _read(self, steps: Sequence[str], *, plain: bool) -> web.Response:
        async with self._join() as network:
            answered, missing = await network.reports()
        if missing:  # A client would take the services that start there for deleted.
            raise RunError(f"no report came from {some([*map(quoted, missing)])}")
        whole = await asyncio.to_thread(context, network.scenario, network.topology, answered)
        found = _resource({CONTEXT: whole}, steps)
        match found:
            case {"tapi-common:service-interface-point": [point]} if plain:  # ONOS looks for it unwrapped.
                found |= point
        return _json(found)

    async def _create(self, body: bytes) -> web.Response:
        service = read_service(body)
        uuid = service.uuid.lower()
        exists = _Refusal(409, "resource-denied", f"the service {uuid} exists already", reason="data-exists")
        if uuid in self._creating:
            raise exists
        self._creating.add(uuid)
        try:
            async with self._join() as network:
                demand = demand_for(service, network.scenario, network.topology)
                if uuid in (await network.inventory()).ids:
                    raise exists
                outcome = await network.setup(demand)
        finally:
            self._creating.remove(uuid)
        if outcome.lightpath is None:
            detail = f" ({outcome.detail})" if outcome.detail else ""
            message = f"{demand.source} → {demand.target} is blocked: {outcome.reason}{detail}"
            raise _Refusal(409, "resource-denied", message, reason=outcome.reason or "")
        return web.Response(status=201, headers={"Location": f"{_SERVICES}={uuid}"})

    async def _delete(self, uuid: str) -> web.Response:
        absent = _Refusal(404, "invalid-value", f"no service has the uuid {quoted(uuid)}")
        if not is_service(uuid):
            raise absent
        async with self._join() as network:
            try:
                await network.teardown(uuid)
            except InputError:
                raise absent from None
        return web.Response(status=204)


async def _body(request: web.Request) -> bytes:
    if request.content_type not in (_MEDIA_TYPE, "application/json"):  # No other site's form can send these.
        raise _Refusal(415, "invalid-value", f"the body must be {_MEDIA_TYPE} or application/json")
    try:
        return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise _Refusal(413, "too-big", f"a body has at most {request.client_max_size:,} bytes") from None
    except web.RequestPayloadError:
        raise _Refusal(400, "malformed-message", "the body cannot be decoded") from None


def _parts(step: str) -> tuple[str, str, str | None]:
    """The module, the name and the key in a path's step, `module:name=key`. Only the name must be there."""
    qualified, equals, key = step.partition("=")
    module, _, name = qualified.rpartition(":")
    return module, name, key.lower() if equals else None


def _resource(data: Json, steps: Sequence[str]) -> Json:
    """The part of the data that a path leads to, under its qualified name (RFC 8040 §3.5.3)."""
    found: Any = data
    module, answer = "", {"ietf-restconf:data": found}
    for step in steps:
        named, name, key = _parts(step)
        members = {_parts(member)[1]: member for member in found} if isinstance(found, dict) else {}
        if name in members:
            module, found = _parts(members[name])[0] or module, found[members[name]]
        if key is not None:
            entries = [it for it in found if isinstance(it, dict)] if isinstance(found, list) else []
            found = next((it for it in entries if key == it.get("uuid", it.get("local-id"))), None)
        if name not in members or named not in ("", module) or found is None:
            raise _Refusal(404, "invalid-value", f"there is no {quoted(step)} here")
        answer = {f"{module}:{name}": found if key is None else [found]}
    return answer


def _json(value: Json, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), status=status, content_type=_MEDIA_TYPE)
