"""What a driver asks for, and what of it the station can deliver."""

import math
from datetime import UTC, datetime, time, timedelta
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from gridflock.messages.chargers import ChargerReadings, occupied
from gridflock.scenario.model import Scenario

Percent = Annotated[float, Field(ge=0, le=100)]


class Wish(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    leaves: Annotated[str, Field(pattern=r"^([01][0-9]|2[0-3]):[0-5][0-9]$")]
    """A time of day in the site's zone."""
    energy_kwh: Annotated[float, Field(ge=0, le=1000)] | None = None
    """More, from now on."""
    percent: Percent | None = None
    percent_now: Percent | None = None
    capacity_kwh: Annotated[float, Field(ge=1, le=1000)] | None = None
    two_way: bool = False
    charge_now: bool = False

    @model_validator(mode="after")
    def _says_how_much(self) -> Self:
        if (self.energy_kwh is None) == (self.percent is None):
            raise ValueError("say either how many kWh you need, or how full the battery should be")
        return self


def next_time(of_day: str, zone: ZoneInfo, unix_s: float) -> float:
    """When the clocks of `zone` next show `of_day`. A time that they skip is when they jump, so nobody is late."""
    today, wanted = datetime.fromtimestamp(unix_s, zone).date(), time.fromisoformat(of_day)
    moments_s = []
    for days in (0, 1, 2):
        local = datetime.combine(today + timedelta(days), wanted, zone)
        while local.astimezone(UTC).astimezone(zone).time() != local.time():
            local += timedelta(minutes=1)
        moments_s += [local.replace(fold=fold).timestamp() for fold in (0, 1)]
    return min(moment_s for moment_s in moments_s if moment_s > unix_s)


def room_kw(scenario: Scenario, station: str) -> float:
    """What all its chargers can count on, beside the building's worst load."""
    table = scenario.stations[station]
    total_kw, phase_kw = table.limits_kw(scenario.vehicles)
    return max(min(total_kw, 3 * phase_kw) - (table.building.worst_kw or 0.0 if table.building else 0.0), 0.0)


def missing_kwh(readings: ChargerReadings) -> np.ndarray:
    """From the grid, at each row."""
    roster = readings.roster
    missing: np.ndarray = np.maximum(roster.soc_target - readings.soc, 0.0) * roster.capacity_kwh / roster.efficiency
    return missing * occupied(roster)


def rates_kw(readings: ChargerReadings) -> np.ndarray:
    return (
        readings.roster.max_kw if readings.cars is None else np.minimum(readings.roster.max_kw, readings.cars.usable_kw)
    )


def deliverable_kwh(
    readings: ChargerReadings, row: int, wanted_kwh: float, rate_kw: float, hours: float, limit_kw: float
) -> float:
    """Of what the car at `row` wants within `hours`. If the limit cannot serve all who are here, each loses alike."""
    own_kwh, others = min(wanted_kwh, min(rate_kw, limit_kw) * hours), np.arange(len(readings.soc)) != row
    stays_h = np.maximum(readings.roster.departure_s - readings.time_s, 0.0) / 3600
    rates = np.minimum(rates_kw(readings), limit_kw)
    due_kwh = np.clip(
        missing_kwh(readings) - rates * np.maximum(stays_h - hours, 0.0), 0.0, rates * np.minimum(stays_h, hours)
    )
    all_kwh = own_kwh + float(due_kwh[others].sum())
    return own_kwh if math.isinf(limit_kw) or all_kwh <= limit_kw * hours else own_kwh * limit_kw * hours / all_kwh
