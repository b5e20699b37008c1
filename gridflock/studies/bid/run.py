"""Makes the bids of some days, and for a backtest what became of them."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from gridflock.control.products import PRODUCTS
from gridflock.datafiles.wording import counted
from gridflock.errors import InputError
from gridflock.messages.columns import Array, Mask
from gridflock.scenario.market import Market, Wear
from gridflock.scenario.model import Scenario
from gridflock.studies.bid.available import available
from gridflock.studies.bid.forecast import NEEDED_DAYS, REMEMBERED_DAYS, forecast_and_bid, gate_s
from gridflock.studies.bid.history import History, read_history
from gridflock.studies.bid.hours import HOUR_S, Hours
from gridflock.studies.bid.money import Prices, Use, expected_use, read_prices
from gridflock.studies.bid.parked import DAY_S, ParkedCars

MOST_DAYS, STALE_DAYS = 3660, 14


@dataclass(frozen=True, eq=False)
class Bids:
    """The arrays have a value for each of `hours`."""

    scenario: Scenario
    market: Market
    hours: Hours
    forecast_kw: Array
    bid_kw: Array
    available_kw: Array | None
    """Of a backtest. NaN after the history's end."""
    price: Prices | None
    """Per MW and hour."""
    spot_price: Prices | None
    use: Use
    chargers: int
    notes: list[str]

    @cached_property
    def judged(self) -> Mask:
        return np.zeros(len(self.bid_kw), dtype=bool) if self.available_kw is None else ~np.isnan(self.available_kw)

    @cached_property
    def short(self) -> Mask:
        return self.judged if self.available_kw is None else self.available_kw < self.bid_kw

    @cached_property
    def won_kw(self) -> Array:
        """The bids of the hours that were not short. For a day to come, all of them."""
        return self.bid_kw if self.available_kw is None else np.where(self.judged, self.bid_kw * ~self.short, np.nan)

    def money(self, shift_s: float = 0.0) -> tuple[Array, Array, Array]:
        """Each hour's price, earnings and cost of lost energy, at the prices of `shift_s` later. NaN without one."""
        price, spot = (
            prices.in_hours(self.hours.start_s + shift_s * prices.is_dated)
            if prices
            else np.full(len(self.bid_kw), np.nan)
            for prices in (self.price, self.spot_price)
        )
        return price, self.won_kw / 1000 * price, self.bid_kw * self.use.lost_kwh * spot


def make_bids(
    scenario: Scenario, first: date | None, last: date | None, is_backtest: bool, ledger: Path | None
) -> Bids:
    """By default from the first day that has enough history to the history's last. Raises `InputError`."""
    market, history = scenario.market or Market(), read_history(scenario, ledger)
    begin, first, last = _days(scenario.name, history, first, last)
    hours, wanted = (
        Hours(max(begin, first - timedelta(REMEMBERED_DAYS)), last, history.zone),
        Hours(first, last, history.zone),
    )
    there = available(history.parks, hours, PRODUCTS[market.product], scenario.control)
    parked, days = ParkedCars(history.parks, history.span_s[1]), slice(-len(wanted.start_s), None)
    forecast_kw, bid_kw = (column[days] for column in forecast_and_bid(hours, there.known_kw, parked, market))
    available_kw = np.where(wanted.start_s < history.span_s[1], there.whole_kw[days], np.nan) if is_backtest else None
    _note_limits(history, {name: tight[days if is_backtest else slice(None)] for name, tight in there.tight.items()})
    spot = ("market.spot_price", market.spot_price)
    if market.spot_price is None and scenario.planning:
        spot = ("planning.price", scenario.planning.price)
    bids = Bids(
        *(scenario, market, wanted, forecast_kw, bid_kw, available_kw),
        price=read_prices("market.price", market.price, "capacity-price", scenario, history, wanted.start_s[0]),
        spot_price=read_prices(*spot, "price", scenario, history, wanted.start_s[0]),
        use=expected_use(market, scenario.wear or Wear(), history),
        chargers=market.chargers or max(there.most_parked, 1),
        notes=history.notes,
    )
    _note_gaps(bids, history)
    return bids


def _days(name: str, history: History, first: date | None, last: date | None) -> tuple[date, date, date]:
    """The history's first whole day, and the first and last day of the bids."""
    if not 0 < history.span_s[0] <= history.span_s[1] < 4e9:
        raise InputError(f"{name}: its visits have dates before 1970 or after 2096. See gridflock inspect on the log")
    began, ended = (datetime.fromtimestamp(time_s, history.zone).date() for time_s in history.span_s)
    earliest = began + timedelta(NEEDED_DAYS + 2)
    first, last = first or earliest, last or ended
    needs = f"A day's bids need {NEEDED_DAYS} whole days of history before its gate closes"
    if first < earliest or last < earliest:
        has = max((min(first, last) - began).days - 2, 0)
        advice = (
            f"The first day that can be bid is {earliest}" if (earliest - ended).days <= 2 else "Log more visits first"
        )
        raise InputError(f"{name}: too little history. {needs}, and {min(first, last)} has {has}. {advice}.")
    if (last - ended).days > STALE_DAYS or (ended - began).days + 3 < NEEDED_DAYS:
        raise InputError(f"{name}: too little history for {last}: it runs only from {began} to {ended}. {needs}.")
    if not 0 <= (last - first).days < MOST_DAYS:
        raise InputError(
            f"{name}: a backtest covers 1 to {MOST_DAYS:,} days, not {first} to {last}: give --from and --to"
        )
    return began + timedelta(1), first, last


def _note_limits(history: History, tight: dict[str, Mask]) -> None:
    for park in history.parks:
        if park.name in tight and (share := tight[park.name].mean()):
            history.notes.append(
                f"At {park.name} the limit was tight in {share:.1%} of the hours. Charging then comes first, and the "
                "station offers nothing."
                + " A car that arrives then may get less than if the others had charged early; newcomer_load = 0.5 "
                "puts that before the reserve." * (park.newcomer_load == 0)
            )


def _note_gaps(bids: Bids, history: History) -> None:
    hours, notes = bids.hours, bids.notes
    if (stale_s := gate_s(hours, len(hours.days) - 1, bids.market) - history.span_s[1]) > 3 * DAY_S:
        notes.append(
            f"The history ends {stale_s / DAY_S:.0f} days before the last gate. The fleet is taken to have been away "
            "since, so the bids are low: use a newer log."
        )
    if bids.available_kw is not None:
        if unjudged := int((~bids.judged).sum()):
            notes.append(f"The history ends {counted(unjudged, 'hour')} before the backtest, and those are not judged.")
        if hours.start_s[-1] + HOUR_S > history.span_s[1] - DAY_S:
            notes.append("The history's last day may lack the cars that were still parked, and so look short.")
    for key, prices in (("market.price", bids.price), ("The spot price", bids.spot_price)):
        if prices and (missing := int(np.isnan(prices.in_hours(hours.start_s)).sum())):
            notes.append(
                f"{key} has no value in {missing:,} of the {len(hours.start_s):,} hours, which count for no money. "
                "To use the prices of other dates, set its start to the moment that stands for the first day."
            )
