"""How simulated cars differ from the papers' ideal ones. Only the plant reads these keys, never an agent."""

from typing import Annotated, Any, Literal

from pydantic import Field

from gridflock.section import Fraction, NonNegative, Section

Capacity = Annotated[float, Field(ge=0.1, le=1e6)]
Rating = Annotated[float, Field(ge=0.01, le=1e6)]


class Traits(Section):
    """What a car does that its charger is not told."""

    taper_from_soc: Fraction | None = None
    """Above this SOC the power that the car takes falls in a straight line, to a tenth at full."""
    phases: Literal[1, 3] | None = None
    """How many phases the car uses at a three-phase `ac` charger. By default all three."""
    own_max_kw: Rating | None = None
    """The most power that the car takes or gives, if that is less than its charger's."""
    stops_at_soc: Fraction | None = None
    """The car's own charge limit."""
    sleeps_after_s: NonNegative | None = None
    """The car falls asleep once its charger has paused for this long. With 0 it arrives asleep."""
    wakes: bool | None = None
    """Whether a sleeping car wakes when its charger is switched off and on again. By default it does."""
    overstay_s: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """How much later than they said the driver leaves. Below 0, how much earlier."""
    overstay_spread_s: NonNegative | None = None
    """The standard deviation of that."""
    soc_report: Literal["exact", "coarse", "stale", "stuck", "absent"] | None = None
    """`coarse` rounds the SOC down to a tenth, `stale` renews it every ten minutes, `stuck` keeps the SOC of the
    arrival, and `absent` tells none. By default `exact`."""
    believed_kwh: Capacity | None = None
    """The battery that the agents are told of, in place of the true one."""

    @property
    def traits(self) -> "Traits":
        """These keys alone, of a table that has others too."""
        return Traits(**self._stated())

    def overlaid(self, other: "Traits") -> "Traits":
        """With the keys that `other` states."""
        return self.model_copy(update=stated) if (stated := other._stated()) else self

    def _stated(self) -> dict[str, Any]:
        return {key: value for key in Traits.model_fields if (value := getattr(self, key)) is not None}


class Mix(Traits):
    """Traits that some of the cars have."""

    share: Fraction
    """The chance that a car has them."""
