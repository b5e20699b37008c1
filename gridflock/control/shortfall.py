"""Why a visit left under its target. The plant, the gateway and a planned day all judge by this."""

from dataclasses import dataclass

from gridflock.messages.records import SHORT_BY_SOC, Why


@dataclass(frozen=True)
class Shortfall:
    """All in SOC. Nothing that Gridflock decided enters `flat_out`, `time_cut` or `refused`."""

    target: float
    soc: float
    """What it left with."""
    flat_out: float
    """Where its charger's full power would have taken it, alone at the station, had the car taken all of that."""
    unused: float
    """What it could have had beyond what it got, while it was held back and the connection had room."""
    time_cut: float = 0.0
    """What full power would have added between its leaving and the departure that it had given."""
    refused: float = 0.0
    """The part of `flat_out` that the car did not take, asleep or at its own limit."""
    taken: float = 1.0
    """The share of full power that the car took. Staying longer would have helped only by as much."""
    slept: float = 0.0
    """What it did not take because it had fallen asleep in a pause. Flat out, it would not have."""
    misjudged: float = 0.0
    """How much of what is missing was thought to be there, as its true SOC or size was not known."""

    @property
    def reachable(self) -> float:
        return min(self.target, self.flat_out - self.refused)

    @property
    def cause(self) -> Why | None:
        """Each cause accounts for a part of what is missing. It is the first with which little enough is left."""
        left = self.target - self.soc
        if left <= SHORT_BY_SOC:
            return None
        refused = min(self.target, self.flat_out) - self.reachable
        parts: tuple[tuple[Why, float], ...] = (
            ("stay", max(self.target - self.flat_out - self.time_cut, 0.0)),
            ("left_early", self.time_cut * self.taken),
            ("car", refused + self.slept + self.time_cut * (1 - self.taken)),
            ("unknown_soc", self.misjudged),
        )
        for cause, part in parts:
            left -= part
            if left <= SHORT_BY_SOC:
                return cause
        return "limit" if self.unused <= SHORT_BY_SOC else "control"
