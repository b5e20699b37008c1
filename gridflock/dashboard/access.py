"""Where the dashboard listens, and whom it answers."""

import ipaddress
import logging
import os
import re
import secrets
import socket
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from gridflock.broker.access.credentials import read_secret
from gridflock.errors import InputError

log = logging.getLogger(__name__)

LOOPBACK, DEFAULT_PORT = "127.0.0.1", 8050
MAX_TOKEN = 512
_GUESSABLE_BELOW = 16


@dataclass(frozen=True)
class Access:
    listener: socket.socket
    url: str
    names: frozenset[str]
    """The host names that it answers to, beside addresses."""
    token: str = field(repr=False)
    token_is_generated: bool

    @property
    def invitation(self) -> str:
        """The address to print. A browser sends no fragment to any server, so the token stays out of their logs."""
        return f"{self.url}/#token={self.token}" if self.token_is_generated else self.url

    def is_authorised(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        given = token.strip().encode(errors="replace")
        return scheme.lower() == "bearer" and secrets.compare_digest(given, self.token.encode())

    def knows_host(self, host: str) -> bool:
        """Another site can point its own name at this machine (DNS rebinding), but cannot claim an address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self.names or ipaddress.ip_address(name) is not None
        except ValueError:
            return False

    def knows_origin(self, origin: str, host: str) -> bool:
        public = urlsplit(self.url)
        return origin.lower() in (f"http://{host}".lower(), f"{public.scheme}://{public.netloc}".lower())


def open_access(address: str | None) -> Access:
    """Listen at `HOST:PORT`, or at the default. The token and the public address come from the environment."""
    given_token, public_url = _given_token(), _public_url()
    host, port = (LOOPBACK, DEFAULT_PORT) if address is None else _split(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # a TypeError is a name that cannot be encoded
        if address is not None or public_url:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"the dashboard cannot listen at {host}:{port}: {cause}. See --dashboard.") from None
        listener = socket.create_server((host, 0))  # so that runs can go side by side
    shown = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    url = public_url or f"http://{f'[{shown}]' if ':' in shown else shown}:{listener.getsockname()[1]}"
    names = frozenset(
        name.lower() for name in ("localhost", socket.gethostname(), host, urlsplit(url).hostname or host)
    )
    return Access(listener, url, names, given_token or secrets.token_urlsafe(24), given_token is None)


def _split(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([^:\s/]*)):)?([0-9]{1,5})", address)
    if not match or int(match[3]) > 65_535:
        raise InputError(f"--dashboard {address}: write it as HOST:PORT, such as {LOOPBACK}:{DEFAULT_PORT}")
    return match[1] or match[2] or LOOPBACK, int(match[3])


def _given_token() -> str | None:
    if file := os.environ.get("GRIDFLOCK_TOKEN_FILE"):
        source = f"GRIDFLOCK_TOKEN_FILE: {file}"
        try:
            token = read_secret(Path(file))
        except InputError as error:
            raise InputError(f"GRIDFLOCK_TOKEN_FILE: {error}") from None
    elif token := os.environ.get("GRIDFLOCK_TOKEN", ""):
        source, token = "GRIDFLOCK_TOKEN", token.strip()
    else:
        return None
    if not re.fullmatch(rf"[!-~]{{1,{MAX_TOKEN}}}", token):
        raise InputError(f"{source}: a token is 1 to {MAX_TOKEN} ASCII characters, with no spaces")
    if len(token) < _GUESSABLE_BELOW:
        log.warning("%s: a token of under %d characters can be guessed", source, _GUESSABLE_BELOW)
    return token


def _public_url() -> str | None:
    url = os.environ.get("GRIDFLOCK_DASHBOARD_URL", "").strip().rstrip("/")
    if url and not re.fullmatch(r"https?://(\[[0-9A-Fa-f:]*:[0-9A-Fa-f:]*\]|[\w.-]+)(:\d{1,5})?(/[^\s?#]*)?", url):
        raise InputError(f"GRIDFLOCK_DASHBOARD_URL: write it as http://HOST:PORT, such as http://{LOOPBACK}:8050")
    return url or None
