"""Divides a power among connectors that cannot run below their least current."""

import numpy as np

from gridflock.control.sharing import fill
from gridflock.messages.columns import Array


def divide(total_kw: float, gap_kw: Array, most_kw: Array) -> Array:
    """Whole gaps in the order given, as far as they go. The rest goes to those, in proportion to `most_kw`."""
    shares_kw, served = np.zeros(len(gap_kw)), np.zeros(len(gap_kw), dtype=bool)
    for row, least_kw in enumerate(gap_kw.tolist()):
        if least_kw <= min(total_kw, most_kw[row]) + 1e-9:
            shares_kw[row], served[row] = least_kw, True
            total_kw -= least_kw
    return shares_kw + fill(total_kw, most_kw * served, np.maximum(most_kw - shares_kw, 0.0))
