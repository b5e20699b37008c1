"""The capacity that a battery loses, by the model of Schmalstieg et al. (2014) for an NMC cell.

    loss = α·days^0.75 + β·√Q

α grows with the cell's voltage and temperature, and β with the depth of a cycle. Q is the charge that has passed
through the cell, in plus out. The constants are as NREL's BLAST-Lite gives them.
"""

from collections.abc import Sequence
from math import exp

import numpy as np
import rainflow

from gridflock.control.elementwise import Values
from gridflock.scenario.market import Wear

CELL_AH, DAY_S, YEAR_DAYS = 2.15, 86_400, 365
_SOC = np.linspace(0, 1, 11)
_VOLTS = np.array([3.331, 3.491, 3.581, 3.627, 3.655, 3.697, 3.775, 3.869, 3.965, 4.073, 4.162])
_ALONG_CYCLE = (np.arange(20) + 0.5) / 20 - 0.5


def volts(soc: Values) -> Values:
    return np.interp(soc, _SOC, _VOLTS)


def calendar_loss(wear: Wear, mean_volts: float, seconds: float) -> float:
    """The share of the capacity that this much more time takes."""
    alpha = (7.543 * mean_volts - 23.75) * 1e6 * exp(-6976 / (wear.temperature_c + 273.15))
    age_days = wear.age_years * YEAR_DAYS
    return float(alpha * ((age_days + seconds / DAY_S) ** 0.75 - age_days**0.75))


def cycling_loss(wear: Wear, turns_soc: Sequence[float]) -> float:
    """The share of the capacity that this path takes. It needs only the SOC at which the path turns."""
    cycles = [cycle[:3] for cycle in rainflow.extract_cycles([turns_soc[0], *turns_soc, turns_soc[-1]])]
    depth, middle, count = np.reshape(cycles, (-1, 3)).T
    return loss_of_cycles(wear, depth, middle, count)


def loss_of_cycles(wear: Wear, depth: Values, middle_soc: Values, count: Values) -> float:
    """Of so many full cycles of each depth."""
    rms_v = np.sqrt(np.mean(volts(np.multiply.outer(_ALONG_CYCLE, depth) + middle_soc) ** 2, axis=0))
    beta = 7.348e-3 * (rms_v - 3.667) ** 2 + 7.6e-4 + 4.081e-3 * depth
    before_ah, each_ah = 2 * CELL_AH * wear.cycles_per_year * wear.age_years, 2 * CELL_AH * depth * count
    if not (passed_ah := float(np.sum(each_ah))):
        return 0.0
    return float(np.sum(beta * each_ah) / passed_ah * ((before_ah + passed_ah) ** 0.5 - before_ah**0.5))


def cost(wear: Wear, loss: float, capacity_kwh: float) -> float:
    """The part of a new battery's price that `loss` uses up."""
    return loss / wear.end_of_life * wear.price_per_kwh * capacity_kwh


def assumptions(wear: Wear) -> str:
    return (
        f"Wear is an estimate from a model of one NMC cell. It assumes batteries {wear.age_years:g} years old, "
        f"with {wear.cycles_per_year:g} full cycles a year, at {wear.temperature_c:g} °C, which cost "
        f"{wear.price_per_kwh:g} a kWh and are replaced at a loss of {100 * wear.end_of_life:g} %. "
        "The scenario's [wear] table sets these."
    )
