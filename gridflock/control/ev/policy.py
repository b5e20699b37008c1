"""How an EV behaves, within what its guard allows."""

from dataclasses import dataclass

from gridflock.scenario.control import Control


@dataclass(frozen=True, slots=True)
class EvState:
    """What one EV knows of itself."""

    time_s: float
    """When its charger last reported."""
    soc: float
    """From 0 to 1."""
    soc_arrival: float
    """What it came with."""
    soc_target: float
    """What it is to leave with."""
    capacity_kwh: float
    """Its battery."""
    departure_s: float
    """When it leaves."""
    max_kw: float
    """Its rating."""
    floor_kw: float
    """The least power that its guard allows now. Below 0, it may discharge."""
    ceiling_kw: float
    """The most."""


@dataclass(frozen=True, slots=True)
class Offer:
    """What an EV offers its station. Up regulation charges less. `Offer()` offers nothing."""

    room_up_kw: float = 0.0
    """How far it will go below its baseline."""
    room_down_kw: float = 0.0
    """How far it will go above it."""
    ev2g_up_kw: float = 0.0
    """The up regulation that it would like to give: its weight in an up task."""
    ev2g_down_kw: float = 0.0
    """Its weight in a down task."""


class Policy:
    """An EV's behaviour. As it stands it is the paper's: override what is to differ.

    One is made for each visit, and anew after a crash. Whatever it returns is cut to what the guard allows.
    """

    def __init__(self, name: str, control: Control) -> None:
        """`name` is the EV's, and `control` the scenario's `[control]` table. Both are kept."""
        self.name, self.control = name, control

    def baseline_kw(self, ev: EvState, usual_kw: float) -> float:
        """The power to draw with no task. `usual_kw` is the plan's, or else that of steady charging."""
        return usual_kw

    def offer(self, ev: EvState, usual: Offer) -> Offer:
        """What to offer. `usual` is all the room that the guard allows, with the paper's EV2G power."""
        return usual

    def answer_kw(self, ev: EvState, part_kw: float) -> float:
        """The power to draw above the baseline, when its part of the task is `part_kw`."""
        return part_kw
