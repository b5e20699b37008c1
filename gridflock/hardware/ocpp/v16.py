"""OCPP 1.6J."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import DRAWING_KW, Connector
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.dialect import Dialect, Request, Setting

log = logging.getLogger(__name__)

_KEYS: dict[Setting, str] = {
    "units": "ChargingScheduleAllowedChargingRateUnit",
    "periods": "ChargingScheduleMaxPeriods",
    "levels": "ChargeProfileMaxStackLevel",
    "measurands": "MeterValuesSampledData",
    "interval": "MeterValueSampleInterval",
}
_IDS_FROM_S = 1_700_000_000
"""Transaction ids count seconds from here, so they stay unique even if the gateway's state is lost."""


class V16(Dialect):
    NOTICES = frozenset(
        f"{what}Notification"
        for what in ("DiagnosticsStatus", "FirmwareStatus", "LogStatus", "SecurityEvent", "SignedFirmwareStatus")
    )

    def __init__(self, version: Version, charger: Charger) -> None:
        super().__init__(version, charger)
        self._seen_busy: set[int] = set()

    def handlers(self) -> Mapping[str, Callable[[Json], Json]]:
        return {
            "Authorize": self._authorize,
            "StatusNotification": self._status,
            "StartTransaction": self._start,
            "StopTransaction": self._stop,
            "MeterValues": self._meter_values,
        }

    def get(self, setting: Setting, evse: int) -> Request | None:
        return ("GetConfiguration", {"key": [_KEYS[setting]]}) if setting in _KEYS else None

    def got(self, setting: Setting, answer: Json) -> str | None:
        for entry in lenient.tables(answer.get("configurationKey")):
            if lenient.text(entry.get("key")).lower() == _KEYS[setting].lower() and entry.get("value") is not None:
                return lenient.text(entry["value"], 1000)
        return None

    def set(self, setting: Setting, value: str) -> Request:
        return "ChangeConfiguration", {"key": _KEYS[setting], "value": value}

    def was_set(self, answer: Json) -> bool:
        return answer.get("status") in ("Accepted", "RebootRequired")

    def clear(self, name: int) -> Request:
        return "ClearChargingProfile", {"id": name}

    def clear_all(self, purpose: str, evse: int | None = None, level: int | None = None) -> Request:
        criteria = {"chargingProfilePurpose": purpose, "connectorId": evse, "stackLevel": level}
        return "ClearChargingProfile", {key: value for key, value in criteria.items() if value is not None}

    def composite(self, connector: Connector, unit: str) -> Request:
        return "GetCompositeSchedule", {"connectorId": connector.number, "duration": 60, "chargingRateUnit": unit}

    def status_triggers(self, connector: Connector) -> list[Request]:
        return [("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": connector.number})]

    def power_trigger(self, connector: Connector) -> Request:
        return "TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": connector.number}

    def remote_start(self, connector: Connector, tag: str) -> Request:
        return "RemoteStartTransaction", {"connectorId": connector.number, "idTag": tag}

    def _authorize(self, payload: Json) -> Json:
        return {"idTagInfo": {"status": "Accepted" if self.allows(lenient.text(payload.get("idTag"))) else "Invalid"}}

    def _status(self, payload: Json) -> Json:
        status, code = lenient.text(payload.get("status")).lower(), lenient.text(payload.get("errorCode"))
        fault = {"faulted": f"it reports a fault: {code or 'unknown'}", "unavailable": "it is unavailable"}.get(status)
        if (connector := self.connector(payload.get("connectorId"))) is None:
            if lenient.whole(payload.get("connectorId"), 0, 0) == 0:
                self.set_fault(0, fault)
            return {}
        self.set_fault(connector.number, fault)
        self.waits_for_start(connector, status == "preparing")
        if status.startswith(("charging", "suspended")):
            self._seen_busy.add(connector.number)
        if status in ("available", "finishing"):
            # After a lost link, the end of the transaction may still be in its queue, with the last reading.
            may_come = connector.visit and connector.visit.transaction and connector.number not in self._seen_busy
            connector.vacant(self.now_s + (connector.config.quiet_s if may_come else 0))
        elif status == "charging":
            connector.plug(self.now_s)
            connector.resumed = True
        elif status in ("suspendedev", "suspendedevse") and (connector.visit or not connector.ended_transaction):
            connector.plug(self.now_s)  # after a stop, some chargers say this of a car that is merely still there
        return {}

    def _start(self, payload: Json) -> Json:
        answer = self._authorize(payload)
        held = (c.visit.transaction if c.visit else c.ended_transaction for c in self.charger.connectors)
        transaction = max([int(self.now_s) - _IDS_FROM_S, *((_plausible(name) or 0) + 1 for name in held)])
        # A relay hands in the id that the back end has given.
        transaction = _plausible(payload.get("transactionId") if self.charger.config.upstream else transaction) or 1
        connector = self.connector(payload.get("connectorId"))
        if connector is not None and answer["idTagInfo"]["status"] == "Accepted":
            start = f"{lenient.text(payload.get('timestamp'))} {lenient.number(payload.get('meterStart'))}"
            if connector.visit is not None and connector.visit.start == start:  # our answer was lost
                return {"transactionId": _plausible(connector.visit.transaction) or transaction, **answer}
            visit = connector.plug(self.now_s, str(transaction), lenient.text(payload.get("idTag")))
            visit.start = start
            # It may have begun long ago, while the link was down.
            began_s = min(lenient.unix_s(payload.get("timestamp")) or self.now_s, self.now_s)
            visit.recall(ChargerSample(import_kwh=_kwh(payload.get("meterStart"))), began_s, connector.config.max_kw)
            self.waits_for_start(connector, False)
        return {"transactionId": transaction, **answer}

    def _stop(self, payload: Json) -> Json:
        connector = self.in_transaction(str(_plausible(payload.get("transactionId"))))
        if connector is None:
            # It would repeat the message for ever after an error. Its connectors' states will tell who has left.
            log.info(
                "%s stopped the unknown transaction %s", self.charger.name, lenient.text(payload.get("transactionId"))
            )
            self.in_doubt = True
            self._seen_busy.update(self.charger.writers)
        else:
            last = self.last_registers(connector, payload.get("transactionData"))
            connector.unplug(self.now_s, replace(last, import_kwh=_kwh(payload.get("meterStop"))))
        return {"idTagInfo": {"status": "Accepted"}} if "idTag" in payload else {}

    def _meter_values(self, payload: Json) -> Json:
        if (connector := self.connector(payload.get("connectorId"))) is None:
            return {}
        entries = lenient.tables(payload.get("meterValue"))
        values = (value for entry in entries for value in lenient.tables(entry.get("sampledValue")))
        if any(value.get("context") == "Transaction.End" for value in values):
            return {}
        readings, transaction = self.readings(connector, entries), _plausible(payload.get("transactionId"))
        # After a stop, some chargers go on naming the transaction. Only power shows that it is alive.
        draws = any(abs(sample.power_kw or 0.0) > DRAWING_KW for sample in readings.fresh)
        has_ended = str(transaction) == connector.ended_transaction and not (draws and connector.lost)
        if readings.fresh and transaction is not None and not has_ended:
            if connector.visit is None or connector.visit.transaction is None:
                connector.plug(self.now_s, str(transaction))
            elif connector.visit.transaction != str(transaction):
                connector.visit.transaction = str(transaction)  # a profile must name the id that the charger uses
        of_the_visit = self.in_transaction(str(transaction)) is connector
        if of_the_visit and (draws or readings.backlog):
            connector.linger(self.now_s)
        self.take(connector, readings, of_the_visit)
        return {}


def _plausible(transaction: object) -> int | None:
    return lenient.whole(transaction, 1, 2**31 - 1)


def _kwh(wh: object) -> float | None:
    return lenient.scaled(lenient.number(wh, 0, 1e14), 0.001)
