"""What a driver's page shows of one connector. Nothing in it names another car or an earlier visit."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from gridflock.agent import LiveContext
from gridflock.dashboard.drivers.links import Claim, Link
from gridflock.dashboard.drivers.wishes import deliverable_kwh, missing_kwh, rates_kw, room_kw
from gridflock.dashboard.orders import OrderError
from gridflock.dashboard.view import FleetView
from gridflock.messages.chargers import ChargerReadings


class Outlook:
    def __init__(self, view: FleetView, context: LiveContext) -> None:
        self._view, self._context, self.zone = view, context, ZoneInfo(view.scenario.zone_name)

    @property
    def unix_s(self) -> float:
        return self._context.epoch_unix_s + self._context.now_s()

    def visit_at(self, link: Link) -> str | None:
        """The same across restarts. None for a free connector."""
        readings, row = self._row(link)
        ev, arrival_s = readings.roster.ev[row], readings.roster.arrival_s[row]
        return f"{ev}@{self._context.epoch_unix_s + arrival_s:.3f}" if ev else None

    def knows_soc(self, link: Link) -> bool:
        readings, row = self._row(link)
        return bool(readings.roster.ev[row] and readings.cars is not None and readings.cars.soc_told[row])

    def delivered_kwh(self, link: Link) -> float:
        readings, row = self._row(link)
        return float(readings.charged_kwh[row] - readings.discharged_kwh[row])

    def of(self, link: Link, claim: Claim | None) -> dict[str, Any]:
        readings, row = self._row(link)
        is_plugged = bool(readings.roster.ev[row])
        shown: dict[str, Any] = {"charger": link.charger, "zone": self.zone.key, "plugged": is_plugged}
        if claim is None:
            return shown | {"state": "free"}
        shown |= {"state": "yours", "wish": claim.wish and claim.wish.model_dump()}
        if is_plugged:
            shown["delivered_kwh"], shown["power_kw"] = self.delivered_kwh(link), float(readings.power_kw[row])
            shown["percent"] = 100 * float(readings.soc[row]) if self.knows_soc(link) else None
        return shown | self._promise(link, claim, readings, row)

    def _promise(self, link: Link, claim: Claim, readings: ChargerReadings, row: int) -> dict[str, Any]:
        scenario, roster, wish = self._view.scenario, readings.roster, claim.wish
        leaves_s = self._context.epoch_unix_s + float(roster.departure_s[row])
        wanted_kwh, rate_kw = float(missing_kwh(readings)[row]), float(rates_kw(readings)[row])
        if wish is not None and not claim.is_told:
            config = next(
                c
                for name, c in scenario.stations[link.station].chargers.items()
                if name in (link.charger, link.charger.rpartition("/")[0])
            )
            points = max((wish.percent or 0) - (wish.percent_now or 100 * float(readings.soc[row])), 0.0)
            by_percent_kwh = points / 100 * (wish.capacity_kwh or config.capacity_kwh) / scenario.vehicles.efficiency
            leaves_s, wanted_kwh = claim.leaves_unix_s, by_percent_kwh if wish.energy_kwh is None else wish.energy_kwh
        hours, limit_kw = max(leaves_s - self.unix_s, 0.0) / 3600, room_kw(scenario, link.station)
        gets_kwh = deliverable_kwh(readings, row, wanted_kwh, rate_kw, hours, limit_kw)
        is_short, ready_s = gets_kwh < wanted_kwh - 0.1, leaves_s
        if wish and wish.charge_now and not is_short:
            sure_kw = min(rate_kw, float(readings.share_kw[row]))
            ready_s = min(self.unix_s + 3600 * wanted_kwh / max(sure_kw, 0.01), leaves_s)
        is_heard = self._context.now_s() <= readings.expires_s and "not connected" not in readings.notes.get(row, "")
        return {
            "wanted_kwh": wanted_kwh,
            "gets_kwh": gets_kwh,
            "short": is_short,
            "ready": self._in_words(ready_s),
            "confirmed": is_heard and (wish is None or claim.is_told),
        }

    def _in_words(self, unix_s: float) -> str:
        moment = datetime.fromtimestamp(unix_s, self.zone)
        days = (moment.date() - datetime.fromtimestamp(self.unix_s, self.zone).date()).days
        return f"{moment:%H:%M} {({0: 'today', 1: 'tomorrow'}).get(days) or f'on {moment:%Y-%m-%d}'}"

    def _row(self, link: Link) -> tuple[ChargerReadings, int]:
        readings = self._view.stations.readings.get(link.station)
        if readings is None or link.charger not in readings.roster.charger:
            raise OrderError(503, "this charger cannot be reached just now")
        return readings, readings.roster.charger.index(link.charger)
