"""Under a price, steps that differ in nothing are solved as one. Hourly prices make a day 24 steps, at no loss."""

from dataclasses import replace

import numpy as np

from gridflock.control.planning.corridor import Corridor
from gridflock.control.planning.problem import Balance, Cost, Floats, Ints, ratio
from gridflock.control.planning.program import Program


def block_starts(objective: Balance | Cost, allowed_kw: Floats, limited_hours: Floats) -> Ints:
    """The first step of each block. Behind a limit, an arrival or a departure starts a new one too."""
    if isinstance(objective, Balance):
        return np.arange(len(allowed_kw))
    facts = np.column_stack([objective.price, objective.export_price, allowed_kw, limited_hours])
    return np.flatnonzero(np.append(True, ~np.isclose(facts[1:], facts[:-1], rtol=1e-12, atol=0).all(axis=1)))


def solve_in_blocks(program: Program, starts: Ints) -> Floats:
    """Like `program.solve()`, with each battery's power the same throughout a block."""
    objective, steps = program.objective, program.corridor
    if isinstance(objective, Balance):
        return program.solve()
    lengths = np.diff(starts, append=len(program.step_hours))
    ends = starts + lengths - 1
    blocks = Corridor(
        np.add.reduceat(steps.charge_kwh, starts),
        np.add.reduceat(steps.discharge_kwh, starts),
        steps.floor_kwh[ends],
        steps.ceiling_kwh[ends],
    )
    gain_kwh = replace(
        program,
        corridor=blocks,
        plugged_hours=np.add.reduceat(program.plugged_hours, starts),
        allowed_kw=program.allowed_kw[starts],
        step_hours=np.add.reduceat(program.step_hours, starts),
        objective=replace(objective, price=objective.price[starts], export_price=objective.export_price[starts]),
    ).solve()
    share_of_span = ratio(gain_kwh, blocks.charge_kwh + blocks.discharge_kwh)
    return np.repeat(share_of_span, lengths, axis=0) * (steps.charge_kwh + steps.discharge_kwh)
