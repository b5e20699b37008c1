"""Two topics through which any charger can join: it tells its state, and the gateway gives it orders."""

from typing import Annotated

from pydantic import Field

from gridflock.messages.base import Amount, Count, Message, Name, Number, Role, left_out_if_none
from gridflock.messages.curves import Points
from gridflock.messages.needs import Soc


class DeviceState(Message):
    """What a charger with `protocol = "mqtt"` measures. Send it each second, and at once after an order."""

    TOPIC = "stations/{station}/devices/{charger}/state"
    SENDERS = (Role.EV,)
    RECEIVERS = (Role.GATEWAY,)
    CONTROL = False

    station: Name
    charger: Name
    order: Count = 0
    """The `order` that it is carrying out; 0 for none."""
    plugged: bool
    power_kw: Number | None
    """At the grid's side. Positive charges the battery. Null when unknown."""
    soc: Soc | None = None
    can_discharge: bool = False
    follows_curves: bool = False
    """It measures the frequency, and can follow an order's `curve`."""
    fault: Annotated[str, Field(max_length=200)] | None = None
    """What is wrong with it. It is out of the reserve for as long."""


class DeviceOrder(Message):
    """All that a charger must do. It is repeated until the charger's state names it."""

    TOPIC = "stations/{station}/devices/{charger}/order"
    SENDERS = (Role.GATEWAY,)
    RECEIVERS = (Role.EV,)
    CONTROL = False

    station: Name
    charger: Name
    order: Count
    power_kw: Number
    """Until `until_s`. Positive charges the battery."""
    until_s: Number
    """On the run's clock. The charger must keep this time itself."""
    safe_kw: Amount
    """The most that it may draw after that. It must keep this across its own restart."""
    curve: Points | None = left_out_if_none()
    """Only for a charger that `follows_curves`: points of frequency in Hz and power in kW, which replace `power_kw`
    until `until_s`. With no measured frequency, `power_kw` holds."""
