"""The charging profiles that the gateway sends.

Their ids and stack levels are fixed, so that each replaces the last: the default and the set-point differ by
purpose. The station's maximum is the installer's, and is never touched.
"""

import math
from dataclasses import dataclass
from typing import Literal

from gridflock.hardware import lenient
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.driver import Setpoint
from gridflock.hardware.chargers.supply import Supply
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.frames import stamp

FIRST_ID = 4700
"""Far from the ids that an installer's profile is likely to have, as an equal id would replace it."""
BACKDATE_S = 60
DEFAULT_BACKDATE_S = 2 * 86_400
"""A default that has not started yet restricts nothing, so it starts before any time zone."""
LONGEST_VISIT_S = 30 * 86_400

Unit = Literal["A", "W"]
Form = Literal["two periods", "one period", "signed", "dynamic", "curve"]


def default_id(connector: Connector) -> int:
    return FIRST_ID + 2 * connector.number


def setpoint_id(connector: Connector) -> int:
    return default_id(connector) + 1


def amount(power_kw: float, supply: Supply, unit: Unit, within_kw: float) -> float:
    """Rounded towards zero, to a tenth of an amp or a whole watt."""
    return supply.current_a(power_kw, within_kw) if unit == "A" else float(math.trunc(round(power_kw * 1000, 3)))


@dataclass(frozen=True)
class Profiles:
    version: Version
    connector: Connector
    unit: Unit
    now_s: float
    shift_s: float
    """How far the charger's clock is ahead."""

    def default(self, power_kw: float, evse: int, level: int = 0) -> Json:
        schedule: Json = {
            "chargingSchedulePeriod": [self._period(0, power_kw, self.connector.wired, self.connector.lasting_kw)]
        }
        if not self._relative:
            schedule["startSchedule"] = stamp(self.now_s - DEFAULT_BACKDATE_S)
        return self._request(evse, default_id(self.connector), "TxDefaultProfile", schedule, {"stackLevel": level})

    def setpoint(self, setpoint: Setpoint, form: Form) -> Json:
        supply, start_s = self.connector.supply, int(self.now_s + self.shift_s) - BACKDATE_S
        period = self._period(0, setpoint.power_kw, supply, self.connector.granted_kw)
        if form in ("signed", "dynamic"):
            period = {"startPeriod": 0, "operationMode": "CentralSetpoint", **self.update(setpoint)}
            period |= self._phases(supply)
        elif form == "curve":
            period = {
                "startPeriod": 0,
                "operationMode": "LocalFrequency",
                **self._curve(setpoint),
                **self._phases(supply),
            }
        schedule: Json = {"chargingSchedulePeriod": [period]}
        extra: Json = {}
        if form == "dynamic":
            # The duration is a watchdog that each update winds up. The other two cover a charger that lacks it.
            schedule["duration"] = lifetime_s = self.lifetime_s(setpoint)
            extra = {
                "chargingProfileKind": "Dynamic",
                "dynUpdateTime": stamp(self.now_s + self.shift_s),
                "maxOfflineDuration": lifetime_s,
                "invalidAfterOfflineDuration": True,
            }
        elif not self._relative:
            schedule |= {"startSchedule": stamp(start_s), "duration": LONGEST_VISIT_S}
        visit = self.connector.visit
        if form != "dynamic" and setpoint.until_s > self.now_s:
            end_s = int(setpoint.until_s + self.shift_s) - start_s
            if self._relative:
                # Some firmware counts from the start of charging and overlooks dates, and other from the write.
                end_s = max(int(setpoint.until_s - (visit.arrival_s if visit else self.now_s)), 1)
                extra = {"validTo": stamp(setpoint.until_s + self.shift_s)}
            if form == "one period":
                schedule["duration"] = end_s
            else:  # which does not rely on the firmware's falling from one profile to another
                schedule["chargingSchedulePeriod"].append(self._safe_period(end_s, setpoint.safe_kw))
        if visit is not None and visit.transaction is not None:
            transaction = lenient.whole(visit.transaction, 1, 2**31 - 1) if self.version == "1.6" else visit.transaction
            extra |= {"transactionId": transaction} if transaction else {}
        return self._request(self.connector.number, setpoint_id(self.connector), "TxProfile", schedule, extra)

    def update(self, setpoint: Setpoint) -> Json:
        """A signed set-point, with limits around it that keep an overshoot within the share and the consent."""
        connector = self.connector
        power_kw, top_kw = setpoint.power_kw, max(connector.top_kw, setpoint.power_kw)
        bottom_kw = min(-connector.top_kw if connector.two_way else 0.0, power_kw)
        powers_kw = {"setpoint": power_kw, "limit": top_kw, "dischargeLimit": bottom_kw}
        return {key: amount(kw, connector.supply, self.unit, connector.granted_kw) for key, kw in powers_kw.items()}

    def _curve(self, setpoint: Setpoint) -> Json:
        """A plain set-point goes as a level curve on top of the safe power, which shows whether curves are heeded."""
        baseline_kw = setpoint.power_kw if setpoint.curve else setpoint.safe_kw
        points = setpoint.curve.points if setpoint.curve else ((45.0, setpoint.power_kw), (65.0, setpoint.power_kw))
        baseline_w = math.trunc(1000 * baseline_kw)
        curve = [{"frequency": hz, "power": math.trunc(round(1000 * kw, 3)) - baseline_w} for hz, kw in points]
        return {"v2xBaseline": baseline_w, "v2xFreqWattCurve": curve}

    def lifetime_s(self, setpoint: Setpoint) -> int:
        return max(math.floor(setpoint.until_s - self.now_s + 0.25), 1)

    @property
    def _relative(self) -> bool:
        return self.connector.config.profile_kind == "relative"

    def _safe_period(self, start_s: int, power_kw: float) -> Json:
        connector = self.connector
        # With a car on all phases it is the default over again, to the last digit.
        supply = connector.wired if connector.supply.part == 1 else connector.supply
        return self._period(start_s, power_kw, supply, connector.lasting_kw)

    def _period(self, start_s: int, power_kw: float, supply: Supply, within_kw: float) -> Json:
        return {"startPeriod": start_s, "limit": amount(power_kw, supply, self.unit, within_kw), **self._phases(supply)}

    def _phases(self, supply: Supply) -> Json:
        """Unless it is told, a charger assumes three: it divides watts by them, or drops the profile."""
        matters = supply.is_ac and supply.phases < 3 and (self.unit == "W" or supply.part == 1)
        return {"numberPhases": supply.phases} if matters else {}

    def _request(self, evse: int, name: int, purpose: str, schedule: Json, extra: Json | None = None) -> Json:
        kind = "Relative" if self._relative else "Absolute"
        profile = {"stackLevel": 0, "chargingProfilePurpose": purpose, "chargingProfileKind": kind, **(extra or {})}
        schedule = {"chargingRateUnit": self.unit, **schedule}
        if self.version == "1.6":
            profile |= {"chargingProfileId": name, "chargingSchedule": schedule}
            return {"connectorId": evse, "csChargingProfiles": profile}
        profile |= {"id": name, "chargingSchedule": [{"id": name, **schedule}]}
        return {"evseId": evse, "chargingProfile": profile}
