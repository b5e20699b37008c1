"""Security profiles 1 and 2: a password for each charger, and TLS."""

import base64
import hmac
import os
import re
import ssl
from collections.abc import Sequence
from pathlib import Path

from gridflock.broker.access.credentials import read_secret
from gridflock.errors import InputError
from gridflock.scenario.hardware import Certificate, RealCharger

_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
"""The last two have no forward secrecy, but OCPP requires them, and some chargers have no other."""


def password_of(name: str, config: RealCharger) -> str | None:
    """None for a charger that may come without one. Raises `InputError`."""
    variable = config.password_env
    if variable is None:
        if config.anonymous:
            return None
        raise InputError(f"the charger '{name}' needs password_env, or anonymous = true if it cannot send a password")
    password = os.environ.get(variable)
    if not password and (file := os.environ.get(f"{variable}_FILE")):
        password = read_secret(Path(file))
    if not password:
        raise InputError(f"the charger '{name}' has no password: set the environment variable {variable}")
    return password


def is_authorized(header: str, name: str, password: str) -> bool:
    """A 1.6 key is configured as hex, and is sent either as that text or as the bytes that it stands for."""
    scheme, _, encoded = header.strip().partition(" ")
    try:
        given = base64.b64decode(encoded.strip(), validate=True)
    except ValueError:
        return False
    keys = [os.fsencode(password)]
    if re.fullmatch(r"([0-9a-fA-F]{2}){16,20}", password):
        keys.append(bytes.fromhex(password))
    return scheme.lower() == "basic" and any(hmac.compare_digest(given, f"{name}:".encode() + key) for key in keys)


def tls_context(certificates: Sequence[Certificate]) -> ssl.SSLContext | None:
    if not certificates:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_CIPHERS)
    for certificate in certificates:
        try:
            context.load_cert_chain(certificate.cert, certificate.key, password="")
        except OSError as error:
            files = f"{certificate.cert} with the key in {certificate.key or certificate.cert}"
            raise InputError(f"gateway.tls: cannot use {files}: {error.strerror}") from error
    return context
