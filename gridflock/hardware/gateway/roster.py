"""The roster of a real station."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gridflock.agent import LiveContext
from gridflock.control.station.connection import loaded_phases
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.writer import Writer
from gridflock.messages.chargers import Roster
from gridflock.scenario.hardware import first_phase

NEED_MARGIN = 1.25
_TEXTS = ("charger", "ev", "label")


class RosterMaker:
    def __init__(self, with_curves: bool) -> None:
        self.revision, self._with_curves = 0, with_curves
        self._rows: list[dict[str, Any]] = []

    def make(self, writers: Sequence[Writer], context: LiveContext) -> Roster:
        rows = [_row(writer, context.epoch_unix_s, context.epoch_unix_s + context.now_s()) for writer in writers]
        for row, writer in zip(rows, writers, strict=True) if self._with_curves else ():
            row |= {
                "follows_curves": writer.follows_curves,
                "local_delay_s": writer.connector.config.local_delay_s + 0.0,
            }
        if rows != self._rows:
            self._rows, self.revision = rows, self.revision + 1
        lists = {key: [row[key] for row in rows] for key in rows[0]}
        columns: dict[str, Any] = {key: tuple(v) if key in _TEXTS else np.array(v) for key, v in lists.items()}
        return Roster(revision=self.revision, **columns)


def loaded_by(connector: Connector, phases: int) -> int:
    return loaded_phases(phases, first_phase(connector.config.wiring, connector.number - 1))


def _rating_kw(connector: Connector, now_s: float) -> float:
    """It holds each way. So a car that gives less than it takes is rated lower, unless its driver needs more."""
    visit = connector.visit
    if visit is None or not connector.two_way or visit.needs.discharge_kw is None:
        return connector.max_kw
    needed_kw = connector.supply.roundly_above(NEED_MARGIN * visit.need_kw(now_s))
    return min(connector.max_kw, max(visit.needs.discharge_kw, needed_kw))


def _row(writer: Writer, epoch_s: float, now_s: float) -> dict[str, Any]:
    connector = writer.connector
    visit, defaults, two_way = connector.visit, connector.defaults, connector.two_way
    soc_min, soc_max = visit.soc_limits if visit else (defaults.soc_min, defaults.soc_max)
    return {
        "charger": connector.name,
        "ev": visit.ev if visit else "",
        "label": visit.label if visit else "",
        "hold": visit is not None and visit.holds,
        "two_way": two_way,
        "estimated": visit is not None and visit.estimated,
        "arrival_s": round(visit.arrival_s - epoch_s, 3) if visit else 0.0,
        "departure_s": round(visit.departure_s - epoch_s, 3) if visit else 0.0,
        "soc_arrival": visit.soc_arrival if visit else 0.0,
        "soc_target": visit.soc_target if visit else 0.0,
        "soc_min": soc_min,
        "soc_max": soc_max,
        "capacity_kwh": visit.capacity_kwh if visit else 1.0,
        "max_kw": _rating_kw(connector, now_s),
        # The guard keeps a charger with a gap above it. One that discharges must cross it, so the writer minds it.
        "gap_kw": 0.0 if two_way else connector.supply.gap_kw,
        "step_kw": 0.0 if two_way else connector.supply.step_kw,
        "efficiency": defaults.efficiency,
        "loss_kw": 0.0,
        "idle_kw": 0.0,
        # A set-point may be written as its command ends, and then lasts a lifetime, which is longer than the interval.
        "delay_s": math.ceil(writer.lifetime_s + connector.config.response_s) + 0.0,
        "wired_phases": connector.config.wired_phases,
        "phases": connector.supply.phases,
        "loaded": loaded_by(connector, connector.supply.phases),
    }
