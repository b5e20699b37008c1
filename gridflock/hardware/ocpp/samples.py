"""Meter values of any version, as samples."""

from collections import defaultdict
from collections.abc import Iterator

from gridflock.hardware import lenient
from gridflock.hardware.chargers.sample import ChargerSample
from gridflock.hardware.lenient import Json

CARRYING_A = 1.0
_POWER, _ENERGY = {"": 0.001, "w": 0.001, "kw": 1.0}, {"": 0.001, "wh": 0.001, "kwh": 1.0}
_UNITS: dict[str, dict[str, float]] = {
    "power.active.import": _POWER,
    "power.active.export": _POWER,
    "energy.active.import.register": _ENERGY,
    "energy.active.export.register": _ENERGY,
    "current.import": {"": 1.0, "a": 1.0},
    "voltage": {"": 1.0, "v": 1.0},
    "frequency": {"": 1.0, "hz": 1.0, "hertz": 1.0},
    "soc": {"": 0.01, "percent": 0.01, "%": 0.01},
    "display.presentsoc": {"": 0.01, "percent": 0.01, "%": 0.01},
}
_LOCATIONS = ("outlet", "cable", "body", "inlet", "ev")
"""In the order of preference. What 2.1 calls upstream is not this connector."""
_LINES = ("l1", "l2", "l3")

_Phases = dict[str, float | None]
"""By phase, with "" for the total."""


def read(meter_values: object, ac: bool, phases: int, voltage_v: float) -> Iterator[tuple[float | None, ChargerSample]]:
    """Each moment's stamp and sample. `phases` and `voltage_v` turn a current into a power, if there is none."""
    moments: dict[float | None, list[Json]] = defaultdict(list)
    for entry in lenient.tables(meter_values):
        moments[lenient.unix_s(entry.get("timestamp"))] += lenient.tables(entry.get("sampledValue"))
    for stamp_s, values in moments.items():
        yield stamp_s, _sample(_collect(values), ac, phases, voltage_v)


def _collect(values: list[Json]) -> dict[str, _Phases]:
    found: dict[str, dict[str, _Phases]] = defaultdict(lambda: defaultdict(dict))
    for value in values:
        measurand = lenient.text(value.get("measurand")).lower() or "energy.active.import.register"
        measure = lenient.table(value.get("unitOfMeasure"))
        unit = lenient.text(value.get("unit") or measure.get("unit")).lower()
        # Wh is the schema's default, which some firmware spells out for what has no unit.
        scale = _UNITS.get(measurand, {}).get("" if (measurand, unit) == ("frequency", "wh") else unit)
        location = lenient.text(value.get("location")).lower()
        if scale is None or location == "upstream" or value.get("format") == "SignedData":
            continue
        multiplier = lenient.whole(measure.get("multiplier") or 0, -12, 12)
        amount = None if multiplier is None else lenient.scaled(lenient.number(value.get("value")), 10.0**multiplier)
        phase = lenient.text(value.get("phase")).lower().removesuffix("-n")
        phases = found[measurand][location if location in _LOCATIONS else "outlet"]
        if amount is not None or phase not in phases:
            phases[phase] = lenient.scaled(amount, scale)
    return {name: next(at[place] for place in _LOCATIONS if place in at) for name, at in found.items()}


def _total(phases: _Phases) -> float | None:
    """The total if it is given, or else the sum of the phases, unless one of them is unknown."""
    if (total := phases.get("")) is not None:
        return total
    lines = [phases[line] for line in _LINES if line in phases]
    return None if not lines or None in lines else sum(filter(None, lines), 0.0)


def _first(phases: _Phases) -> float | None:
    return next((value for phase in ("", *_LINES) if (value := phases.get(phase))), None)


def _sample(found: dict[str, _Phases], ac: bool, phases: int, nominal_v: float) -> ChargerSample:
    drawn, given, currents = (
        found.get(name, {}) for name in ("power.active.import", "power.active.export", "current.import")
    )
    voltage_v = lenient.number(_first(found.get("voltage", {})), 1, 2000) if ac else None
    if phases == 1 and list(currents) == ["n"]:
        currents = {"l1": currents["n"]}
    import_kw, export_kw = _total(drawn), _total(given)
    if import_kw is None and ac and (current_a := _total(currents)) is not None:
        import_kw = current_a * (phases if currents.get("") is not None else 1) * (voltage_v or nominal_v) / 1000
    power_kw = (import_kw or 0.0) - abs(export_kw or 0.0) if import_kw is not None or export_kw else None
    # An AC charger that cannot know the SOC often sends 0.
    soc = _first(found.get("soc", {})) or _first(found.get("display.presentsoc", {}))
    return ChargerSample(
        power_kw=power_kw,
        soc=lenient.number(soc, 0, 1),
        import_kwh=lenient.number(_total(found.get("energy.active.import.register", {})), 0, 1e11),
        export_kwh=lenient.number(_total(found.get("energy.active.export.register", {})), 0, 1e11),
        voltage_v=voltage_v,
        frequency_hz=lenient.number(_first(found.get("frequency", {})), 30, 90),
        phases=_phases_in_use(currents, drawn, voltage_v or nominal_v) if ac else None,
    )


def _phases_in_use(currents: _Phases, drawn: _Phases, voltage_v: float) -> int | None:
    """Only when all three are told: a charger that gives one current may be keeping quiet about the others."""
    for by_phase, least in ((currents, CARRYING_A), (drawn, CARRYING_A * voltage_v / 1000)):
        if all(by_phase.get(line) is not None for line in _LINES):
            return sum((by_phase[line] or 0.0) > least for line in _LINES) or None
    return None
