"""What the versions of OCPP have in common: how what a charger says reaches its connectors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp import Version, samples
from gridflock.hardware.ocpp.frames import stamp
from gridflock.hardware.ocpp.skew import Skew
from gridflock.scenario.hardware import MAX_CONNECTORS

OLDEST_S = 30.0
"""A reading that was taken longer ago than this is history."""
_DEVICE_KEYS = (
    "chargePointVendor", "chargePointModel", "chargePointSerialNumber", "chargeBoxSerialNumber",
    "vendorName", "model", "serialNumber",
)  # fmt: skip

REMOTE_TAG = "GRIDFLOCK"
REMOTE_START_AFTER_S = 2.0
"""A charger that starts by itself gets this long to do so."""

Setting = Literal[
    "units", "periods", "levels", "measurands", "interval",
    "dynamic", "dynamic feature", "v2x available", "v2x enabled", "v2x modes",
]  # fmt: skip
Request = tuple[str, Json]
"""An action and its payload."""


class Readings(NamedTuple):
    fresh: list[ChargerSample]
    backlog: list[tuple[float, ChargerSample]]
    """With when each was taken."""


@dataclass
class Errand:
    """A call that a connector needs, which is repeated a few times until it is accepted."""

    request: Request
    due_s: float
    tries: int = 0


class Dialect(ABC):
    """One connection's worth of one version. It touches no socket."""

    NOTICES: frozenset[str]
    """Actions that are acknowledged and otherwise of no interest."""

    def __init__(self, version: Version, charger: Charger) -> None:
        self.version, self.charger = version, charger
        self.skew = Skew()
        self.booted = False
        """Set by a boot, for the session to start over."""
        self.in_doubt = False
        """Set when the state of the connectors should be asked for."""
        self.has_strays = False
        """It has told of a transaction that could not be placed."""
        self.errands: dict[tuple[Connector, str], Errand] = {}
        self._faults: dict[int, str | None] = {}
        self._handlers: dict[str, Callable[[Json], Json]] = {
            "BootNotification": self._boot,
            "Heartbeat": lambda _: {"currentTime": stamp(self.now_s)},
            "DataTransfer": lambda _: {"status": "UnknownVendorId"},
            **self.handlers(),
        }

    def handle(self, action: str, payload: Json) -> Json | None:
        if (handler := self._handlers.get(action)) is None:
            return {} if action in self.NOTICES else None
        answer = handler(payload)
        if action in ("StartTransaction", "StopTransaction", "TransactionEvent"):
            self.charger.site.save()  # once it has its answer, the charger never says it again
        self.charger.wake()
        return answer

    @abstractmethod
    def handlers(self) -> Mapping[str, Callable[[Json], Json]]:
        """By action."""

    @abstractmethod
    def get(self, setting: Setting, evse: int) -> Request | None:
        """One at a time, as some chargers refuse more. None if this version has no such setting."""

    @abstractmethod
    def got(self, setting: Setting, answer: Json) -> str | None:
        """The value in the answer to `get`. None is not the same as empty: it was not read."""

    @abstractmethod
    def set(self, setting: Setting, value: str) -> Request: ...

    @abstractmethod
    def was_set(self, answer: Json) -> bool: ...

    @abstractmethod
    def clear(self, name: int) -> Request: ...

    @abstractmethod
    def clear_all(self, purpose: str, evse: int | None = None, level: int | None = None) -> Request: ...

    @abstractmethod
    def composite(self, connector: Connector, unit: str) -> Request: ...

    @abstractmethod
    def status_triggers(self, connector: Connector) -> list[Request]: ...

    @abstractmethod
    def power_trigger(self, connector: Connector) -> Request: ...

    def trigger_failed(self, connector: Connector) -> None:  # noqa: B027
        """No reading will follow the last `power_trigger`."""

    @abstractmethod
    def remote_start(self, connector: Connector, tag: str) -> Request: ...

    def waits_for_start(self, connector: Connector, waits: bool) -> None:
        if waits and (tag := self._remote_tag):
            errand = Errand(self.remote_start(connector, tag), self.now_s + REMOTE_START_AFTER_S)
            self.errands.setdefault((connector, "start"), errand)
        else:
            self.errands.pop((connector, "start"), None)

    @property
    def _remote_tag(self) -> str | None:
        tag = self.charger.config.remote_start
        return REMOTE_TAG if tag is True else tag or None

    @property
    def now_s(self) -> float:
        return self.charger.site.now_s()

    def connector(self, number: object) -> Connector | None:
        found = lenient.whole(number, 1, MAX_CONNECTORS)
        return None if found is None else self.charger.connector(found)

    def in_transaction(self, transaction: str) -> Connector | None:
        return next((c for c in self.charger.connectors if c.visit and c.visit.transaction == transaction), None)

    def allows(self, id_tag: str) -> bool:
        allowed = self.charger.site.scenario.gateway.id_tags
        if allowed is None or self.charger.config.upstream or id_tag == self._remote_tag:
            return True
        return id_tag.casefold() in map(str.casefold, allowed)

    def is_fresh(self, stamp_s: float | None) -> bool:
        return self.skew.is_fresh(stamp_s, self.now_s, OLDEST_S)

    def set_fault(self, number: int, fault: str | None) -> None:
        """Number 0 is the whole charger."""
        self._faults[number] = fault
        for connector in self.charger.connectors:
            connector.fault = self._faults.get(connector.number) or self._faults.get(0)

    def readings(self, connector: Connector, meter_values: object, live: bool = True) -> Readings:
        """Oldest first. What is not `live` was queued while the link was down."""
        found = Readings([], [])
        for stamp_s, sample in sorted(self._read(connector, meter_values), key=lambda moment: moment[0] or 0.0):
            if live and self.is_fresh(stamp_s):
                found.fresh.append(sample)
            else:
                found.backlog.append((min(stamp_s or self.now_s, self.now_s), sample))
        return found

    def take(self, connector: Connector, readings: Readings, of_the_visit: bool) -> None:
        """A backlog steers nothing, but its registers count if it is of the visit's own transaction."""
        for taken_s, sample in readings.backlog if of_the_visit else ():
            assert connector.visit is not None
            connector.visit.recall(sample, taken_s, connector.config.max_kw)
        for sample in readings.fresh:
            connector.measure(sample, self.now_s)

    def last_registers(self, connector: Connector, meter_values: object) -> ChargerSample:
        """What closes a visit's account, however old it is."""
        last = ChargerSample()
        for _, sample in sorted(self._read(connector, meter_values), key=lambda moment: moment[0] or 0.0):
            told = {key: getattr(sample, key) for key in ("import_kwh", "export_kwh", "soc")}
            last = replace(last, **{key: value for key, value in told.items() if value is not None})
        return last

    def _read(self, connector: Connector, meter_values: object) -> list[tuple[float | None, ChargerSample]]:
        supply = connector.supply
        return list(samples.read(meter_values, supply.is_ac, supply.phases, connector.config.voltage_v))

    def _boot(self, payload: Json) -> Json:
        """Its name and password let it in, so nothing in the payload can be wrong."""
        said = payload | lenient.table(payload.get("chargingStation"))
        device = " ".join(filter(None, (lenient.text(said.get(key)) for key in _DEVICE_KEYS)))
        self.charger.identify(device, lenient.text(said.get("firmwareVersion")))
        self.booted, self.skew = True, Skew()
        heartbeat_s = self.charger.site.scenario.gateway.heartbeat_s
        return {"status": "Accepted", "currentTime": stamp(self.now_s), "interval": heartbeat_s}
