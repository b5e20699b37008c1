"""Secrets on disk, and the brokers' files that admit them. Each holder has a folder, which it alone is given."""

import base64
import hashlib
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path

from gridflock.broker.access.permissions import Account, mosquitto_acl, nats_user
from gridflock.errors import InputError

FORMAT = "1"
_MAX_SECRET_BYTES = 1024
_MOSQUITTO_ROUNDS = 101
"""What mosquitto_passwd uses. More would slow every connection, and 192 random bits need no stretching."""


class Keyring:
    """One holder's folder. A secret is made when it is first asked for, and kept for good."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        marker = folder / "format"
        if not marker.exists():
            self.write(marker.name, FORMAT)
        elif read_secret(marker) != FORMAT:
            raise InputError(f"{marker}: these credentials are not in format {FORMAT}: use a newer Gridflock")

    def secret(self, name: str) -> str:
        path = self._folder / name
        if not path.exists():
            self.write(name, secrets.token_hex(24))
        return read_secret(path)

    def write(self, name: str, text: str) -> None:
        """Whole or not at all, and never readable by others."""
        draft = self._folder / f".{name}.new"
        with open(draft, "w", encoding="utf-8", newline="\n", opener=lambda p, f: os.open(p, f, 0o600)) as file:
            file.write(text.removesuffix("\n") + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._folder / name)


def read_secret(path: Path) -> str:
    """The one line in a file. No error quotes it."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_SECRET_BYTES:
        raise InputError(f"{path}: longer than the limit of {_MAX_SECRET_BYTES} bytes for a secret")
    try:
        # Windows PowerShell's `>` writes UTF-16.
        secret = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    except UnicodeError:
        raise InputError(f"{path}: not UTF-8") from None
    if not re.fullmatch(r"[^\x00-\x1f]+", secret):
        raise InputError(f"{path}: expected one line of text, and it " + ("holds more" if secret else "is empty"))
    return secret


def write_broker_files(broker: Keyring, passwords: Mapping[Account, str]) -> None:
    """The same accounts for Mosquitto (`passwords`, `acl`) and for NATS (`users.conf`)."""
    # Mosquitto's clients read their options from a file of their name, which keeps the password off a command line.
    probe, probe_password = Account("probe", reads=("$SYS/broker/version",)), broker.secret("password")
    broker.write("mosquitto_sub", f"-u {probe.name}\n-P {probe_password}")
    with_probe = {**passwords, probe: probe_password}
    broker.write("passwords", "\n".join(f"{account.name}:{_hashed(word)}" for account, word in with_probe.items()))
    broker.write("acl", mosquitto_acl(with_probe))

    users = ",\n".join(nats_user(account, word) for account, word in passwords.items())
    broker.write("users.conf", f"authorization {{ users: [\n{users}\n] }}")
    broker.secret("peer-password")  # with which the nodes of a cluster know each other


def _hashed(password: str) -> str:
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _MOSQUITTO_ROUNDS)
    return f"$7${_MOSQUITTO_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
