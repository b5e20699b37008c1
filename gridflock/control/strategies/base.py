"""What a strategy is, and the simple ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from gridflock.messages.curves import CurveRatio
from gridflock.messages.regulation import Capacity
from gridflock.scenario.control import Control


@dataclass(frozen=True, slots=True)
class Sample:
    """One trustworthy measurement of the grid."""

    time_s: float
    deviation_hz: float
    """From the nominal frequency."""
    tie_kw: float
    """Export over the tie line, less its schedule; 0 where there is none."""
    ace_kw: float
    """Unfiltered."""
    fleet_kw: float | None
    """All chargers together, as a mean since the meter's last report, where a meter sees them."""


@dataclass(frozen=True, slots=True)
class Cycle:
    """Everything that the operator knows in one cycle. It cannot tell whether the grid is real."""

    time_s: float
    deviation_hz: float
    """The latest deviation from the nominal frequency."""
    ace_kw: float
    """Filtered, and zero inside the dead band. Positive is a surplus."""
    capacity: Capacity
    """The fleet's sums."""
    samples: tuple[Sample, ...] = ()
    """The measurements since the last cycle, oldest first. There may be none."""
    last_task_kw: float = 0.0
    """The task of the last cycle, after it was cut to the fleet's room."""
    signal: float | None = None
    """The outside regulation signal, if there is a fresh one."""
    reserve_kw: float | None = None
    """What is sold now: `control.reserve_kw`, or this hour's bid if that is a file."""


class Strategy(ABC):
    """Decides the fleet's task. Subclass it in a file of your own, and name it as `file.py:ClassName`.

    The operator cuts the task to the fleet's room, and each EV guards its own battery and departure, so no
    strategy can take a driver's target out of reach.
    """

    needs_frequency: bool = True
    """If true, the strategy is not asked, and the task is zero, while the frequency cannot be trusted."""
    handover: float = 0.0
    """The share of the task that is added to the generators' error, so that they take it over."""
    _curve: CurveRatio | None = None
    """Of a built-in strategy that hands a frequency curve to the chargers."""
    alarm: str | None = None
    """Set it to show a problem on the dashboard and in the report."""

    def __init__(self, control: Control) -> None:
        self.control = control

    @abstractmethod
    def task_kw(self, cycle: Cycle) -> float:
        """The power that the fleet should draw above its baseline. Negative discharges, or charges less."""

    def _sold_kw(self, cycle: Cycle) -> float | None:
        return self.control.fixed_reserve_kw if cycle.reserve_kw is None else cycle.reserve_kw


class NoRegulation(Strategy):
    """Charge on schedule and regulate nothing."""

    def task_kw(self, cycle: Cycle) -> float:
        return 0.0


class Proportional(Strategy):
    """The fleet takes a share of ACE that grows with its EV2G power that way (Iqbal et al., 2020, Eq. 14)."""

    def task_kw(self, cycle: Cycle) -> float:
        up, down = cycle.capacity.ev2g_up_kw**2, cycle.capacity.ev2g_down_kw**2
        if up + down == 0:
            return 0.0
        return cycle.ace_kw * (down if cycle.ace_kw > 0 else up) / (up + down)


class Follow(Strategy):
    """Track an outside signal, where +1 asks for the whole reserve as discharge."""

    needs_frequency = False

    def task_kw(self, cycle: Cycle) -> float:
        self.alarm = "the regulation signal is missing or stale" if cycle.signal is None else None
        return -max(-1.0, min(cycle.signal or 0.0, 1.0)) * (self._sold_kw(cycle) or 0.0)
