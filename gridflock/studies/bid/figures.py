"""The sums of bids: over all their hours, by month, and at the prices of each year."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np

from gridflock.messages.columns import Array, Mask
from gridflock.studies.bid.parked import DAY_S
from gridflock.studies.bid.run import Bids

YEAR_H = 8760


@dataclass(frozen=True)
class Figures:
    """None is unknown. Money is in the currency of the prices."""

    hours: int
    hours_bid: int
    hours_short: int | None
    short_share: float | None
    """Of the hours with a bid."""
    mean_bid_kw: float
    mean_available_kw: float | None
    mean_won_kw: float | None
    hours_priced: int
    """The money is of these."""
    earned: float | None
    losses_cost: float | None
    wear_cost: float | None
    net: float | None
    net_per_charger_year: float | None


def figures(bids: Bids, among: Mask | None = None, shift_s: float = 0.0) -> Figures:
    is_backtest = bids.available_kw is not None
    counted = (bids.judged | (not is_backtest)) & (True if among is None else among)
    _, earned, losses = bids.money(shift_s)
    priced, made, short = (
        counted & ~np.isnan(earned),
        int((counted & (bids.bid_kw > 0)).sum()),
        int(bids.short[counted].sum()),
    )

    def mean(column: Array | None) -> float | None:
        return float(column[counted].mean()) if column is not None and counted.any() else None

    def total(column: Array) -> float | None:
        return None if np.isnan(column[priced]).all() else float(np.nansum(column[priced]))

    paid, losses_cost, wear_cost = total(earned), total(losses), total(bids.bid_kw * bids.use.wear_cost)
    net = None if paid is None else paid - (losses_cost or 0) - (wear_cost or 0)
    return Figures(
        hours=int(counted.sum()),
        hours_bid=made,
        hours_short=short if is_backtest else None,
        short_share=short / made if is_backtest and made else None,
        mean_bid_kw=mean(bids.bid_kw) or 0.0,
        mean_available_kw=mean(bids.available_kw),
        mean_won_kw=mean(bids.won_kw) if is_backtest else None,
        hours_priced=int(priced.sum()),
        earned=paid,
        losses_cost=losses_cost,
        wear_cost=wear_cost,
        net=net,
        net_per_charger_year=None if net is None else net * YEAR_H / int(priced.sum()) / bids.chargers,
    )


def by_period(bids: Bids, form: str) -> dict[str, Figures]:
    """`form` names an hour's period, as `strftime` takes it."""
    names = np.array([moment.strftime(form) for moment in bids.hours.times])
    return {name: figures(bids, names == name) for name in dict.fromkeys(names.tolist())}


def by_price_year(bids: Bids) -> dict[str, Figures]:
    """The same bids at each year's prices, on the same weekdays of the same season, where they cover most hours."""
    found = {str(year): figures(bids, None, shift_s) for year, shift_s in _shifts(bids)}
    covered = {year: each for year, each in found.items() if each.hours_priced > 0.7 * each.hours}
    return covered if list(covered) != [str(bids.hours.days[len(bids.hours.days) // 2].year)] else {}


def _shifts(bids: Bids) -> Iterator[tuple[int, float]]:
    middle = bids.hours.days[len(bids.hours.days) // 2]
    for year in bids.price.years if bids.price and len(bids.hours.days) <= 366 else ():
        yield year, 7 * round((date(year, 1, 1) - date(middle.year, 1, 1)).days / 7) * DAY_S
