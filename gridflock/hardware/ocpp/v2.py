"""OCPP 2.0.1 and 2.1. An EVSE charges one car at a time, so it is what Gridflock calls a connector."""

from collections.abc import Callable, Mapping

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.dialect import Dialect, Errand, Request, Setting
from gridflock.hardware.ocpp.needs import ONE_WAY, TWO_WAY, could_discharge, read_needs
from gridflock.scenario.hardware import MAX_CONNECTORS

_VARIABLES: dict[Setting, tuple[str, str]] = {
    "units": ("SmartChargingCtrlr", "RateUnit"),
    "periods": ("SmartChargingCtrlr", "PeriodsPerSchedule"),
    "levels": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "interval": ("SampledDataCtrlr", "TxUpdatedInterval"),
}
_SINCE_2_1: dict[Setting, tuple[str, str]] = {
    "dynamic": ("SmartChargingCtrlr", "SupportsDynamicProfiles"),
    "dynamic feature": ("SmartChargingCtrlr", "SupportsFeature[DynamicProfiles]"),
    "v2x available": ("V2XChargingCtrlr", "Available"),
    "v2x enabled": ("V2XChargingCtrlr", "Enabled"),
    "v2x modes": ("V2XChargingCtrlr", "SupportedOperationModes"),
}
TRIGGERED_WITHIN_S = 10.0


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
        self._triggered: dict[Connector, float] = {}
        self._granted: dict[Connector, str] = {}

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

    def get(self, setting: Setting, evse: int) -> Request | None:
        is_known = setting in _VARIABLES or self.version == "2.1"
        return ("GetVariables", {"getVariableData": [_variable(setting, evse)]}) if is_known else None

    def got(self, setting: Setting, answer: Json) -> str | None:
        for result in lenient.tables(answer.get("getVariableResult")):
            name = lenient.text(lenient.table(result.get("variable")).get("name"))
            is_asked = name.lower() == _variable(setting)["variable"]["name"].lower()
            if is_asked and result.get("attributeStatus") == "Accepted" and result.get("attributeValue") is not None:
                return lenient.text(result["attributeValue"], 1000)
        return None

    def set(self, setting: Setting, value: str) -> Request:
        return "SetVariables", {"setVariableData": [{**_variable(setting), "attributeValue": value}]}

    def was_set(self, answer: Json) -> bool:
        results = lenient.tables(answer.get("setVariableResult"))
        return any(result.get("attributeStatus") in ("Accepted", "RebootRequired") for result in results)

    def clear(self, name: int) -> Request:
        return "ClearChargingProfile", {"chargingProfileId": name}

    def clear_all(self, purpose: str, evse: int | None = None, level: int | None = None) -> Request:
        criteria = {"chargingProfilePurpose": purpose, "evseId": evse, "stackLevel": level}
        given = {key: value for key, value in criteria.items() if value is not None}
        return "ClearChargingProfile", {"chargingProfileCriteria": given}

    def composite(self, connector: Connector, unit: str) -> Request:
        return "GetCompositeSchedule", {"evseId": connector.number, "duration": 60, "chargingRateUnit": unit}

    def status_triggers(self, connector: Connector) -> list[Request]:
        visit = connector.visit
        plugs = {1, *filter(None, self._plugs.get(connector.number, ())), (visit.plug or 2) if visit else 1}
        places = ({"id": connector.number, "connectorId": plug} for plug in sorted(plugs))
        return [("TriggerMessage", {"requestedMessage": "StatusNotification", "evse": place}) for place in places]

    def power_trigger(self, connector: Connector) -> Request:
        self.trigger_failed(connector)
        self._triggered[connector] = self.now_s
        return "TriggerMessage", {"requestedMessage": "TransactionEvent", "evse": {"id": connector.number}}

    def trigger_failed(self, connector: Connector) -> None:
        self._triggered.pop(connector, None)

    def remote_start(self, connector: Connector, tag: str) -> Request:
        token, number = {"idToken": tag, "type": "Central"}, int(self.now_s) % 2**26 * 32 + connector.number
        return "RequestStartTransaction", {"evseId": connector.number, "idToken": token, "remoteStartId": number}

    def _authorize(self, payload: Json) -> Json:
        allowed = self.allows(_token(payload))
        answer: Json = {"idTokenInfo": {"status": "Accepted" if allowed else "Invalid"}}
        if allowed and self.version == "2.1":
            answer["allowedEnergyTransfer"] = ONE_WAY + ([] if self.charger.config.two_way is False else TWO_WAY)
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
        visit = connector.visit if connector else None
        # After a new connection, the first status may be of another plug than the car's.
        is_sure = visit is None or visit.transaction is None or was_occupied or visit.plug in plugs
        if state == "occupied" or is_sure or state == "faulted":
            fault = {"faulted": "it reports a fault", "unavailable": "it is unavailable"}.get(state or "")
            self.set_fault(number, fault)
        if connector is not None and state == "available":
            # Or the end of the transaction may still be in its queue, with the last reading.
            may_go_on = visit is not None and visit.transaction is not None and not was_occupied
            connector.vacant(self.now_s + (connector.config.quiet_s if may_go_on else 0))
            self.waits_for_start(connector, False)
        elif connector is not None and state == "occupied":
            connector.occupied()
            if not (visit or was_occupied):
                self.in_doubt = True
                self.waits_for_start(connector, True)

    def _transaction(self, payload: Json) -> Json:
        info, event, token = lenient.table(payload.get("transactionInfo")), payload.get("eventType"), _token(payload)
        answer = {"idTokenInfo": self._authorize(payload)["idTokenInfo"]} if "idToken" in payload else {}
        transaction, live = lenient.text(info.get("transactionId"), 36), payload.get("offline") is not True
        connector = self.in_transaction(transaction)
        if event == "Ended":
            self.in_doubt = self.in_doubt or connector is None
            if connector is not None:
                self.waits_for_start(connector, False)
                connector.unplug(self.now_s, self.last_registers(connector, payload.get("meterValue")))
            return answer
        if (connector := connector or self._adopt(transaction, payload, live)) is None:
            return answer
        visit, state = connector.visit, lenient.text(info.get("chargingState"))
        assert visit is not None
        visit.label = token or visit.label
        visit.plug = (
            lenient.whole(lenient.table(payload.get("evse")).get("connectorId"), 1, MAX_CONNECTORS) or visit.plug
        )
        if payload.get("triggerReason") == "Trigger":
            self._triggered.pop(connector, None)
        if token or state not in ("", "EVConnected") or event == "Started":
            self.waits_for_start(connector, not token and state == "EVConnected")
        if state and state != self._states.get(connector.number):
            self._states[connector.number], connector.resumed = state, state == "Charging"
        connector.linger(self.now_s)
        self.take(connector, self.readings(connector, payload.get("meterValue"), live), of_the_visit=True)
        return answer

    def _adopt(self, transaction: str, payload: Json, live: bool) -> Connector | None:
        """The connector of a transaction that is new to us, with its visit begun."""
        has_begun = payload.get("eventType") == "Started"
        if not transaction or not (has_begun or (live and self.is_fresh(lenient.unix_s(payload.get("timestamp"))))):
            return None
        connectors = self.charger.connectors
        lost = next((c for c in connectors if c.lost and c.lost.transaction == transaction), None)
        if lost is None and any(transaction == c.ended_transaction for c in connectors):
            return None
        # The EVSE is named only in a transaction's first events.
        connector = self.connector(lenient.table(payload.get("evse")).get("id")) or lost
        if connector is None and not has_begun:
            connector = connectors[0] if len(connectors) == 1 else self._asked(payload)
            if connector is None:
                self.in_doubt = self.has_strays = True
        if connector is not None:
            connector.plug(self.now_s, transaction)
        return connector

    def _asked(self, payload: Json) -> Connector | None:
        """Triggered events come in the order in which they were asked for."""
        if payload.get("triggerReason") != "Trigger":
            return None
        for connector, asked_s in self._triggered.items():
            is_free = connector.visit is None or connector.visit.transaction is None
            if is_free and self.now_s - asked_s < TRIGGERED_WITHIN_S:
                return connector
        return None

    def _meter_values(self, payload: Json) -> Json:
        if (connector := self.connector(payload.get("evseId"))) is not None:
            self.take(connector, self.readings(connector, payload.get("meterValue")), of_the_visit=False)
        return {}

    def _needs(self, payload: Json) -> Json:
        connector, needs = self.connector(payload.get("evseId")), lenient.table(payload.get("chargingNeeds"))
        if connector is not None:
            connector.hear_car(*read_needs(needs, connector, self.now_s, self.skew.shift_s))
            if self.version == "2.1" and could_discharge(needs):
                self._grant_discharge(connector)
        if connector is None or self.charger.site.scenario.gateway.dry_run:
            return {"status": "NoChargingProfile" if connector and self.version == "2.1" else "Rejected"}
        self.charger.writers[connector.number].repeat()  # "Accepted" promises a profile
        return {"status": "Accepted"}

    def _grant_discharge(self, connector: Connector) -> None:
        """A car that began with no authorization was granted nothing. It still says yes or no itself."""
        config, visit = self.charger.config, connector.visit
        is_wanted = config.two_way or not (config.two_way is False or config.upstream)
        if is_wanted and visit and visit.transaction and visit.by_driver.two_way is not False:
            payload = {"transactionId": visit.transaction, "allowedEnergyTransfer": ONE_WAY + TWO_WAY}
            if self._granted.get(connector) != visit.transaction:  # or a car that declines would renegotiate for ever
                self._granted[connector] = visit.transaction
                self.errands[connector, "grant"] = Errand(("NotifyAllowedEnergyTransfer", payload), self.now_s)


def _variable(setting: Setting, evse: int = 0) -> Json:
    component, variable = (_VARIABLES | _SINCE_2_1)[setting]
    name, _, instance = variable.removesuffix("]").partition("[")
    return {
        "component": {"name": component, **({"evse": {"id": evse}} if evse else {})},
        "variable": {"name": name, **({"instance": instance} if instance else {})},
    }


def _token(payload: Json) -> str:
    return lenient.text(lenient.table(payload.get("idToken")).get("idToken"))
