"""Keeps a back end's charging profiles from outranking the gateway's.

On the charger, a profile for a transaction or a default would take the place of ours, and could raise the power.
So the gateway keeps those itself, and holds its own beneath them. A station's maximum can only lower, and passes.
"""

from gridflock.hardware import lenient
from gridflock.hardware.chargers.memory import Ceiling
from gridflock.hardware.lenient import Json
from gridflock.hardware.ocpp.dialect import Dialect
from gridflock.hardware.ocpp.profiles import FIRST_ID
from gridflock.scenario.hardware import MAX_CONNECTORS

MOST_PROFILES, MOST_PERIODS = 64, 1024
_KEPT = ("TxProfile", "TxDefaultProfile")
_REPEAT_S = {"Daily": 86_400, "Weekly": 7 * 86_400}
_LARGEST = 2**31 - 1

Sifted = tuple[Json | None, str | None]
"""What goes on to the charger, if anything, and the status with which the gateway answers, if it does."""


class BackEndProfiles:
    def __init__(self, dialect: Dialect) -> None:
        self._dialect, self._charger = dialect, dialect.charger
        self._is_16 = dialect.version == "1.6"
        self._maximum = "ChargePointMaxProfile" if self._is_16 else "ChargingStationMaxProfile"
        self._evse_key = "connectorId" if self._is_16 else "evseId"

    def sift(self, action: str, payload: Json) -> Sifted:
        if self._charger.site.scenario.gateway.dry_run:
            return payload, None
        if action == "SetChargingProfile":
            profile = lenient.table(payload.get("csChargingProfiles" if self._is_16 else "chargingProfile"))
            if profile.get("chargingProfilePurpose") == self._maximum and not _is_ours(self._id_of(profile)):
                return payload, None
            return None, "Accepted" if self._keep(profile, payload.get(self._evse_key), False) else "Rejected"
        if action == "ClearChargingProfile":
            return self._clear(payload)
        if action == "UpdateDynamicSchedule" and _is_ours(lenient.whole(payload.get("chargingProfileId"), 0, _LARGEST)):
            return None, "Rejected"
        if action in ("RemoteStartTransaction", "RequestStartTransaction") and "chargingProfile" in payload:
            if not self._keep(lenient.table(payload["chargingProfile"]), payload.get(self._evse_key, 0), True):
                return None, "Rejected"
            return {key: value for key, value in payload.items() if key != "chargingProfile"}, None
        return payload, None

    def _keep(self, profile: Json, evse: object, is_starting: bool) -> bool:
        try:
            new = self._read(profile, lenient.whole(evse, 0, MAX_CONNECTORS), is_starting)
        except ValueError:
            return False
        place = new.connector, new.level, new.visits is None
        kept = [c for c in self._live() if c.id != new.id and (c.connector, c.level, c.visits is None) != place]
        if len(kept) < MOST_PROFILES:
            self._store([*kept, new])
        return len(kept) < MOST_PROFILES

    def _clear(self, payload: Json) -> Sifted:
        criteria = payload if self._is_16 else lenient.table(payload.get("chargingProfileCriteria"))
        name, purpose = (
            payload.get("id" if self._is_16 else "chargingProfileId"),
            criteria.get("chargingProfilePurpose"),
        )
        name = None if name is None else lenient.whole(name, -_LARGEST, _LARGEST)

        def is_meant(ceiling: Ceiling) -> bool:
            wanted = criteria.get(self._evse_key), criteria.get("stackLevel"), purpose
            found = ceiling.connector, ceiling.level, _KEPT[ceiling.visits is None]
            return (
                ceiling.id == name
                if name is not None
                else all(a in (None, b) for a, b in zip(wanted, found, strict=True))
            )

        before = self._live()
        self._store(kept := [ceiling for ceiling in before if not is_meant(ceiling)])
        status = "Accepted" if len(kept) < len(before) else "Unknown"
        if name is not None:
            return None if _is_ours(name) or status == "Accepted" else self._dialect.clear(name)[1], status
        if purpose not in (None, self._maximum) or criteria.get(self._evse_key):
            return None, status
        level = lenient.whole(criteria.get("stackLevel"), 0, _LARGEST)
        return self._dialect.clear_all(self._maximum, None, level)[1], status

    def _live(self) -> list[Ceiling]:
        """Without those of visits that have ended."""
        due = {c.number: c.visits + (c.visit is None) for c in self._charger.connectors}
        kept = self._charger.memory.ceilings
        return [c for c in kept if c.visits is None or any(due.get(evse) == n for evse, n in c.visits.items())]

    def _store(self, ceilings: list[Ceiling]) -> None:
        self._charger.memory.ceilings = ceilings
        self._charger.site.save()
        self._charger.wake()

    def _id_of(self, profile: Json) -> int | None:
        return lenient.whole(profile.get("chargingProfileId" if self._is_16 else "id"), -_LARGEST, _LARGEST)

    def _read(self, profile: Json, evse: int | None, is_starting: bool) -> Ceiling:
        """Raises ValueError."""
        purpose, kind = profile.get("chargingProfilePurpose"), profile.get("chargingProfileKind")
        schedule = next(iter(lenient.tables(profile.get("chargingSchedule"))), {})
        periods = lenient.tables(schedule.get("chargingSchedulePeriod"))
        places = [c for c in self._charger.connectors if evse in (0, c.number)]
        if purpose not in _KEPT or kind not in ("Absolute", "Relative", "Recurring") or not places:
            raise ValueError("it is not a limit for a transaction")
        if len(periods) > MOST_PERIODS or any(p.get("operationMode") not in (None, "ChargingOnly") for p in periods):
            raise ValueError("it is too long, or holds set-points")
        visits = None
        if purpose == "TxProfile":
            # One that comes with an order to start is for the car that is waiting, or else for the next.
            visits = {c.number: c.visits + (c.visit is None) for c in places if evse or c.visit is None}
            if not is_starting and not (evse and places[0].visit):
                raise ValueError("there is no transaction")
        from_s, to_s = (lenient.unix_s(profile.get(key)) for key in ("validFrom", "validTo"))
        return Ceiling.model_validate({
            "id": self._id_of(profile),
            "connector": evse,
            "level": lenient.whole(profile.get("stackLevel"), 0, _LARGEST),
            "visits": visits,
            "received_s": self._dialect.now_s,
            "start_s": None if kind == "Relative" else lenient.unix_s(schedule.get("startSchedule")),
            "repeat_s": _REPEAT_S.get(lenient.text(profile.get("recurrencyKind"))) if kind == "Recurring" else None,
            "duration_s": lenient.number(schedule.get("duration")),
            "valid_s": (from_s or 0.0, to_s or 1e11),
            "periods": sorted(self._period(period, schedule.get("chargingRateUnit")) for period in periods),
        })  # fmt: skip

    def _period(self, period: Json, unit: object) -> tuple[float, float]:
        config = self._charger.config
        start_s, limit = (lenient.number(period.get(key), 0, 1e9) for key in ("startPeriod", "limit"))
        if start_s is None or limit is None or unit not in ("A", "W"):
            raise ValueError("a period lacks its start, its limit or its unit")
        return start_s, limit * (config.kw_per_a if unit == "A" else 0.001)


def _is_ours(name: int | None) -> bool:
    return name is None or FIRST_ID <= name <= FIRST_ID + 2 * MAX_CONNECTORS + 1
