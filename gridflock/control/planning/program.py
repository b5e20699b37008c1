"""The best path through the corridors: one quadratic or linear program.

Its variables are what each battery gains, loses and holds in each step in which it is plugged in.
"""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.control.planning.corridor import Corridor
from gridflock.control.planning.problem import Balance, Cost, Floats, Ints, Mask, ratio
from gridflock.control.planning.qp import Entries, matrix, minimise

TIE_BREAK = 1e-5
"""A slight cost on discharging, so that of equal plans the one with the least wear wins."""
BURNT = 1e-4
"""A battery burns energy when it both charges and discharges at more than this share of its power."""


@dataclass(frozen=True, eq=False)
class Program:
    """Batteries that share an objective and, at some stations, a limit."""

    corridor: Corridor
    efficiency: Floats
    station: Ints
    plugged_hours: Floats
    """[step, battery]: the time over which its energy is spread; what turns it into a setpoint."""
    allowed_kw: Floats
    """[step, station]; infinite where there is no limit."""
    step_hours: Floats
    objective: Balance | Cost

    def solve(self) -> Floats:
        """What each battery gains in each step, as [step, battery].

        With losses, a convex program may charge and discharge at once, to be rid of a surplus or to be paid
        for it. If it does, a plan in which losses cannot pay decides when and how much may be discharged, and
        the true program is solved again within that.
        """
        gain, loss = self._optimum()
        if (self._burning() & (np.minimum(gain, loss) > BURNT * self.corridor.charge_kwh)).any():
            gain, loss = self._optimum(lossless=True)
            useful_kwh = np.maximum(loss - gain, 0)
            one_way = replace(
                self.corridor,
                charge_kwh=self.corridor.charge_kwh * (useful_kwh <= BURNT * self.corridor.discharge_kwh),
                # The same power at the grid takes more from a battery that does have losses.
                discharge_kwh=np.minimum(useful_kwh / self.efficiency**2, self.corridor.discharge_kwh),
            )
            gain, loss = self._optimum(within=one_way)
        return gain - loss

    def _burning(self) -> Mask:
        """Where charging and discharging at once differs from doing only the difference."""
        lossy: Mask = self.efficiency < 1
        if isinstance(self.objective, Cost):
            return lossy | (self.objective.export_price > self.objective.price)[:, None]
        return lossy

    def _optimum(self, lossless: bool = False, within: Corridor | None = None) -> tuple[Floats, Floats]:
        corridor, steps = self.corridor, len(self.step_hours)
        battery, step = np.nonzero((corridor.charge_kwh + corridor.discharge_kwh).T > 0)
        cells = len(step)
        # Each battery counts in its own largest step, so that large and small ones are solved equally well.
        unit_kwh = np.maximum(corridor.charge_kwh, corridor.discharge_kwh).max(axis=0)[battery]
        corridor = within or corridor
        most_gain, most_loss, floor, ceiling = (
            kwh[step, battery] / unit_kwh
            for kwh in (corridor.charge_kwh, corridor.discharge_kwh, corridor.floor_kwh, corridor.ceiling_kwh)
        )
        gains, losses = np.flatnonzero(most_gain > 0), np.flatnonzero(most_loss > 0)

        # Columns: the energy held after each cell; the flows, gains first; the imbalance in each step.
        cell = np.concatenate([gains, losses])
        is_gain = np.arange(len(cell)) < len(gains)
        sign = np.where(is_gain, 1.0, -1.0)
        efficiency = self.efficiency[battery[cell]]
        true_kwh = unit_kwh[cell] * np.where(is_gain, 1 / efficiency, efficiency)
        grid_kwh = sign * (unit_kwh[cell] / efficiency if lossless else true_kwh)
        held, flow = np.arange(cells), cells + np.arange(len(cell))
        follows = np.flatnonzero(battery[1:] == battery[:-1]) + 1
        equations: list[Entries] = [(held, held, 1.0), (follows, follows - 1, -1.0), (cell, flow, -sign)]

        if isinstance(self.objective, Balance):
            # The mean squared imbalance, in units that make a typical flow's gradient about one.
            flow_kw = grid_kwh / self.step_hours[step[cell]]
            unit_kw = np.abs(flow_kw).mean()
            fleet_kw = np.bincount(step[cell], np.abs(flow_kw)).max()
            weight = self.objective.weight * self.step_hours
            quadratic = weight / weight.max() * unit_kw / max(fleet_kw, np.abs(self.objective.surplus_kw).max())
            each = np.arange(steps)
            equations += [
                (cells + step[cell], flow, flow_kw / unit_kw),
                (cells + each, flow[-1] + 1 + each, 1.0),
            ]
            surplus, flow_cost = self.objective.surplus_kw / unit_kw, np.zeros(len(cell))
        else:
            price, export = self.objective.price, self.objective.export_price - self.objective.wear_per_kwh
            export = np.minimum(export, price) if lossless else export
            flow_cost = grid_kwh * np.where(is_gain, price[step[cell]], export[step[cell]])
            flow_cost /= np.abs(flow_cost).max() or 1
            quadratic = surplus = np.zeros(0)
        flow_cost += TIE_BREAK * ~is_gain * true_kwh / true_kwh.mean()

        columns, free = cells + len(cell) + len(surplus), np.full(len(surplus), np.inf)
        limit_kw = self.allowed_kw[step[cell], self.station[battery[cell]]]
        limited = np.isfinite(limit_kw)
        place = (self.station[battery[cell]] * steps + step[cell]) * 2 + is_gain
        _, first, row = np.unique(place[limited], return_index=True, return_inverse=True)
        setpoint_kw = ratio(true_kwh, self.plugged_hours[step[cell], battery[cell]])[limited]
        row_kw = np.bincount(row, setpoint_kw)
        x = minimise(
            quadratic=np.concatenate([np.zeros(cells + len(cell)), quadratic]),
            linear=np.concatenate([np.zeros(cells), flow_cost, np.zeros(len(surplus))]),
            bounds=(
                np.concatenate([np.minimum(floor, ceiling), np.zeros(len(cell)), -free]),
                np.concatenate([ceiling, most_gain[gains], most_loss[losses], free]),
            ),
            equal=(
                matrix((cells + len(surplus), columns), equations),
                np.concatenate([np.zeros(cells), surplus]),
            ),
            at_most=(
                matrix((len(first), columns), [(row, flow[limited], setpoint_kw / row_kw[row])]),
                limit_kw[limited][first] / row_kw,
            ),
        )
        flows_kwh = np.zeros((2, *corridor.charge_kwh.shape))
        flows_kwh[(~is_gain).astype(np.intp), step[cell], battery[cell]] = x[flow] * unit_kwh[cell]
        return flows_kwh[0], flows_kwh[1]
