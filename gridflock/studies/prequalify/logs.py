"""The tests' logs in the grid operators' format: MW that are injected, ten rows a second."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from gridflock.control.products import PRODUCTS
from gridflock.studies.prequalify.player import NOMINAL_HZ, Log
from gridflock.studies.prequalify.result import Prequalification

_SERVICES = {"fcr-n": "Fcrn", "fcr-d-up": "FcrdUp", "fcr-d-down": "FcrdDo"}


def write_logs(folder: Path, result: Prequalification, area: str, began: datetime) -> None:
    """The tests are dated one after the other, from `began`."""
    folder.mkdir()
    resource, service = _plain(result.bench.scenario.name) or "Fleet", _SERVICES[result.bench.product]
    for log in result.logs:
        began, ended = began.astimezone(UTC), began.astimezone(UTC) + timedelta(seconds=log.signal.duration_s)
        period, interval = str(log.signal.period_s or ""), f"{began:%Y%m%dT%H%M}-{ended:%Y%m%dT%H%M}"
        name = f"{resource}_{service}_{log.signal.name}{period}_{area}_UTC_{interval}_100ms_{began:%Y%m%d}.csv"
        (folder / name).write_bytes(_table(log, result, service, period).encode("ascii"))
        began = ended


def _table(log: Log, result: Prequalification, service: str, period: str) -> str:
    power_kw, baseline_kw, soc, lasting_kw = log.columns
    applied_hz, endurance_s = NOMINAL_HZ + log.signal.deviation_hz, PRODUCTS[result.bench.product].endurance_s
    columns = {
        "DateTime": ("%.1f", log.signal.time_s),
        "InsAcPow": ("%.6f", -power_kw / 1000),
        # Behind a real meter the grid's own frequency is not read.
        "GridFreq": ("%s", "") if result.bench.is_real else ("%.3f", applied_hz),
        "ApplFreqSig": ("%.3f", applied_hz),
        "CalcBaseline": ("%.6f", -baseline_kw / 1000),
        f"ContMode_{service}": ("%s", service),
        "SOC": ("%.2f", 100 * soc),
        f"Cap_{service}": ("%.6f", result.capacity_kw / 1000),
        f"ContStatus_{service}": ("%d", 1),
        "Pmin": ("%.6f", -log.range_kw[1] / 1000),
        "Pmax": ("%.6f", -log.range_kw[0] / 1000),
        "ContSetP": ("%.6f", -baseline_kw / 1000),
        f"ResSize_{service}": ("%.1f", endurance_s / 60 * lasting_kw / result.capacity_kw),
        f"NEM_MW_{service}": ("%d", 0),
        f"NEM_{service}": ("%d", 0),
        f"AEM_{service}": ("%d", 0),
    }
    header = ",".join(name if name == "DateTime" else name + period for name in columns)
    row = ",".join(form for form, _ in columns.values()) + "\r\n"
    cells = (np.broadcast_to(values, len(soc)).tolist() for _, values in columns.values())
    return f"{header}\r\n{''.join(row % values for values in zip(*cells, strict=True))}".replace(
        "-0.000000", "0.000000"
    )


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]", "", name)[:40]
