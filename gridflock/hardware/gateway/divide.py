"""Divides a power among connectors that cannot run below their least current."""

from collections.abc import Sequence

import numpy as np

from gridflock.control.task_split import fill
from gridflock.hardware.chargers.connector import Connector


def divide(total_kw: float, connectors: Sequence[Connector], most_kw: Sequence[float]) -> None:
    """Grants whole gaps in the order given, as far as they go. The rest goes to those, in proportion to `most_kw`."""
    shares_kw, tops_kw = np.zeros((2, len(connectors)))
    for row, connector in enumerate(connectors):
        if (gap_kw := connector.wired.gap_kw) <= min(total_kw, most_kw[row]) + 1e-9:
            shares_kw[row], tops_kw[row] = gap_kw, most_kw[row]
            total_kw -= gap_kw
    shares_kw += fill(total_kw, tops_kw, np.maximum(tops_kw - shares_kw, 0.0))
    for connector, share_kw in zip(connectors, shares_kw.tolist(), strict=True):
        connector.granted_kw = share_kw
