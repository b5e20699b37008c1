"""What an OCPP charger can do: as it says, as it has refused, and as its meter has shown."""

from gridflock.hardware import lenient
from gridflock.hardware.chargers.charger import Charger
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.ocpp import Version
from gridflock.hardware.ocpp.dialect import Setting
from gridflock.hardware.ocpp.profiles import Form, Unit

USUAL_LEVELS, MOST_LEVELS = 16, 64
_WAYS: dict[Form, str] = {
    "curve": "a second period after a frequency curve",
    "dynamic": "a dynamic profile's watchdog",
    "signed": "a second period after a signed one",
    "two periods": "a second period",
    "one period": "a schedule's duration",
}
_UNITS: dict[Unit, set[str]] = {"A": {"a", "current"}, "W": {"w", "power"}}


class Abilities:
    """For one connection or boot. Only what the meter has shown outlasts that."""

    def __init__(self, charger: Charger, version: Version) -> None:
        self._charger, self._version = charger, version
        self.said: dict[tuple[Setting, int], str | None] = {}
        """By setting and EVSE, each one that has been answered. None is no value."""
        self.refused: set[Form] = set()
        self.taken_unit: Unit | None = None

    def units(self, is_ac: bool) -> list[Unit]:
        """Amps first for AC, as some chargers accept watts and ignore them."""
        if unit := self._charger.config.unit or self.taken_unit:
            return [unit]
        order: list[Unit] = ["A", "W"] if is_ac else ["W", "A"]
        return [unit for unit in order if _UNITS[unit] & self._words("units")] or order

    def forms(self, connector: Connector) -> list[Form]:
        """Those that are left for its car, the best first."""
        signed = self._left("dynamic", "signed") if self._version == "2.1" and connector.two_way else []
        return self._curve(connector) + (signed or self._left("two periods", "one period"))

    def _curve(self, connector: Connector) -> list[Form]:
        """A curve carries no limit, so a charger that drops one draws its rating. It is tried only where that fits."""
        charger, modes, units = self._charger, self._words("v2x modes", connector.number), self._words("units")
        is_offered = "localfrequency" in modes if modes else connector.two_way
        takes_watts = charger.config.unit != "A" and (not units or bool(units & _UNITS["W"]))
        if not (self._version == "2.1" and charger.may_get_curves and is_offered and takes_watts):
            return []
        is_harmless = connector.allowed_for_good_kw >= charger.config.max_kw - 0.001
        is_sure = charger.config.follows_curves or charger.memory.works(self.way("curve"))
        return self._left("curve") if is_harmless or is_sure else []

    def way(self, form: Form) -> str:
        is_relative = self._charger.config.profile_kind == "relative" and form != "dynamic"
        return f"{_WAYS[form]} ({'relative, ' * is_relative}OCPP {self._version})"

    def can_discharge(self, connector: Connector) -> bool:
        """What a charger leaves unsaid is tried."""
        if self._version != "2.1":
            return self._charger.config.negative_limit
        modes = self._words("v2x modes", connector.number)
        is_off = "false" in self._words("v2x available", connector.number) | self._words(
            "v2x enabled", connector.number
        )
        return not is_off and (not modes or "centralsetpoint" in modes) and bool(self._left("dynamic", "signed"))

    def level_of(self, connector: Connector) -> int:
        """Of its default. Some 1.6 firmware keeps only one default for each level, whichever connector that is for."""
        top = lenient.whole(self.said.get(("levels", 0)), 0, 2**31 - 1) or 0
        return connector.number - 1 if self._version == "1.6" and connector.number <= top else 0

    @property
    def other_levels(self) -> list[int]:
        """The stack levels above 0 on which another controller is likely to have left a profile."""
        top = lenient.whole(self.said.get(("levels", 0)), 0, 2**31 - 1)
        top = USUAL_LEVELS if top is None else top
        return sorted({*range(1, min(top, MOST_LEVELS) + 1), top - 1, top} - {-1, 0}, reverse=True)

    def _left(self, *forms: Form) -> list[Form]:
        denied = set(self.refused)
        if self._words("periods") == {"1"}:
            denied |= {"two periods", "signed", "curve"}
        if self._words("dynamic") | self._words("dynamic feature") == {"false"}:
            denied.add("dynamic")
        return [
            form for form in forms if form not in denied and self._charger.memory.works(self.way(form)) is not False
        ]

    def _words(self, setting: Setting, evse: int = 0) -> set[str]:
        return {word.strip().lower() for word in (self.said.get((setting, evse)) or "").split(",")} - {""}
