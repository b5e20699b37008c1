"""What is learnt of the cars at a station's real connectors."""

import math
from collections.abc import Sequence

import numpy as np

from gridflock.control.cars.uptake import Metered
from gridflock.hardware.chargers.connector import TOLERANCE, Connector
from gridflock.hardware.chargers.writer import Writer
from gridflock.messages.chargers import CarReadings, Roster
from gridflock.plant_side.known_cars import KnownCars, Reported

HEADROOM = 1.05
"""Real cars draw a little less than they are offered."""
ONE_PHASE_PART = 0.4
"""A car that takes less than this part of its offer may be using one phase, and would take less of a lower offer."""


class RealCars:
    def __init__(self, assumed_taper_soc: float) -> None:
        self._known = KnownCars(assumed_taper_soc)
        self._evs: tuple[str, ...] = ()
        self._measured_s: dict[Connector, float] = {}

    def learn(self, writers: Sequence[Writer], online: Sequence[bool], roster: Roster, unix_s: float) -> None:
        """From each connector's newest measurement, if it has not been seen before."""
        self._follow(roster)
        rows = [self._metered(writer, is_online, unix_s) for writer, is_online in zip(writers, online, strict=True)]
        connectors = [writer.connector for writer in writers]
        self._known.learn(roster, _reported(connectors, unix_s), Metered(*map(np.array, zip(*rows, strict=True))))

    def readings(self, connectors: Sequence[Connector], roster: Roster, unix_s: float) -> CarReadings:
        """It also tells the connectors what follows for them."""
        self._follow(roster)
        reported = _reported(connectors, unix_s)
        cars, waking_kw = (
            self._known.readings(roster, reported, unix_s),
            self._known.waking_kw(roster, reported.soc, unix_s),
        )
        for connector, usable_kw, wake_kw in zip(connectors, cars.usable_kw.tolist(), waking_kw.tolist(), strict=True):
            connector.usable_kw, connector.waking_kw = usable_kw, None if math.isnan(wake_kw) else wake_kw
        return cars

    def _follow(self, roster: Roster) -> None:
        if roster.ev != self._evs:
            self._known.forget(np.array([self._evs[row : row + 1] != (ev,) for row, ev in enumerate(roster.ev)]))
            self._evs = roster.ev

    def _metered(self, writer: Writer, online: bool, unix_s: float) -> tuple[float | bool, ...]:
        connector, supply = writer.connector, writer.connector.supply
        fresh, self._measured_s[connector] = (
            connector.measured_s > self._measured_s.get(connector, -math.inf),
            connector.measured_s,
        )
        in_doubt = writer.default_kw is None or connector.fault or 0 < supply.seen_phases < supply.phases
        offered_kw, power_kw = writer.in_force_kw(unix_s), connector.power_kw
        may_be_one_phase = (
            supply.is_ac and supply.phases > 1 and not supply.seen_phases and power_kw < ONE_PHASE_PART * offered_kw
        )
        return (
            max(connector.measured_s, 0.0),
            fresh and online and connector.visit is not None and not in_doubt,
            offered_kw,
            power_kw,
            min(connector.top_kw, connector.max_kw),
            connector.config.response_s,
            TOLERANCE * supply.max_kw,
            1e6 if may_be_one_phase else HEADROOM,
        )


def _reported(connectors: Sequence[Connector], unix_s: float) -> Reported:
    return Reported(*map(np.array, zip(*(_report(connector, unix_s) for connector in connectors), strict=True)))


def _report(connector: Connector, unix_s: float) -> tuple[float | bool, ...]:
    if (visit := connector.visit) is None:
        return 0.0, math.nan, 0.0, False, True, False, True, 0.0
    # A car whose charger measures no power can never show what it takes.
    unmeasured = connector.is_quiet(unix_s) and unix_s - visit.arrival_s > connector.config.quiet_s
    return (
        visit.soc,
        math.nan if visit.told_soc is None else visit.told_soc,
        visit.stored_kwh,
        visit.known is not None,
        visit.is_measurable and not visit.doubts_soc,
        visit.needs.soc_target is not None,
        visit.needs.capacity_kwh is not None or visit.needs.energy_kwh is not None,
        connector.max_kw if visit.needs.max_kw or unmeasured else 0.0,
    )
