"""Security profiles 1 to 3: a password for each charger, TLS, and chargers' own certificates."""

import base64
import hmac
import os
import re
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridflock.broker.access.credentials import read_secret
from gridflock.errors import InputError
from gridflock.scenario.hardware import Gateway, RealCharger

_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:AES128-GCM-SHA256:AES256-GCM-SHA384"
"""The last two have no forward secrecy, but OCPP requires them, and some chargers have no other."""


def password_of(name: str, config: RealCharger) -> str | None:
    """None for a charger that may come without one. Raises `InputError`."""
    if config.password_env is None and not (config.anonymous or config.client_cert):
        raise InputError(f"the charger '{name}' needs password_env, or anonymous = true if it cannot send a password")
    return secret_in(config.password_env, name)


def secret_in(variable: str | None, name: str) -> str | None:
    """A password of the charger `name`, from the environment. Raises `InputError`."""
    if variable is None:
        return None
    password = os.environ.get(variable)
    if not password and (file := os.environ.get(f"{variable}_FILE")):
        password = read_secret(Path(file))
    if not password:
        raise InputError(f"the charger '{name}' has no password: set the environment variable {variable}")
    return password


def basic_header(name: str, password: str) -> str:
    return f"Basic {base64.b64encode(f'{name}:'.encode() + os.fsencode(password)).decode()}"


def is_certified(certificate: Mapping[str, Any] | None, name: str, config: RealCharger) -> bool:
    """TLS has checked who signed it. This checks whom it is for."""
    wanted = name if config.client_cert is True else config.client_cert
    return not wanted or any(("commonName", wanted) in part for part in (certificate or {}).get("subject", ()))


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


def tls_context(config: Gateway) -> ssl.SSLContext | None:
    if not config.tls:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers(_CIPHERS)
    for certificate in config.tls:
        try:
            context.load_cert_chain(certificate.cert, certificate.key, password="")
        except OSError as error:
            files = f"{certificate.cert} with the key in {certificate.key or certificate.cert}"
            raise InputError(f"gateway.tls: cannot use {files}: {error.strerror}") from error
    if config.client_ca:
        context.verify_mode = ssl.CERT_OPTIONAL  # chargers with a password share the port
        try:
            context.load_verify_locations(config.client_ca)
        except OSError as error:
            raise InputError(f"gateway.client_ca: cannot use {config.client_ca}: {error.strerror}") from error
    return context
