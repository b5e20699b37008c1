"""The tables that a site needs to run for months: alarms, the dashboard and the driver's page."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from gridflock.datafiles.sources import known_zone
from gridflock.scenario.hardware import host_and_port
from gridflock.section import Section


def web_address(url: str) -> str:
    scheme, _, rest = url.partition("://")
    if scheme not in ("http", "https") or not url.isprintable() or " " in url:
        raise ValueError("not an address such as https://example.org/path")
    host_and_port(rest.partition("/")[0].partition("?")[0].rpartition("@")[2], 80)
    return url


def machine_zone() -> str:
    """UTC if it cannot be told."""
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    try:
        return known_zone(name.rpartition("zoneinfo/")[2])
    except ValueError:
        return "UTC"


class Alarms(Section):
    """Where a live fleet's alarms go, beside the log, the dashboard and the metrics."""

    webhook: Annotated[str, AfterValidator(web_address)] | None = None
    """Each alarm is posted there as it begins and ends. If the address is secret, set `GRIDFLOCK_WEBHOOK` instead."""


class Dashboard(Section):
    """The live dashboard."""

    private: bool = False
    """Whether looking needs the token too, as changing does."""


class Drivers(Section):
    """With this table, the recorder serves each real connector's page for its driver."""

    listen: str = "127.0.0.1:8060"
    """Where it is served."""
    url: Annotated[str, AfterValidator(web_address)] | None = None
    """Where phones reach that, such as `https://charge.example.org`. By default `listen`."""

    @model_validator(mode="after")
    def _listens_on_an_address(self) -> Self:
        host_and_port(self.listen)
        return self
