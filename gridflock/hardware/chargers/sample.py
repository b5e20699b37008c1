"""What a real charger measures."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ChargerSample:
    """What a connector measured at one moment. None is unknown."""

    power_kw: float | None = None
    """Positive charges the battery."""
    soc: float | None = None
    import_kwh: float | None = None
    """The meter's register."""
    export_kwh: float | None = None
    voltage_v: float | None = None
    """Phase to neutral."""
    frequency_hz: float | None = None
    phases: int | None = None
    """How many carry current."""
