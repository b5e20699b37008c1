"""How a virtual charge point answers its server."""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np

from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.frames import stamp
from gridflock.sim_plant.charge_point.calls import MEASURANDS
from gridflock.sim_plant.charge_point.firmware import Firmware, Quirk
from gridflock.sim_plant.charge_point.outlet import Outlet
from gridflock.sim_plant.charge_point.profiles import MAX_STACK_LEVEL, ProfileStore, RejectedError

_SETTINGS = {
    "ChargingScheduleAllowedChargingRateUnit": "units", "RateUnit": "units",
    "ChargeProfileMaxStackLevel": "levels", "ProfileStackLevel": "levels",
    "MeterValuesSampledData": "measurands", "TxUpdatedMeasurands": "measurands",
    "MeterValueSampleInterval": "interval", "TxUpdatedInterval": "interval",
    "Enabled": "v2x", "SupportedOperationModes": "modes",
}  # fmt: skip


class Orders:
    """What the charge point has accepted to do at an EVSE, and has not done yet."""

    def __init__(self) -> None:
        self._open: set[tuple[str, int]] = set()

    def give(self, what: str, evse: int) -> None:
        self._open.add((what, evse))

    def take(self, what: str, evse: int) -> bool:
        is_open = (what, evse) in self._open
        self._open.discard((what, evse))
        return is_open


