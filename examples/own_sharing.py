"""A station's sharing rule of your own: `stations.NAME.sharing = "own_sharing.py:FullestFirst"`."""

import numpy as np

from gridflock import Offering, Sharing


class FullestFirst(Sharing):
    """The fullest batteries discharge first, and the emptiest charge first."""

    def parts_kw(self, task_kw: float, evs: Offering) -> list[float]:
        parts_kw, left_kw = [0.0] * len(evs.ev), abs(task_kw)
        for index in np.argsort(evs.soc if task_kw > 0 else -evs.soc):
            size_kw = min(left_kw, evs.room_kw[index])
            parts_kw[index] = size_kw if task_kw > 0 else -size_kw
            left_kw -= size_kw
        return parts_kw
