"""Where the brokers are, and how to log in."""

import os
import ssl
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, quote, unquote, urlsplit

from gridflock.broker.access.credentials import read_secret
from gridflock.errors import InputError, suggest

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}


@dataclass(frozen=True)
class Broker:
    """One address of a broker."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    websocket_path: str | None = field(default=None, repr=False)
    """With its query, which may hold a token. None where MQTT runs straight on TCP."""

    def __str__(self) -> str:
        """Without credentials, so that it can be logged."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        scheme = ("mqtt" if self.websocket_path is None else "ws") + ("s" if self.tls else "")
        return f"{scheme}://{host}:{self.port}{(self.websocket_path or '').partition('?')[0]}"


def parse_brokers(
    urls: Iterable[str], ca: Path | None = None, cert: Path | None = None, key: Path | None = None
) -> list[Broker]:
    """Brokers from URLs. Credentials come from the URL, or else from the environment."""
    return [_parse(url, ca, cert, key) for url in urls]


def _parse(url: str, ca: Path | None, cert: Path | None, key: Path | None) -> Broker:
    shown = (url if "@" not in url else "…@" + url.rpartition("@")[2]).partition("?")[0]
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        if (port := parts.port) == 0:
            raise ValueError
    except ValueError:
        raise InputError(f"--broker {shown}: not an address such as mqtt://localhost:1883") from None
    if "@" in parts.path + parts.query + parts.fragment:  # or part of the password would be taken for the host
        raise InputError(f"--broker {shown}: percent-encode /, ? and # in the password, or use GRIDFLOCK_PASSWORD")
    if parts.scheme not in _PORTS:
        raise InputError(f"--broker {shown}: unknown scheme '{parts.scheme}'. {suggest(parts.scheme, _PORTS)}")
    if not parts.hostname:
        raise InputError(f"--broker {shown}: the host is missing, as in mqtt://localhost:1883")
    secure = parts.scheme in ("mqtts", "wss")
    if not secure and (ca or cert or key):
        raise InputError(f"--broker {shown}: --ca, --cert and --key need an mqtts:// or wss:// address")
    return Broker(
        host=parts.hostname,
        port=port or _PORTS[parts.scheme],
        username=unquote(parts.username) if parts.username else os.environ.get("GRIDFLOCK_USERNAME"),
        password=unquote(parts.password) if parts.password else _password(),
        tls=_tls(ca, cert, key) if secure else None,
        websocket_path=_websocket_path(parts) if parts.scheme in ("ws", "wss") else None,
    )


def _websocket_path(parts: SplitResult) -> str:
    target = (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")
    return quote(target, safe="/?%:=&+,;!$'()*")


def _password() -> str | None:
    if file := os.environ.get("GRIDFLOCK_PASSWORD_FILE"):
        try:
            return read_secret(Path(file))
        except InputError as error:
            raise InputError(f"GRIDFLOCK_PASSWORD_FILE: {error}") from None
    return os.environ.get("GRIDFLOCK_PASSWORD")


def _tls(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    """Verifies the chain and the host name; there is no switch to turn that off."""
    if key and not cert:
        raise InputError("--key needs --cert")
    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError as error:
        raise InputError(f"--ca {ca}: it holds no certificate in PEM format") from error
    except OSError as error:
        raise InputError(f"--ca {ca}: {error.strerror}") from error
    if cert:
        try:
            context.load_cert_chain(cert, key, password="")
        except OSError as error:
            unusable = "expected a certificate and its own unencrypted key, in PEM format"
            cause = unusable if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"--cert {cert} with --key {key or cert}: {cause}") from error
    return context
