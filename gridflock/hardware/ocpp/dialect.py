"""What the versions of OCPP have in common: how what a charger says reaches its connectors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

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

Setting = Literal["units", "periods", "dynamic", "measurands", "interval"]
Request = tuple[str, Json]
"""An action and its payload."""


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
        self.charger.wake()
        return answer

    @abstractmethod
    def handlers(self) -> Mapping[str, Callable[[Json], Json]]:
        """By action."""

    @abstractmethod
    def get(self, *settings: Setting) -> Request: ...

    @abstractmethod
    def got(self, answer: Json) -> dict[Setting, str]:
        """The settings in the answer to `get`. One without a value is left out."""

    @abstractmethod
    def set(self, setting: Setting, value: str) -> Request: ...

    @abstractmethod
    def was_set(self, answer: Json) -> bool: ...

    @abstractmethod
    def clear(self, what: int | str) -> Request:
        """Removes the profile with an id, or all with a purpose."""

    @abstractmethod
    def composite(self, connector: Connector, unit: str) -> Request: ...

    @abstractmethod
    def trigger(self, what: Literal["status", "power"], connector: Connector) -> Request: ...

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
        return allowed is None or id_tag.casefold() in map(str.casefold, allowed)

    def is_fresh(self, stamp_s: float | None) -> bool:
        return self.skew.is_fresh(stamp_s, self.now_s, OLDEST_S)

    def set_fault(self, number: int, fault: str | None) -> None:
        """Number 0 is the whole charger."""
        self._faults[number] = fault
        for connector in self.charger.connectors:
            connector.fault = self._faults.get(connector.number) or self._faults.get(0)

    def fresh_samples(self, connector: Connector, meter_values: object) -> list[ChargerSample]:
        """Oldest first."""
        moments = sorted(self._read(connector, meter_values), key=lambda moment: moment[0] or 0.0)
        return [sample for stamp_s, sample in moments if self.is_fresh(stamp_s)]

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
        self.charger.identify(" ".join(filter(None, (lenient.text(said.get(key)) for key in _DEVICE_KEYS))))
        self.booted, self.skew = True, Skew()
        heartbeat_s = self.charger.site.scenario.gateway.heartbeat_s
        return {"status": "Accepted", "currentTime": stamp(self.now_s), "interval": heartbeat_s}
