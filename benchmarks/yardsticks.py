"""What a station could deliver behind one limit, worked out without any of Gridflock's control.

A visit is its arrival, its departure and the energy that it asks for at the meter. Both functions give the energy that
each visit gets.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def least_laxity_first(arrival_s, departure_s, energy_kwh, rate_kw, limit_kw, step_s=20.0):
    """Online, with no delay, no least power and no steps: whoever can wait least gets all that it takes."""
    missing_kws = energy_kwh * 3600.0
    edges_s = np.unique([*arrival_s, *departure_s, *np.arange(0, departure_s.max(), step_s)])
    for now_s, span_s in zip(edges_s, np.diff(edges_s), strict=False):
        parked = np.flatnonzero((arrival_s <= now_s) & (now_s < departure_s) & (missing_kws > 1e-9))
        parked = parked[np.argsort(departure_s[parked] - missing_kws[parked] / rate_kw)]
        wanted_kw = np.minimum(missing_kws[parked] / span_s, rate_kw)
        missing_kws[parked] -= np.clip(limit_kw - (wanted_kw.cumsum() - wanted_kw), 0, wanted_kw) * span_s
    return energy_kwh - missing_kws / 3600


def hindsight(arrival_s, departure_s, energy_kwh, rate_kw, limit_kw):
    """The most energy, by a linear program that knows every visit."""
    edges_s = np.unique([*arrival_s, *departure_s])
    hours = np.diff(edges_s) / 3600
    visit, span = np.nonzero((arrival_s[:, None] <= edges_s[:-1]) & (edges_s[1:] <= departure_s[:, None]))
    cells = np.arange(len(visit))
    by_visit = sparse.csr_matrix((hours[span], (visit, cells)), shape=(len(energy_kwh), len(cells)))
    by_span = sparse.csr_matrix((np.ones(len(cells)), (span, cells)), shape=(len(hours), len(cells)))
    bounds = np.append(energy_kwh, np.full(len(hours), limit_kw))
    return by_visit @ linprog(-hours[span], sparse.vstack([by_visit, by_span]), bounds, bounds=(0, rate_kw)).x
