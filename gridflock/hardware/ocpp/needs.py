"""What a car says it needs, on OCPP 2."""

from gridflock.hardware import lenient
from gridflock.hardware.chargers.connector import Connector
from gridflock.hardware.chargers.visit import Needs
from gridflock.hardware.lenient import Json

ONE_WAY = ["AC_single_phase", "AC_two_phase", "AC_three_phase", "DC"]
TWO_WAY = ["AC_BPT", "AC_BPT_DER", "DC_BPT", "DC_ACDP_BPT"]
LEAST_REQUEST = 0.005
"""Of the battery. ISO 15118 makes cars name an energy, and some fill in 0 or a token amount (ours)."""
_LONGEST_STAY_S = 366 * 86_400


def read_needs(needs: Json, connector: Connector, now_s: float, shift_s: float) -> tuple[Needs, float | None]:
    """The needs, and the SOC. `shift_s` is how far the charger's clock is ahead."""
    ac, dc, v2x = (lenient.table(needs.get(f"{kind}ChargingParameters")) for kind in ("ac", "dc", "v2x"))
    mode, efficiency = lenient.text(needs.get("requestedEnergyTransfer")), connector.defaults.efficiency
    departure_s = lenient.unix_s(needs.get("departureTime"))
    if departure_s is not None and abs(departure_s - now_s) > _LONGEST_STAY_S:
        departure_s = None
    capacity_kwh = _first(dc.get("evEnergyCapacity"), low=100)
    least_wh = 1000 * LEAST_REQUEST * (capacity_kwh or connector.defaults.capacity_kwh)
    energies = (v2x.get("evTargetEnergyRequest"), dc.get("energyAmount"), ac.get("energyAmount"))
    plausible = (wh for wh in map(lenient.number, energies) if wh is not None and abs(wh) >= least_wh)
    by_current_w = lenient.scaled(lenient.number(ac.get("evMaxCurrent")), 1000 * connector.supply.kw_per_a)
    said = Needs(
        departure_s=departure_s and departure_s - shift_s,
        energy_kwh=_first(*plausible, low=-1e7, scale=0.001 / efficiency),
        floor_kwh=_first(v2x.get("evMinV2XEnergyRequest"), low=-1e7, scale=0.001 / efficiency),
        soc_target=_first(v2x.get("targetSoC"), low=1, high=100, scale=0.01),
        capacity_kwh=capacity_kwh,
        max_kw=_first(_on_all_phases(v2x, "maxChargePower"), dc.get("evMaxPower"), by_current_w, low=100),
        discharge_kw=_first(_on_all_phases(v2x, "maxDischargePower")),
        two_way=mode in TWO_WAY if mode else None,
        dc=mode.startswith("DC") if mode else None,
    )
    return said, _first(dc.get("stateOfCharge"), high=100, scale=0.01)


def could_discharge(needs: Json) -> bool:
    """Whether the car charges one way, and lists a way of discharging that it has not been granted."""
    listed = needs.get("availableEnergyTransfer")
    has_one = isinstance(listed, list) and any(mode in TWO_WAY for mode in listed)
    return has_one and needs.get("requestedEnergyTransfer") not in TWO_WAY


def _on_all_phases(table: Json, key: str) -> float | None:
    """Where L2 and L3 are given, the plain key is L1 alone."""
    first, *others = (lenient.number(table.get(key + phase)) for phase in ("", "_L2", "_L3"))
    return None if first is None else first + sum(filter(None, others))


def _first(*values: object, low: float = 0, high: float = 1e7, scale: float = 0.001) -> float | None:
    numbers = (lenient.number(value, low, high) for value in values)
    return lenient.scaled(next((number for number in numbers if number is not None), None), scale)
