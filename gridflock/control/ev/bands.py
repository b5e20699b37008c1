"""The protective voltage and frequency bands (Iqbal et al., 2020, Table 1), with hysteresis (ours)."""

import math
from enum import IntEnum

from gridflock.control.elementwise import Values, maximum, where
from gridflock.scenario.control import Bands


class Band(IntEnum):
    EMERGENCY = -2
    LOW = -1
    NORMAL = 0
    HIGH = 1


def narrow(band: Values, floor_kw: Values, baseline_kw: Values, ceiling_kw: Values) -> tuple[Values, Values]:
    """The floor and the ceiling of the part of an EV's range that its band allows."""
    # The paper says only that charging is favoured. Half the room is assumed.
    favoured_kw = (maximum(baseline_kw, 0.0) + ceiling_kw) / 2
    curtailed_kw = where(band == Band.EMERGENCY, floor_kw, maximum(floor_kw, 0.0))
    return where(band == Band.HIGH, favoured_kw, floor_kw), where(band < Band.NORMAL, curtailed_kw, ceiling_kw)


class _Latch:
    """The band of one quantity."""

    def __init__(self, normal: float, emergency: float, settings: Bands) -> None:
        self._normal, self._emergency, self._settings = normal, emergency, settings
        self._band, self._called_s = Band.NORMAL, -math.inf

    def update(self, deviation: float | None, now_s: float) -> Band:
        if deviation is None:
            self._band = Band.NORMAL
            return self._band
        called = self._classify(deviation, 1.0)
        held = self._classify(deviation, 1 - self._settings.hysteresis)
        if called != Band.NORMAL and (called * self._band <= 0 or abs(called) >= abs(self._band)):
            self._band, self._called_s = called, now_s
        elif now_s - self._called_s >= self._settings.dwell_s:
            self._band = min(held, self._band, key=abs) if held * self._band > 0 else Band.NORMAL
        return self._band

    def _classify(self, deviation: float, scale: float) -> Band:
        if deviation < -self._emergency * scale:
            return Band.EMERGENCY
        if deviation < -self._normal * scale:
            return Band.LOW
        return Band.HIGH if deviation > self._normal * scale else Band.NORMAL


class BandSelector:
    """The band that an EV is in. When voltage and frequency disagree, the one that sheds load wins."""

    def __init__(self, settings: Bands, nominal_hz: float, nominal_v: float) -> None:
        self._nominal_hz, self._nominal_v = nominal_hz, nominal_v
        self._frequency = _Latch(settings.frequency_normal, settings.frequency_emergency, settings)
        self._voltage = _Latch(settings.voltage_normal, settings.voltage_emergency, settings)

    def update(self, deviation_hz: float | None, voltage_v: float | None, now_s: float) -> Band:
        """None stands for a value that cannot be trusted."""
        voltage = None if voltage_v is None else voltage_v / self._nominal_v - 1
        if voltage is not None and abs(voltage) > 0.5:
            voltage = None  # a dead bus or a meter on another level: discharging into either is wrong
        bands = (
            self._frequency.update(None if deviation_hz is None else deviation_hz / self._nominal_hz, now_s),
            self._voltage.update(voltage, now_s),
        )
        return min(bands) if min(bands) < Band.NORMAL else max(bands)
