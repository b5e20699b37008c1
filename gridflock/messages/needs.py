"""What a driver wants of a visit to a real charger, which most cars cannot tell it themselves."""

from typing import Annotated

from pydantic import Field

from gridflock.messages.base import Message, Name, Number, Role, left_out_if_none

Soc = Annotated[float, Field(ge=0, le=1)]


class DriverNeeds(Message):
    """Sets the needs of the visit under way. What is null stays as it was. The next roster shows the result.

    It may be repeated, with the same `request`, until the roster shows it.
    """

    TOPIC = "stations/{station}/needs/{charger}"
    SENDERS = (Role.RECORDER, Role.ADMIN)
    RECEIVERS = (Role.GATEWAY,)
    CONTROL = False

    station: Name
    charger: Name
    """As in the roster's column `charger`."""
    ev: Name | None = None
    """As in the roster's column `ev`. With it, the needs of a driver who has left cannot pass to the next."""
    request: Name | None = None
    """Unique. A repeat of the last request changes nothing."""
    departure_s: Number | None = None
    """When the driver leaves, on the run's clock."""
    energy_kwh: Annotated[float, Field(ge=0, le=10_000)] | None = None
    """To draw from the grid in this visit, counted from its start. It cannot go with `soc_target`."""
    soc_target: Soc | None = None
    """The SOC to leave with."""
    soc: Soc | None = None
    """The SOC that the car shows now, for a charger that reports none."""
    capacity_kwh: Annotated[float, Field(ge=0.1, le=10_000)] | None = None
    """The battery."""
    two_way: bool | None = None
    """Whether the driver consents to discharge."""
    charge_now: bool | None = left_out_if_none()
    """Whether to charge at once, as fast as the station's limit allows, and regulate only afterwards."""

    def check(self) -> None:
        if self.energy_kwh is not None and self.soc_target is not None:
            raise ValueError("give energy_kwh or soc_target, not both")
