"""OCPP 2.0.1 and 2.1. An EVSE charges one car at a time, so it is what Gridflock calls a connector."""

from collections.abc import Callable, Mapping
from typing import Literal

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.visit import Needs
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.dialect import Dialect, Request, Setting
from gridflock.scenario.hardware import MAX_CONNECTORS

_VARIABLES: dict[Setting, tuple[str, str]] = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "periods": ("SmartChargingCtrlr", "PeriodsPerSchedule"),
    "dynamic": ("SmartChargingCtrlr", "SupportsDynamicProfiles"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
}
_ONE_WAY = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC"]
_TWO_WAY = ["AC_BPT", "AC_BPT_DER", "DC_BPT", "DC_ACDP_BPT"]
_LONGEST_STAY_S = 366 * 86_400


class V2(Dialect):
    NOTICES = frozenset({
        "ClearedChargingLimit", "FirmwareStatusNotification", "LogStatusNotification", "NotifyChargingLimit",
        "NotifyCustomerInformation", "NotifyDisplayMessages", "NotifyMonitoringReport", "NotifyReport",
        "PublishFirmwareStatusNotification", "ReportChargingProfiles", "ReservationStatusUpdate",
        "SecurityEventNotification",
    })  # fmt: skip

    def __init__(self, version: Version, charger: Charger) -> None:
        super().__init__(version, charger)
        self._plugs: dict[int, dict[int | None, str]] = {}
        self._states: dict[int, str] = {}

    def handlers(self) -> Mapping[str, Callable[[Json], Json]]:
        since_2_1: dict[str, Callable[[Json], Json]] = {
            "PullDynamicScheduleUpdate": lambda _: {"status": "Rejected"},  # a pull must not wind up the watchdog
            **{notice: lambda _: {} for notice in ("NotifyDERAlarm", "NotifyDERStartStop", "NotifyPriorityCharging")},
        }
        return {
            "Authorize": self._authorize,
            "StatusNotification": self._status,
            "NotifyEvent": self._events,
            "TransactionEvent": self._transaction,
            "MeterValues": self._meter_values,
            "NotifyEVChargingNeeds": self._needs,
            "NotifyEVChargingSchedule": lambda _: {"status": "Accepted"},
            **(since_2_1 if self.version == "2.1" else {}),
        }

    def get(self, *settings: Setting) -> Request:
        known = [setting for setting in settings if setting != "dynamic" or self.version == "2.1"]
        return "GetVariables", {"getVariableData": [_variable(setting) for setting in known]}

    def got(self, answer: Json) -> dict[Setting, str]:
        values = {
            lenient.text(lenient.table(result.get("variable")).get("name")).lower(): result.get("attributeValue")
            for result in lenient.tables(answer.get("getVariableResult"))
            if result.get("attributeStatus") == "Accepted"
        }
        texts = {setting: lenient.text(values.get(name.lower()), 1000) for setting, (_, name) in _VARIABLES.items()}
        return {setting: text for setting, text in texts.items() if text}

    def set(self, setting: Setting, value: str) -> Request:
        return "SetVariables", {"setVariableData": [{**_variable(setting), "attributeValue": value}]}

    def was_set(self, answer: Json) -> bool:
        results = lenient.tables(answer.get("setVariableResult"))
        return any(result.get("attributeStatus") in ("Accepted", "RebootRequired") for result in results)

    def clear(self, what: int | str) -> Request:
        if isinstance(what, int):
            return "ClearChargingProfile", {"chargingProfileId": what}
        return "ClearChargingProfile", {"chargingProfileCriteria": {"chargingProfilePurpose": what}}

    def composite(self, connector: Connector, unit: str) -> Request:
        return "GetCompositeSchedule", {"evseId": connector.number, "duration": 60, "chargingRateUnit": unit}

    def trigger(self, what: Literal["status", "power"], connector: Connector) -> Request:
        if what == "power":
            return "TriggerMessage", {"requestedMessage": "TransactionEvent", "evse": {"id": connector.number}}
        evse = {"id": connector.number, "connectorId": 1}
        return "TriggerMessage", {"requestedMessage": "StatusNotification", "evse": evse}

    def _authorize(self, payload: Json) -> Json:
        allowed = self.allows(_token(payload))
        answer: Json = {"idTokenInfo": {"status": "Accepted" if allowed else "Invalid"}}
        if allowed and self.version == "2.1":
            answer["allowedEnergyTransfer"] = _ONE_WAY + ([] if self.charger.config.two_way is False else _TWO_WAY)
        return answer

    def _status(self, payload: Json) -> Json:
        self._note_plug(payload.get("evseId"), payload.get("connectorId"), payload.get("connectorStatus"))
        return {}

    def _events(self, payload: Json) -> Json:
        """How 2.1 prefers to tell a status."""
        for event in lenient.tables(payload.get("eventData")):
            component = lenient.table(event.get("component"))
            evse, variable = lenient.table(component.get("evse")), lenient.table(event.get("variable"))
            if variable.get("name") == "AvailabilityState":
                if component.get("name") == "Connector":
                    self._note_plug(evse.get("id"), evse.get("connectorId"), event.get("actualValue"))
                elif component.get("name") == "ChargingStation":
                    self._note_plug(0, 0, event.get("actualValue"))
        return {}

    def _note_plug(self, evse: object, plug: object, status: object) -> None:
        """An EVSE may have several plugs, of which the idle ones say nothing about the car at another."""
        if (number := lenient.whole(evse, 0, MAX_CONNECTORS)) is None:
            return
        plugs = self._plugs.setdefault(number, {})
        was_occupied = "occupied" in plugs.values()
        plugs[lenient.whole(plug, 0, MAX_CONNECTORS)] = lenient.text(status).lower()
        state = next((s for s in ("occupied", "faulted", "available", "unavailable") if s in plugs.values()), None)
        connector = self.connector(number)
        self.set_fault(number, {"faulted": "it reports a fault", "unavailable": "it is unavailable"}.get(state or ""))
        if connector is not None and state == "available":
            connector.vacant(self.now_s)
        elif connector is not None and state == "occupied":
            connector.occupied()
            self.in_doubt = self.in_doubt or not (connector.visit or was_occupied)

    def _transaction(self, payload: Json) -> Json:
        info, event, token = lenient.table(payload.get("transactionInfo")), payload.get("eventType"), _token(payload)
        answer = {"idTokenInfo": self._authorize(payload)["idTokenInfo"]} if "idToken" in payload else {}
        transaction = lenient.text(info.get("transactionId"), 36)
        connector = self.in_transaction(transaction)
        if event == "Ended":
            self.in_doubt = self.in_doubt or connector is None
            if connector is not None:
                connector.unplug(self.now_s, self.last_registers(connector, payload.get("meterValue")))
            return answer
        live = payload.get("offline") is not True
        if connector is None:
            # The EVSE is named only in a transaction's first events.
            only = 1 if len(self.charger.connectors) == 1 and event != "Started" else None
            connector = self.connector(lenient.table(payload.get("evse")).get("id", only))
            current = event == "Started" or (live and self.is_fresh(lenient.unix_s(payload.get("timestamp"))))
            if connector is None or not current or transaction in ("", connector.ended_transaction):
                return answer
            connector.plug(self.now_s, transaction)
            self.charger.site.save()
        if connector.visit is not None and token:
            connector.visit.label = token
        if (state := lenient.text(info.get("chargingState"))) and state != self._states.get(connector.number):
            self._states[connector.number], connector.resumed = state, state == "Charging"
        for sample in self.fresh_samples(connector, payload.get("meterValue")) if live else ():
            connector.measure(sample, self.now_s)
        return answer

    def _meter_values(self, payload: Json) -> Json:
        if (connector := self.connector(payload.get("evseId"))) is not None:
            for sample in self.fresh_samples(connector, payload.get("meterValue")):
                connector.measure(sample, self.now_s)
        return {}

    def _needs(self, payload: Json) -> Json:
        connector = self.connector(payload.get("evseId"))
        if connector is not None:
            connector.hear_car(*self._read_needs(lenient.table(payload.get("chargingNeeds")), connector))
        if connector is None or self.charger.site.scenario.gateway.dry_run:
            return {"status": "NoChargingProfile" if connector and self.version == "2.1" else "Rejected"}
        self.charger.writers[connector.number].repeat()  # "Accepted" promises a profile
        return {"status": "Accepted"}

    def _read_needs(self, needs: Json, connector: Connector) -> tuple[Needs, float | None]:
        ac, dc, v2x = (lenient.table(needs.get(f"{kind}ChargingParameters")) for kind in ("ac", "dc", "v2x"))
        mode, efficiency = lenient.text(needs.get("requestedEnergyTransfer")), connector.defaults.efficiency

        def first(*values: object, low: float = 0, high: float = 1e7, scale: float = 0.001) -> float | None:
            numbers = (lenient.number(value, low, high) for value in values)
            return lenient.scaled(next((number for number in numbers if number is not None), None), scale)

        departure_s = lenient.unix_s(needs.get("departureTime"))
        if departure_s is not None and abs(departure_s - self.now_s) > _LONGEST_STAY_S:
            departure_s = None
        energies = (v2x.get("evTargetEnergyRequest"), dc.get("energyAmount"), ac.get("energyAmount"))
        per_amp_w = 1000 * connector.supply.kw_per_a
        said = Needs(
            departure_s=departure_s and departure_s - self.skew.shift_s,
            energy_kwh=first(*energies, low=-1e7, scale=0.001 / efficiency),
            floor_kwh=first(v2x.get("evMinV2XEnergyRequest"), low=-1e7, scale=0.001 / efficiency),
            soc_target=first(v2x.get("targetSoC"), low=1, high=100, scale=0.01),
            capacity_kwh=first(dc.get("evEnergyCapacity"), low=100),
            max_kw=first(
                v2x.get("maxChargePower"),
                dc.get("evMaxPower"),
                lenient.scaled(lenient.number(ac.get("evMaxCurrent")), per_amp_w),
                low=100,
            ),
            discharge_kw=first(v2x.get("maxDischargePower")),
            two_way=mode in _TWO_WAY if mode else None,
            dc=mode.startswith("DC") if mode else None,
        )
        return said, first(dc.get("stateOfCharge"), high=100, scale=0.01)


def _variable(setting: Setting) -> Json:
    component, variable = _VARIABLES[setting]
    return {"component": {"name": component}, "variable": {"name": variable}}


def _token(payload: Json) -> str:
    return lenient.text(lenient.table(payload.get("idToken")).get("idToken"))
