"""Where the broker is and how to log in. No error repeats a URL, since a mistyped one may hold a secret."""

import codecs
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, unquote, urlsplit

from lambdaplane.errors import InputError

DEFAULT_URL = "mqtt://127.0.0.1:1883"
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "write mqtt://host:port or mqtts://host:port"


@dataclass(frozen=True)
class BrokerSettings:
    """A broker's address and credentials. Without `ca_file`, TLS trusts what the system trusts."""

    host: str = "127.0.0.1"
    port: int = 1883
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None

    @property
    def url(self) -> str:
        """The address without credentials, fit for logs and results."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def broker_settings(url: str | None = None) -> BrokerSettings:
    """Return the settings for a URL, or else for $LAMBDAPLANE_BROKER, with the environment's credentials."""
    place = "$LAMBDAPLANE_BROKER" if url is None else "the broker's URL"
    parts = _split((_variable("BROKER") or DEFAULT_URL) if url is None else url, place)
    username = unquote(parts.username or "") or _variable("USERNAME")
    password = _password()
    if password is not None and username is None:
        raise InputError("a broker password needs a user name: set $LAMBDAPLANE_USERNAME")
    tls = parts.scheme == "mqtts"
    return BrokerSettings(
        host=checked_host(parts.hostname or "", place),
        port=_port(parts, place),
        tls=tls,
        username=username,
        password=password,
        ca_file=_ca_file() if tls else None,
    )


def checked_host(host: str, place: str) -> str:
    """Return `host` if it has the form of a host name or an IP address."""
    try:
        if re.fullmatch(rb"[\w.:%-]+", host.encode("idna")):
            return host
    except UnicodeError:
        pass
    raise InputError(f"{place} has no valid host name or IP address")


def _variable(name: str) -> str | None:
    """An empty variable counts as unset, since compose files pass on unset ones that way."""
    return os.environ.get(f"LAMBDAPLANE_{name}") or None


def _split(url: str, place: str) -> SplitResult:
    url = url.strip()
    if "://" not in url:
        url = f"mqtt://{url}"
    if ":" in url.partition("://")[2].rpartition("@")[0]:
        raise InputError(
            f"{place} holds a password, which other users and logs could see; "
            "set $LAMBDAPLANE_PASSWORD or $LAMBDAPLANE_PASSWORD_FILE instead"
        )
    try:
        parts = urlsplit(url)
    except ValueError:
        raise InputError(f"{place} is malformed; {_FORM}") from None
    if parts.scheme not in _PORTS:
        raise InputError(f"{place} has an unknown scheme; {_FORM}")
    if parts.path not in ("", "/") or parts.query or parts.fragment:
        raise InputError(f"{place} goes on after the port; {_FORM}")
    return parts


def _port(parts: SplitResult, place: str) -> int:
    try:
        if parts.port != 0:
            return parts.port or _PORTS[parts.scheme]
    except ValueError:
        pass
    raise InputError(f"{place} has a port that is not a number from 1 to 65535")


def _password() -> str | None:
    password, file = _variable("PASSWORD"), _variable("PASSWORD_FILE")
    if file is None:
        return password
    if password is not None:
        raise InputError("set $LAMBDAPLANE_PASSWORD or $LAMBDAPLANE_PASSWORD_FILE, not both")
    place = "the file in $LAMBDAPLANE_PASSWORD_FILE"  # Unnamed, in case the password was put there instead.
    try:
        data = Path(file).read_bytes()
        utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # As PowerShell writes.
        password = data.decode("utf-16" if utf16 else "utf-8-sig").strip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read {place}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{place} is not UTF-8") from None
    if not password or re.search(r"[\0\r\n]", password):
        raise InputError(f"{place} must hold one line of text, the password")
    return password


def _ca_file() -> Path | None:
    name = _variable("CA_FILE")
    if name is not None and not Path(name).is_file():
        raise InputError(f"$LAMBDAPLANE_CA_FILE: {name} is not a file")
    return None if name is None else Path(name)
