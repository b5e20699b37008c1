"""What the chargers of a simulated station make of cars that may not be ideal, as a gateway would."""

import math

import numpy as np

from gridflock.control.cars import soc as soc_check
from gridflock.control.cars.uptake import DRAWING_KW, PHASES_SURE_S, Metered
from gridflock.messages.chargers import CarReadings, Roster
from gridflock.messages.columns import Array, Mask
from gridflock.plant_side.known_cars import KnownCars, Reported
from gridflock.scenario.chargers import ChargerModel
from gridflock.scenario.control import Control

_COLUMNS = ("last_soc", "last_kwh", "told_soc", "drawing_s", "asks_soc")


class ChargerMeters:
    """It is given only what a charger measures or is told: powers, phases, energies and the cars' reports."""

    def __init__(self, model: ChargerModel, control: Control, rows: int) -> None:
        self._known = KnownCars(control.assumed_taper_soc)
        self._rows = np.zeros(rows, [(key, float) for key in _COLUMNS])
        self._response_s = np.full(rows, model.settling_s)
        self._tolerance_kw = np.full(rows, 0.002 + model.noise_kw + max(-model.bias_charge_kw, 0.0))
        self._known.forget(np.ones(rows, dtype=bool))

    def plug(self, row: int, soc: float, asks_soc: bool) -> None:
        self._rows[row] = soc, 0.0, soc, math.inf, asks_soc
        self._known.forget(np.arange(len(self._rows)) == row)

    def soc(self, roster: Roster, stored_kwh: Array) -> Array:
        gain = (stored_kwh - self._rows["last_kwh"]) / roster.capacity_kwh
        soc: Array = soc_check.filled_in(self._rows["last_soc"], gain, False)
        return soc

    def hear_reports(self, roster: Roster, told_soc: Array, stored_kwh: Array, discharged: Mask) -> None:
        rows, kwh = self._rows, roster.capacity_kwh
        new = (np.abs(told_soc - rows["told_soc"]) > 1e-12) & soc_check.is_possible(
            told_soc, roster.soc_arrival, stored_kwh / kwh
        )
        soc = soc_check.believed(told_soc, rows["last_soc"], (stored_kwh - rows["last_kwh"]) / kwh, discharged)
        rows["last_soc"][new], rows["last_kwh"][new], rows["told_soc"] = soc[new], stored_kwh[new], told_soc

    def on_fewer_phases(self, power_kw: Array, fewer: Mask, now_s: float) -> Mask:
        """Those that have drawn on `fewer` phases than is believed for long enough to believe it."""
        drawing_s = self._rows["drawing_s"]
        drawing_s[(power_kw > DRAWING_KW) & np.isinf(drawing_s)] = now_s
        return fewer & (now_s - drawing_s >= PHASES_SURE_S)

    def learn(
        self,
        roster: Roster,
        stored_kwh: Array,
        telling: Mask,
        offered_kw: Array,
        power_kw: Array,
        top_kw: Array,
        now_s: float,
    ) -> None:
        time_s = np.full(len(power_kw), now_s)
        metered = Metered(time_s, telling, offered_kw, power_kw, top_kw, self._response_s, self._tolerance_kw)
        self._known.learn(roster, self._reported(roster, stored_kwh), metered)

    def readings(self, roster: Roster, stored_kwh: Array, now_s: float) -> CarReadings:
        return self._known.readings(roster, self._reported(roster, stored_kwh), now_s)

    def waking_kw(self, roster: Roster, soc: Array, now_s: float) -> Array:
        return self._known.waking_kw(roster, soc, now_s)

    def doubted(self, soc: Array) -> Mask:
        doubted: Mask = soc_check.is_doubted(self._rows["told_soc"], soc)
        return doubted

    def _reported(self, roster: Roster, stored_kwh: Array) -> Reported:
        soc, told_soc = self.soc(roster, stored_kwh), self._rows["told_soc"].copy()
        reports = ~np.isnan(told_soc)
        asks_soc = reports | (self._rows["asks_soc"] > 0)
        target_known = (reports | ~asks_soc) & ~self.doubted(soc)
        return Reported(
            soc, told_soc, stored_kwh, reports, target_known, asks_soc, size_known=np.zeros(len(soc), dtype=bool)
        )
