"""The faults of a frequency meter."""

from gridflock.faults.schedule import FaultSchedule


class MeterFaults:
    """A frequency meter that sticks or is biased."""

    def __init__(self, schedule: FaultSchedule) -> None:
        self._schedule = schedule
        self._last_hz: float | None = None

    def shown_hz(self, measured_hz: float, now_s: float) -> float:
        faults = self._schedule.active(now_s)
        shown_hz = measured_hz + sum(fault.offset_hz or 0.0 for fault in faults)
        for fault in faults:
            if fault.kind == "stuck":
                shown_hz = next(hz for hz in (fault.value_hz, self._last_hz, shown_hz) if hz is not None)
        self._last_hz = shown_hz
        return shown_hz