class Answers:
    def __init__(
        self,
        version: Version,
        firmware: Firmware,
        outlets: Mapping[int, Outlet],
        store: ProfileStore,
        allowed_kw: Callable[[int], float],
    ) -> None:
        self.version, self._firmware, self.outlets = version, firmware, outlets
        self.store, self.allowed_kw, self.orders = store, allowed_kw, Orders()
        self._keys = _SETTINGS | {
            "SupportsFeature" if Quirk.FEATURE_FLAGS in firmware else "SupportsDynamicProfiles": "dynamic"
        }
        units = "A" if outlets[1].is_ac else "W"
        self._settings = {
            "units": {"A": "Current", "W": "Power"}[units] if version == "1.6" else units,
            "levels": str(MAX_STACK_LEVEL),
            "measurands": MEASURANDS[0],
            "interval": "60",
            "dynamic": "true",
            "v2x": str(outlets[1].model.two_way).lower(),
            "modes": "ChargingOnly,CentralSetpoint" + ",LocalFrequency" * outlets[1].model.follows_curves,
        }

    @property
    def measurands(self) -> tuple[str, ...]:
        return tuple(self._settings["measurands"].split(","))

    @property
    def interval_s(self) -> float:
        return float(self._settings["interval"]) or math.inf

    def handle(self, action: str, request: Json) -> Json | None:
        try:
            if action == "SetChargingProfile":
                self.store.add(request, {evse: o.transaction for evse, o in self.outlets.items()}, time.time())
                return {"status": "Accepted"}
            if action == "UpdateDynamicSchedule" and self.version == "2.1" and Quirk.NO_UPDATES not in self._firmware:
                self.store.update(request["chargingProfileId"], request["scheduleUpdate"], time.time())
                return {"status": "Accepted"}
        except RejectedError as error:
            return {"status": "Rejected"} | (
                {} if self.version == "1.6" else {"statusInfo": {"reasonCode": str(error)}}
            )
        if action == "ClearChargingProfile":
            criteria = request.get("chargingProfileCriteria", request)
            name = request.get("id", request.get("chargingProfileId"))
            evse = criteria.get("connectorId", criteria.get("evseId"))
            found = self.store.clear(name, evse, criteria.get("chargingProfilePurpose", ""), criteria.get("stackLevel"))
            return {"status": "Accepted" if found else "Unknown"}
        if action == "GetCompositeSchedule":
            return self._composite(request)
        if action == "TriggerMessage":
            return self._trigger(request)
        if action in ("RemoteStartTransaction", "RequestStartTransaction"):
            outlet = self.outlets.get(evse := request.get("connectorId") or request.get("evseId") or 1)
            return self._order("start", evse, outlet is not None and outlet.plugged and outlet.started_s is None)
        if action == "NotifyAllowedEnergyTransfer" and self.version == "2.1":
            evse = next((evse for evse, o in self.outlets.items() if o.transaction == request["transactionId"]), 0)
            return self._order("grant", evse, evse > 0)
        return self._configure(action, request)

    def _trigger(self, request: Json) -> Json:
        place = request.get("evse", {})
        outlet = self.outlets.get(evse := request.get("connectorId", place.get("id", 1)))
        if request["requestedMessage"] == "StatusNotification":
            plug = place.get("connectorId", 1)
            return self._order(
                f"status {plug}", evse, bool(outlet) and plug <= 1 + (Quirk.SECOND_PLUG in self._firmware)
            )
        if request["requestedMessage"] in ("MeterValues", "TransactionEvent"):
            return self._order("reading", evse, bool(outlet and outlet.transaction))
        return {"status": "NotImplemented"}

    def _order(self, what: str, evse: int, is_possible: bool) -> Json:
        if is_possible:
            self.orders.give(what, evse)
        return {"status": "Accepted" if is_possible else "Rejected"}

    def _composite(self, request: Json) -> Json:
        """The limit of the moment, which is all that a server needs to check its profiles."""
        evse = request["connectorId" if self.version == "1.6" else "evseId"]
        if (outlet := self.outlets.get(evse)) is None:
            return {"status": "Rejected"}
        unit = request.get("chargingRateUnit", "A" if outlet.is_ac else "W")
        limit = max(min(self.allowed_kw(evse), outlet.max_kw), 0) / (outlet.model.kw_per_a if unit == "A" else 0.001)
        limit = float(np.float32(round(limit, 1))) if Quirk.SINGLE_PRECISION in self._firmware else round(limit, 1)
        limit = -1 if Quirk.NO_LIMIT_WHEN_IDLE in self._firmware and not outlet.transaction else limit
        schedule = {"chargingRateUnit": unit, "chargingSchedulePeriod": [{"startPeriod": 0, "limit": limit}]}
        if self.version == "1.6":
            return {"status": "Accepted", "connectorId": evse, "chargingSchedule": schedule}
        span = {"evseId": evse, "duration": request["duration"], "scheduleStart": stamp(time.time())}
        return {"status": "Accepted", "schedule": schedule | span}

    def _configure(self, action: str, request: Json) -> Json | None:
        asked = request.get("key" if action == "GetConfiguration" else "getVariableData", ())
        if Quirk.ONE_KEY_A_READ in self._firmware and len(asked) > 1:
            return None
        if action == "GetConfiguration":
            keys = request.get("key", [])
            known = [{"key": key, "readonly": False, "value": self._get(key)} for key in keys if self._get(key)]
            return {"configurationKey": known, "unknownKey": [key for key in keys if not self._get(key)]}
        if action == "ChangeConfiguration":
            return {"status": self._set(request["key"], request["value"])}
        if action not in ("GetVariables", "SetVariables"):
            return None
        verb, results = action[:3].lower(), []
        for item in request[f"{verb}VariableData"]:
            key, result = item["variable"]["name"], {"component": item["component"], "variable": item["variable"]}
            if not self._get(key):
                results.append(result | {"attributeStatus": "UnknownVariable"})
            elif verb == "get":
                results.append(result | {"attributeStatus": "Accepted", "attributeValue": self._get(key)})
            else:
                results.append(result | {"attributeStatus": self._set(key, item["attributeValue"])})
        return {f"{verb}VariableResult": results}

    def _get(self, key: str) -> str | None:
        return self._settings.get(self._keys.get(key, ""))

    def _set(self, key: str, value: str) -> str:
        setting = self._keys.get(key, "")
        if {"measurands": set(value.split(",")) <= set(MEASURANDS), "interval": value.isdecimal()}.get(setting):
            self._settings[setting] = value
            return "Accepted"
        return "Rejected"
