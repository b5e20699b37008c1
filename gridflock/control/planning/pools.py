"""Alike visits added up, so that the size of the program does not grow with the fleet.

Batteries whose corridors have the same shape can do together exactly what one battery with the summed
corridor can. Measured in hours at full power, a corridor's shape is five numbers, and visits that are close
in those five make a pool.
"""

import heapq

import numpy as np
from scipy import sparse

from gridflock.control.planning.corridor import Corridor
from gridflock.control.planning.problem import HOUR_S, Floats, Ints, Visits, ratio


def pools(visits: Visits, kind: Ints, most: int) -> Ints:
    """The pool of each visit, from 0. Kinds are never mixed; beyond that there are `most` pools at most."""
    up_kw = visits.charge_kw * visits.efficiency
    room_below_kwh = np.where(visits.discharge_kw > 0, visits.energy_kwh - visits.min_kwh, 0)
    stay = (visits.departure_s - visits.arrival_s) / HOUR_S
    energies = (visits.target_kwh - visits.energy_kwh, visits.max_kwh - visits.energy_kwh, room_below_kwh)
    shape = np.column_stack(
        [visits.arrival_s / HOUR_S, visits.departure_s / HOUR_S]
        + [np.minimum(ratio(kwh, up_kw), stay) for kwh in energies]
    )

    def entry(members: Ints) -> tuple[float, int, Ints]:
        spread = shape[members].var(axis=0).sum() * up_kw[members].sum()
        return -spread, int(members[0]), members

    heap = sorted(entry(np.flatnonzero(kind == each)) for each in np.unique(kind))
    while len(heap) < most and heap[0][0] < -1e-9:
        members = heapq.heappop(heap)[2]
        widest = shape[members, shape[members].var(axis=0).argmax()]
        for half in (widest <= widest.mean(), widest > widest.mean()):
            heapq.heappush(heap, entry(members[half]))
    pool = np.empty(len(visits), np.intp)
    for number, (_, _, members) in enumerate(heap):
        pool[members] = number
    return pool


def summed(corridor: Corridor, pool: Ints) -> Corridor:
    """The pools' corridors."""
    member = sparse.csr_matrix((np.ones(len(pool)), (pool, np.arange(len(pool)))))

    def add(values: Floats) -> Floats:
        total: Floats = (member @ values.T).T
        return total

    return Corridor(
        add(corridor.charge_kwh),
        add(corridor.discharge_kwh),
        add(corridor.floor_kwh),
        add(corridor.ceiling_kwh),
    )
