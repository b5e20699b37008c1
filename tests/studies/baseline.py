"""The yardstick for bids: the 10 % quantile of the same hour on days of the same kind, over four weeks."""

import csv
from datetime import datetime, timedelta

import numpy as np


def read_bids(path):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    numbers = {key: np.array([float(row[key] or "nan") for row in rows]) for key in rows[0] if key != "time"}
    return {"time": [datetime.fromisoformat(row["time"]) for row in rows], **numbers}


def against_baseline(bids, first):
    """From the day `first` on: the share of short hours of the bids and of the baseline, and what the bids win of its."""
    days = np.array([moment.date() for moment in bids["time"]])
    slots = np.array([moment.hour + 24 * (moment.weekday() > 4) for moment in bids["time"]])
    there_kw, judged = bids["available_kw"], (days >= first) & ~np.isnan(bids["available_kw"])
    baseline_kw = [
        np.quantile(there_kw[(slots == slot) & (days >= day - timedelta(29)) & (days <= day - timedelta(2))], 0.1)
        for day, slot in zip(days[judged], slots[judged], strict=True)
    ]
    both_kw = np.array([bids["bid_kw"][judged], baseline_kw])
    short = both_kw > there_kw[judged]
    won_kw = (both_kw * ~short).sum(axis=1)
    return *(short.sum(axis=1) / (both_kw > 0).sum(axis=1)), won_kw[0] / won_kw[1]
