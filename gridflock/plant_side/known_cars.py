"""What the chargers' end of the topics knows of the cars, from nothing but meters and the cars' own reports."""

import math
from typing import NamedTuple

import numpy as np

from gridflock.control.battery import aim_soc, battery_kw
from gridflock.control.cars.taper import flat_out_soc
from gridflock.control.cars.uptake import Metered, Uptake
from gridflock.messages.chargers import CarReadings, Roster
from gridflock.messages.columns import Array, Mask

WAKING_S = 300.0
"""Kept in hand for a car that must be woken (ours)."""
LARGER_BATTERY = 1.7
"""A battery whose size is a guess may be this many times larger, until its SOC has been seen to rise (ours)."""
USUAL_TAPER_SOC = 0.8
"""Assumed where the SOC or the target is itself a guess (ours)."""


class Reported(NamedTuple):
    """A row for each charger."""

    soc: Array
    """As checked against the meter."""
    told_soc: Array
    """As the car last reported it. NaN if it reports none."""
    stored_kwh: Array
    """By the meter, since the arrival."""
    soc_told: Mask
    target_known: Mask
    asks_soc: Mask
    """The driver has asked for a SOC, and not for an energy or nothing."""
    size_known: Mask
    """The battery's size was told, or the energy that it lacks."""
    stated_kw: Array | float = 0.0
    """The power that the car says it takes."""


class KnownCars:
    def __init__(self, assumed_taper_soc: float) -> None:
        self._assumed_taper_soc, self._uptake = assumed_taper_soc, Uptake()
        self._told_soc, self._first_rise, self._size = np.zeros(0), np.zeros((2, 0)), np.zeros(0)

    def forget(self, newcomers: Mask) -> None:
        rows = len(newcomers)
        self._uptake.forget(newcomers)
        self._told_soc, self._size, *rise = (
            np.where(newcomers, math.nan, np.resize(column, rows))
            for column in (self._told_soc, self._size, *self._first_rise)
        )
        self._first_rise = np.array(rise)

    def learn(self, roster: Roster, reported: Reported, metered: Metered) -> None:
        self._uptake.learn(roster, reported.soc, metered)
        # A report is fresh at the moment when it rises, so two rises tell the battery's size.
        rose, self._told_soc = reported.told_soc > self._told_soc, reported.told_soc
        now = np.array([reported.told_soc, reported.stored_kwh])
        self._first_rise = np.where(rose & np.isnan(self._first_rise), now, self._first_rise)
        gain_soc, gain_kwh = now - self._first_rise
        if (telling := rose & (gain_soc > 0)).any():
            self._size[telling] = (gain_kwh / roster.capacity_kwh)[telling] / gain_soc[telling]

    def readings(self, roster: Roster, reported: Reported, now_s: float) -> CarReadings:
        soc, uptake = reported.soc, self._uptake
        needy = soc < roster.soc_target
        # Regulation fills a battery no further than the higher of the report and the meter allows.
        highest = np.fmax(reported.told_soc, roster.soc_arrival + reported.stored_kwh / roster.capacity_kwh)
        usable_kw = uptake.usable_kw(roster, now_s) * (needy | (highest < roster.soc_max))

        exact = reported.target_known & reported.asks_soc
        knee = uptake.knee(np.where(exact, self._assumed_taper_soc, max(self._assumed_taper_soc, USUAL_TAPER_SOC)))
        size = np.where(
            exact & ~reported.size_known & ~np.isnan(reported.told_soc),
            np.nan_to_num(self._size, nan=LARGER_BATTERY),
            1.0,
        )
        slower = flat_out_soc(soc, roster.soc_target, knee) * size.clip(1.0, 4.0) - (roster.soc_target - soc)
        proven_kw = uptake.proven_kw(reported.stated_kw)
        stored_kw = battery_kw(np.where(proven_kw > 0, proven_kw, roster.max_kw), roster)
        reserve_s = np.maximum(slower, 0.0) * roster.capacity_kwh * 3600 / np.maximum(stored_kw, 0.01) + WAKING_S
        return CarReadings(
            usable_kw=usable_kw,
            proven_kw=proven_kw,
            reserve_s=reserve_s * needy,
            idle=uptake.idle,
            soc_told=reported.soc_told,
            target_known=reported.target_known,
        )

    def waking_kw(self, roster: Roster, soc: Array, now_s: float) -> Array:
        """For cars that sleep and have charging to do: 0 to pause, or the least to offer. NaN for the others."""
        return np.where(soc < aim_soc(roster), self._uptake.waking_kw(roster, now_s), math.nan)


def doubt_alarm(charger: str) -> str:
    return f"the car at {charger} reports a SOC that its metered energy does not bear out"
