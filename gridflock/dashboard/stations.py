"""The EVs of each station. It only keeps the latest messages, and works when a page of rows is asked for."""

import contextlib
from typing import Any

import numpy as np

from gridflock.messages.chargers import CAUSES, ChargerCommands, ChargerReadings
from gridflock.messages.columns import Array, Rows
from gridflock.scenario.model import Scenario

PAGE_ROWS = 50


class Stations:
    def __init__(self, scenario: Scenario) -> None:
        self.is_real = {name: bool(station.chargers) for name, station in scenario.all_stations.items()}
        self.readings: dict[str, ChargerReadings] = {}
        self._causes: dict[str, tuple[Rows, Array]] = {}
        """At each charger: what set its last command, and until when that holds."""

    def hear(self, message: ChargerReadings | ChargerCommands) -> None:
        if message.station not in self.is_real:
            return
        if isinstance(message, ChargerReadings):
            self.readings[message.station], rows = message, len(message.soc)
            if message.station not in self._causes or len(self._causes[message.station][0]) != rows:
                self._causes[message.station] = np.zeros(rows, dtype=np.int64), np.full(rows, -np.inf)
        elif message.station in self._causes:
            causes, until_s = self._causes[message.station]
            with contextlib.suppress(IndexError):  # the plant refuses such a command too
                causes[message.row], until_s[message.row] = message.cause, message.expires_s

    def page(self, station: str, now_s: float, find: str = "", offset: int = 0) -> dict[str, Any]:
        """A real charger is listed even while it is free, since it may have something to say."""
        is_real, readings, find = self.is_real[station], self.readings.get(station), find.casefold()
        rows: list[int] = []
        if readings is not None:
            names = enumerate(zip(readings.roster.ev, readings.roster.charger, strict=True))
            rows = [row for row, (ev, charger) in names if (ev or is_real) and find in f"{ev} {charger}".casefold()]
        offset = max(0, min(offset, (len(rows) - 1) // PAGE_ROWS * PAGE_ROWS))
        shown = rows[offset : offset + PAGE_ROWS]
        return {
            "station": station,
            "real": is_real,
            "stale": readings is None or now_s > readings.expires_s,
            "total": len(rows),
            "offset": offset,
            "page_rows": PAGE_ROWS,
            "evs": self.rows(station, shown, now_s) if shown else [],
        }

    def rows(self, station: str, rows: list[int], now_s: float) -> list[dict[str, Any]]:
        causes, until_s = self._causes[station]
        return [_row(self.readings[station], row, causes[row] if now_s <= until_s[row] else None) for row in rows]


def _row(readings: ChargerReadings, row: int, cause: int | None) -> dict[str, Any]:
    roster, following = readings.roster, bool(readings.following[row])
    charger = {"charger": roster.charger[row], "ev": roster.ev[row] or None, "note": readings.notes.get(row)}
    if not roster.ev[row]:
        return charger
    return charger | {
        "goal": "hold" if roster.hold[row] else "charge",
        "soc": float(readings.soc[row]),
        "soc_target": float(roster.soc_target[row]),
        "departure_s": float(roster.departure_s[row]),
        "power_kw": float(readings.power_kw[row]),
        "two_way": bool(roster.two_way[row]),
        "estimated": bool(roster.estimated[row]),
        "soc_known": _is_soc_known(readings, row),
        "following": following,
        "cause": CAUSES[cause] if following and cause is not None else None,
    }


def _is_soc_known(readings: ChargerReadings, row: int) -> bool:
    """Whether the SOC comes from the car or its driver, and is not just a gauge of the energy delivered."""
    return readings.cars is None or bool(readings.cars.soc_told[row])
