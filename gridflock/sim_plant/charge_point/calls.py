"""What a virtual charge point says, in each version."""

from itertools import count

from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.frames import stamp
from gridflock.sim_plant.charge_point.firmware import Firmware, Quirk
from gridflock.sim_plant.charge_point.outlet import Outlet

ID_TAG = "VIRTUAL"
MEASURANDS = (
    "Energy.Active.Import.Register", "Energy.Active.Export.Register", "Power.Active.Import", "Power.Active.Export",
    "Current.Import", "Voltage", "SoC",
)  # fmt: skip

Call = tuple[str, Json]


class Calls:
    def __init__(self, version: Version, firmware: Firmware = frozenset()) -> None:
        self._version, self._is_16, self._firmware = version, version == "1.6", firmware
        self.plug = 2 if Quirk.SECOND_PLUG in firmware and not self._is_16 else 1
        self._numbers: dict[object, count[int]] = {}

    def boot(self) -> Call:
        version = {"firmwareVersion": f"{sum(2**bit for bit, quirk in enumerate(Quirk) if quirk in self._firmware):x}"}
        if self._is_16:
            return "BootNotification", {"chargePointVendor": "Gridflock", "chargePointModel": "Virtual", **version}
        station = {"vendorName": "Gridflock", "model": "Virtual", **version}
        return "BootNotification", {"reason": "PowerUp", "chargingStation": station}

    def authorize(self) -> Call:
        return "Authorize", {"idTag": ID_TAG} if self._is_16 else {"idToken": {"idToken": ID_TAG, "type": "Local"}}

    def status(self, evse: int, plug: int, outlet: Outlet, now_s: float) -> Call:
        if self._is_16:
            status = _charging_state(outlet) if outlet.transaction else "Preparing" if outlet.plugged else "Available"
            return "StatusNotification", {"connectorId": evse, "errorCode": "NoError", "status": status}
        status = "Occupied" if outlet.plugged and plug == self.plug else "Available"
        where = {"evseId": evse, "connectorId": plug}
        return "StatusNotification", {**where, "connectorStatus": status, "timestamp": stamp(now_s)}

    def start(self, evse: int, outlet: Outlet, now_s: float) -> Call:
        if self._is_16:
            meter = {"meterStart": round(1000 * outlet.import_kwh), "timestamp": stamp(now_s)}
            return "StartTransaction", {"connectorId": evse, "idTag": ID_TAG, **meter}
        first = {"evse": {"id": evse, "connectorId": self.plug}, **self.authorize()[1]}
        return self._event("Started", "Authorized", outlet, MEASURANDS[:2], now_s, first)

    def reading(
        self, evse: int, outlet: Outlet, measurands: tuple[str, ...], now_s: float, asked: bool = False
    ) -> Call:
        if self._is_16:
            values = self._values(outlet, measurands, now_s)
            return "MeterValues", {"connectorId": evse, "transactionId": outlet.transaction, "meterValue": values}
        place = {} if Quirk.OMITS_EVSE in self._firmware else {"evse": {"id": evse}}
        return self._event("Updated", "Trigger" if asked else "MeterValuePeriodic", outlet, measurands, now_s, place)

    def stop(self, outlet: Outlet, now_s: float) -> Call:
        if self._is_16:
            meter = {"meterStop": round(1000 * outlet.import_kwh), "timestamp": stamp(now_s)}
            return "StopTransaction", {"transactionId": outlet.transaction, "reason": "EVDisconnected", **meter}
        return self._event("Ended", "EVDeparted", outlet, (*MEASURANDS[:2], "SoC"), now_s, {})

    def needs(self, evse: int, outlet: Outlet, is_granted: bool) -> Call | None:
        """On OCPP 2, a DC charger talks with its car, and so does a two-way AC one on 2.1."""
        two_way = self._version == "2.1" and outlet.two_way
        if self._is_16 or (outlet.is_ac and not two_way) or outlet.started_s is None:
            return None
        car, max_w = outlet.car, round(1000 * outlet.max_kw)
        soc, capacity_kwh = outlet.told_soc, car.traits.believed_kwh or car.capacity_kwh
        missing_wh = round(1000 * (car.soc_target - (outlet.soc if soc is None else soc)) * capacity_kwh)
        missing_wh = 60 if Quirk.TOKEN_ENERGY in self._firmware else missing_wh
        both_ways = "AC_BPT" if outlet.is_ac else "DC_BPT"
        needs: Json = {"requestedEnergyTransfer": "DC", "departureTime": stamp(outlet.started_s + car.stay_s)}
        if two_way:
            needs["availableEnergyTransfer"] = ["DC", both_ways]
        if two_way and (is_granted or outlet.is_ac):
            lines = ("", "_L2", "_L3") if Quirk.POWER_BY_PHASE in self._firmware else ("",)
            powers = {f"max{way}Power{line}": max_w // len(lines) for way in ("Charge", "Discharge") for line in lines}
            targets = {"evTargetEnergyRequest": missing_wh, "targetSoC": round(100 * car.soc_target)}
            needs |= {"requestedEnergyTransfer": both_ways, "v2xChargingParameters": powers | targets}
        else:
            battery = {"evEnergyCapacity": round(1000 * capacity_kwh)} | (
                {} if soc is None else {"stateOfCharge": round(100 * soc)}
            )
            limits = {"evMaxCurrent": 125, "evMaxVoltage": 500, "evMaxPower": max_w}
            needs["dcChargingParameters"] = {"energyAmount": max(missing_wh, 0), **battery, **limits}
        return "NotifyEVChargingNeeds", {"evseId": evse, "chargingNeeds": needs}

    def _event(
        self, event: str, reason: str, outlet: Outlet, measurands: tuple[str, ...], now_s: float, extra: Json
    ) -> Call:
        state = "Idle" if event == "Ended" else _charging_state(outlet)
        return "TransactionEvent", {
            "eventType": event,
            "triggerReason": reason,
            "timestamp": stamp(now_s),
            "seqNo": next(self._numbers.setdefault(outlet.transaction, count())),
            "transactionInfo": {"transactionId": outlet.transaction, "chargingState": state},
            "meterValue": self._values(outlet, measurands, now_s),
            **extra,
        }

    def _values(self, outlet: Outlet, measurands: tuple[str, ...], now_s: float) -> list[Json]:
        model, power_w = outlet.model, 1000 * outlet.power_kw
        rows: list[tuple[str, float, str, str | None]] = [
            ("Energy.Active.Import.Register", 1000 * outlet.import_kwh, "Wh", None),
            ("Energy.Active.Export.Register", 1000 * outlet.export_kwh, "Wh", None),
            ("Power.Active.Import", max(power_w, 0.0), "W", None),
            ("Power.Active.Export", max(-power_w, 0.0), "W", None),
        ]
        if outlet.is_ac:
            currents_a = [power_w / model.voltage_v / outlet.phases * (line < outlet.phases) for line in range(3)]
            rows += [("Current.Import", amps, "A", f"L{line + 1}") for line, amps in enumerate(currents_a)]
            rows.append(("Voltage", model.voltage_v, "V", "L1-N"))
        elif (soc := outlet.told_soc) is not None:
            rows.append(("SoC", int(100 * soc + 1e-6), "Percent", None))
        values = [
            {"measurand": name, **({"phase": phase} if phase else {})}
            | ({"value": f"{value:.1f}", "unit": unit} if self._is_16 else {"value": round(value, 1)})
            | ({} if self._is_16 else {"unitOfMeasure": {"unit": unit}})
            for name, value, unit, phase in rows
            if name in measurands or name == MEASURANDS[0]
        ]
        return [{"timestamp": stamp(now_s), "sampledValue": values}]


def _charging_state(outlet: Outlet) -> str:
    return "Charging" if abs(outlet.power_kw) > 0.1 else "SuspendedEVSE"
