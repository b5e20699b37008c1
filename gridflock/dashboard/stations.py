"""The EVs of each station. It only keeps the latest messages, and works when a page of rows is asked for."""

from typing import Any

import numpy as np

from gridflock.messages.chargers import CAUSES, ChargerCommands, ChargerReadings
from gridflock.messages.columns import MAX_ROWS
from gridflock.scenario.model import Scenario

PAGE_ROWS = 50


class Stations:
    def __init__(self, scenario: Scenario) -> None:
        self.is_real = {name: bool(station.chargers) for name, station in scenario.all_stations.items()}
        self.readings: dict[str, ChargerReadings] = {}
        self._commands: dict[str, dict[str, ChargerCommands]] = {name: {} for name in self.is_real}

    def hear(self, message: ChargerReadings | ChargerCommands) -> None:
        if (groups := self._commands.get(message.station)) is None:
            return
        if isinstance(message, ChargerReadings):
            self.readings[message.station] = message
            return
        groups.pop(message.group, None)
        groups[message.group] = message
        while (oldest := next(iter(groups.values()))).expires_s < message.sent_s or len(groups) > MAX_ROWS:
            del groups[oldest.group]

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
        causes: dict[int, int] = {}
        for commands in self._commands[station].values():
            if now_s <= commands.expires_s:
                chosen = np.isin(commands.row, rows)
                causes.update(zip(commands.row[chosen].tolist(), commands.cause[chosen].tolist(), strict=True))
        return [_row(self.readings[station], row, causes.get(row)) for row in rows]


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
        "following": following,
        "cause": CAUSES[cause] if following and cause is not None else None,
    }
