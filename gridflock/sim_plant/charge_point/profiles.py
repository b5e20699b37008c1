"""A charge point's own reading of the rules of charging profiles. It shares nothing with the gateway's writing."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.hardware.lenient import Json, unix_s
from gridflock.sim_plant.charge_point.firmware import Firmware, Quirk

_MAXIMUM, _DEFAULT, _TRANSACTION = "Max", "TxDefaultProfile", "TxProfile"
MAX_STACK_LEVEL = 8


class RejectedError(Exception):
    """With the reason code of OCPP 2."""


@dataclass
class Profile:
    """Of any version."""

    evse: int
    id: int
    level: int
    purpose: str
    body: Json
    schedule: Json
    updated_s: float

    def period(self, now_s: float, started_s: float | None, offline_s: float, firmware: Firmware) -> Json | None:
        """The one in force, if the profile is valid now."""
        body, schedule = self.body, self.schedule
        kind = body["chargingProfileKind"]
        if Quirk.NEVER_EXPIRES in firmware or (kind == "Dynamic" and Quirk.DYNAMIC_NEVER_ENDS in firmware):
            first: Json = schedule["chargingSchedulePeriod"][0]
            return first
        if offline_s > body.get("maxOfflineDuration", math.inf):
            if body.get("invalidAfterOfflineDuration"):
                body["maxOfflineDuration"] = -1
            return None
        origins = {"Dynamic": self.updated_s, "Relative": started_s}
        origin_s = origins.get(kind, unix_s(schedule.get("startSchedule")) or started_s)
        elapsed_s = 0.0 if origin_s is None else now_s - origin_s
        if kind == "Recurring" and elapsed_s > 0:
            elapsed_s %= 86_400 * (7 if body.get("recurrencyKind") == "Weekly" else 1)
        if not 0 <= elapsed_s < schedule.get("duration", math.inf):
            return None
        begun: list[Json] = [p for p in schedule["chargingSchedulePeriod"] if p["startPeriod"] <= elapsed_s]
        began_s = max(now_s - elapsed_s + begun[-1]["startPeriod"], self.updated_s)
        looked_s = began_s if Quirk.OVERLOOKS_VALID_TO in firmware else now_s
        is_valid = (unix_s(body.get("validFrom")) or 0.0) <= now_s and looked_s < (
            unix_s(body.get("validTo")) or math.inf
        )
        return begun[-1] if is_valid else None


class ProfileStore:
    def __init__(self, version: str, units: str, firmware: Firmware = frozenset(), phases: int = 3) -> None:
        self._version, self._units, self._firmware = version, units, firmware
        self._needs_phases = Quirk.ASSUMES_THREE_PHASES in firmware and units == "A" and phases < 3
        self.profiles: list[Profile] = []
        self.frequency_hz = 50.0
        """What its own meter shows."""

    def add(self, request: Json, transactions: dict[int, Any], now_s: float) -> None:
        """`transactions` has each EVSE, with the id of its transaction or None. Raises `RejectedError`."""
        if self._version == "1.6":
            evse, body = request["connectorId"], request["csChargingProfiles"]
            name, schedule = body["chargingProfileId"], body["chargingSchedule"]
        else:
            evse, body = request["evseId"], request["chargingProfile"]
            name, schedule = body["id"], body["chargingSchedule"][0]
        new = Profile(evse, name, body["stackLevel"], _purpose(body["chargingProfilePurpose"]), body, schedule, now_s)
        self._check(new, transactions)
        if self._version == "1.6" and new.purpose == _DEFAULT and Quirk.ONE_DEFAULT_A_LEVEL in self._firmware:
            self.clear(purpose=_DEFAULT, level=new.level)
        self.profiles = [
            old
            for old in self.profiles
            if old.id != new.id and (old.evse, old.level, old.purpose) != (new.evse, new.level, new.purpose)
        ] + [new]

    def update(self, name: int, values: Json, now_s: float) -> None:
        for profile in self.profiles:
            if profile.id == name and profile.body["chargingProfileKind"] == "Dynamic":
                periods = profile.schedule["chargingSchedulePeriod"]
                _check_setpoint(periods[0] | values)
                periods[0], profile.updated_s = periods[0] | values, now_s
                return
        raise RejectedError("InvalidProfile")

    def clear(self, name: int | None = None, evse: int | None = None, purpose: str = "", level: Any = None) -> bool:
        """By id, or else all that meet each criterion given. Returns whether there was any."""

        def meant(profile: Profile) -> bool:
            if name is not None:
                return profile.id == name
            wanted = (evse, _purpose(purpose) or None, level)
            return all(
                a in (None, b) for a, b in zip(wanted, (profile.evse, profile.purpose, profile.level), strict=True)
            )

        before, self.profiles = len(self.profiles), [profile for profile in self.profiles if not meant(profile)]
        return len(self.profiles) < before

    def power_kw(self, evse: int, kw_per_a: float, now_s: float, started_s: float | None, offline_s: float) -> float:
        """What an EVSE should draw if its car takes all it can: infinite with no profile, negative to discharge."""
        in_force: dict[str, dict[str, float]] = {}
        # Later ones win: an EVSE's own over the station's, then the higher level.
        for profile in sorted(self.profiles, key=lambda profile: (profile.evse, profile.level)):
            period = profile.period(now_s, started_s, offline_s, self._firmware) if profile.evse in (0, evse) else None
            if period is not None and not (
                self._needs_phases and "setpoint" in period and "numberPhases" not in period
            ):
                scale = kw_per_a if profile.schedule["chargingRateUnit"] == "A" else 0.001
                keys = ("limit", "setpoint") if period.get("operationMode") == "CentralSetpoint" else ("limit",)
                in_force[profile.purpose] = {key: period[key] * scale for key in keys if key in period}
                if period.get("operationMode") == "LocalFrequency":
                    in_force[profile.purpose] = {"curve": self._on_curve_kw(period)}
        own = in_force.get(_TRANSACTION) or in_force.get(_DEFAULT, {})
        return min(*own.values(), in_force.get(_MAXIMUM, {}).get("limit", math.inf), math.inf)

    def _on_curve_kw(self, period: Json) -> float:
        if Quirk.DROPS_CURVES in self._firmware:
            return math.inf
        hz, watts = zip(*((point["frequency"], point["power"]) for point in period["v2xFreqWattCurve"]), strict=True)
        return float(period["v2xBaseline"] + np.interp(self.frequency_hz, hz, watts)) / 1000

    def _check(self, new: Profile, transactions: dict[int, Any]) -> None:
        kind, periods = new.body["chargingProfileKind"], new.schedule["chargingSchedulePeriod"]
        starts = [period["startPeriod"] for period in periods]
        named, running = new.body.get("transactionId"), transactions.get(new.evse)
        is_2, dated = self._version != "1.6", "startSchedule" in new.schedule
        clashes = new.purpose == _DEFAULT and any(
            (old.purpose, old.level) == (_DEFAULT, new.level)
            and old.id != new.id
            and (old.evse == new.evse or not old.evse * new.evse)
            for old in self.profiles
        )
        for reason, broken in (
            ("DuplicateProfile", clashes and is_2 and Quirk.KEEPS_OLD_DEFAULT in self._firmware),
            ("UnknownEVSE", new.evse not in (0, *transactions) or (new.purpose == _MAXIMUM and new.evse)),
            ("InvalidStackLevel", not 0 <= new.level <= MAX_STACK_LEVEL),
            ("UnsupportedRateUnit", new.schedule["chargingRateUnit"] not in self._units),
            ("InvalidSchedule", starts[:1] != [0] or starts != sorted(set(starts))),
            ("InvalidSchedule", kind == "Dynamic" and (self._version != "2.1" or len(periods) > 1)),
            ("InvalidSchedule", is_2 and kind != "Dynamic" and dated == (kind == "Relative")),
            ("InvalidSchedule", any(period.get("limit", 0) < 0 for period in periods)),
            ("InvalidSchedule", not all(_is_whole_curve(period, new.schedule) for period in periods)),
            ("TxNotFound", new.purpose == _TRANSACTION and (running is None or (named != running and (named or is_2)))),
        ):
            if broken:
                raise RejectedError(reason)
        for period in periods:
            _check_setpoint(period)


def _purpose(name: str) -> str:
    return _MAXIMUM if name.endswith("MaxProfile") else name


def _is_whole_curve(period: Json, schedule: Json) -> bool:
    if period.get("operationMode") != "LocalFrequency":
        return True
    has_parts = "v2xBaseline" in period and len(period.get("v2xFreqWattCurve", ())) >= 2
    return (
        has_parts
        and schedule["chargingRateUnit"] == "W"
        and not period.keys() & {"limit", "setpoint", "dischargeLimit"}
    )


def _check_setpoint(period: Json) -> None:
    if not period.get("dischargeLimit", -math.inf) <= period.get("setpoint", 0) <= period.get("limit", math.inf):
        raise RejectedError("InvalidSchedule")
