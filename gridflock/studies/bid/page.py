"""The page for the decision to sell: what could be bid, how often it was short, and what it would have earned."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridflock.control.wear import assumptions
from gridflock.report.frame import Page, Tile, number
from gridflock.report.traces import BLUE, GREY, ORANGE, RED, line, points
from gridflock.scenario.market import Wear
from gridflock.studies.bid.figures import YEAR_H, Figures, by_period, by_price_year, figures
from gridflock.studies.bid.hours import HOUR_S
from gridflock.studies.bid.run import Bids

LEFT_OUT = (
    "Penalties for short hours, which here only earn nothing.",
    "Fees, taxes, grid tariffs, the chargers' cost, and any payment to the drivers.",
    "Whether the bids would have cleared: each is paid that hour's price, and is too small to move it.",
    "The market's least bid, unless market.min_bid_kw is set, and whether the fleet passes the operator's tests.",
    "What FCR-N is paid for energy, and what charging in the cheapest hours would have saved.",
    "Drivers who leave earlier than they said. Each is taken to have told the departure and energy that were logged.",
)


def write_page(folder: Path, bids: Bids) -> Path:
    days, market, whole = bids.hours.days, bids.market, figures(bids)
    span = f"backtest from {days[0]} to {days[-1]}" if bids.available_kw is not None else str(days[0])
    gate = f"gate at {market.gate:%H:%M} the day before"
    page = Page(f"Bids of {market.product}", f"{bids.scenario.name} · {span} · {bids.hours.zone.key} · {gate}")
    page.tiles(_tiles(bids, whole))
    _add_bids(page, bids)
    if bids.available_kw is not None:
        _add_periods(page, bids, whole)
    if whole.net is not None:
        page.heading("What the money assumes")
        page.bullets(_assumptions(bids))
    page.heading("What is left out")
    page.bullets(LEFT_OUT)
    if bids.notes:
        page.heading("Notes on the inputs")
        page.bullets(dict.fromkeys(bids.notes))
    return page.write(folder / "report.html")


def _tiles(bids: Bids, whole: Figures) -> Iterator[Tile]:
    there = f"of {number(whole.mean_available_kw, 1, 'kW')} that were there" if whole.mean_available_kw else ""
    yield Tile("Mean bid", number(whole.mean_bid_kw, 1, "kW"), there)
    yield Tile("Hours with a bid", f"{whole.hours_bid:,}", f"of {whole.hours:,}")
    if whole.short_share is not None:
        allowed = 1 - bids.market.confidence
        note = f"of those; {100 * allowed:.3g} % are allowed"
        yield Tile("Short", number(100 * whole.short_share, 1, "%"), note, whole.short_share <= allowed + 1e-9)
    if whole.earned is not None and bids.available_kw is not None:
        yield Tile("Earned", number(whole.earned, 2), f"in {whole.hours_priced:,} hours with a price")
        yield Tile("For each charger and year", number(whole.net_per_charger_year, 2), "after losses and wear")
    elif whole.earned is not None:
        yield Tile("Would earn", number(whole.earned, 2), "if no hour is short")


def _add_bids(page: Page, bids: Bids) -> None:
    is_long, hours = len(bids.hours.days) > 2, bids.hours
    x = (hours.start_s - hours.start_s[0]) / (24 * HOUR_S if is_long else HOUR_S)
    x_title = f"{'Days' if is_long else 'Hours'} from the start of {hours.days[0]}"
    traces = [line("Bid", x, bids.bid_kw, BLUE, steps=True)]
    if bids.available_kw is None:
        page.plot("Bids", [line("Forecast", x, bids.forecast_kw, GREY, steps=True), *traces], x_title, "kW")
        rows = zip(hours.times, bids.bid_kw, bids.forecast_kw, strict=True)
        page.table(("Hour", "Bid (kW)", "Forecast (kW)"), [(f"{t:%H:%M %Z}", number(b), number(f)) for t, b, f in rows])
        return
    traces = [line("There", x, bids.available_kw, GREY, steps=True, width=1), *traces]
    labels = [f"{hours.times[hour]:%a %Y-%m-%d %H:%M}" for hour in np.flatnonzero(bids.short)]
    traces.append(points("Short", x[bids.short], bids.available_kw[bids.short], RED, labels=labels))
    page.plot(
        "Bids against what was there", traces, x_title, "kW", "Each hour counts with its lowest minute. Drag to zoom."
    )
    of_day = np.array([moment.hour for moment in hours.times])[bids.judged]
    columns = (("There", bids.available_kw, GREY), ("Forecast", bids.forecast_kw, ORANGE), ("Bid", bids.bid_kw, BLUE))
    counts = np.maximum(np.bincount(of_day, minlength=24), 1)
    means = [
        line(name, range(24), np.bincount(of_day, kw[bids.judged], 24) / counts, color) for name, kw, color in columns
    ]
    page.plot("The mean day", means, "Hour of the day", "kW")


def _add_periods(page: Page, bids: Bids, whole: Figures) -> None:
    def table(title: str, periods: dict[str, Figures]) -> None:
        page.heading(title)
        header = ["", "Bid (kW)", "There (kW)", "Short (%)"]
        if any(each.net is not None for each in periods.values()):
            header += ["Earned", "Losses", "Wear", "Left"]
            page.text(f"Money is for each of {bids.chargers:,} chargers, as the rate for a whole year.")
        page.table(header, [_row(name, each, bids.chargers)[: len(header)] for name, each in periods.items()])

    table("By month", by_period(bids, "%Y-%m") | {"All": whole})
    if len(years := by_period(bids, "%Y")) > 1:
        table("By year", years)
    if price_years := by_price_year(bids):
        table("The same bids at each year's prices", price_years)


def _row(name: str, each: Figures, chargers: int) -> list[str]:
    yearly = YEAR_H / max(each.hours_priced, 1) / chargers
    money = (each.earned, each.losses_cost, each.wear_cost, each.net)
    short = None if each.short_share is None else 100 * each.short_share
    powers = [number(value) for value in (each.mean_bid_kw, each.mean_available_kw, short)]
    return [name, *powers, *(number(None if value is None else value * yearly, 2) for value in money)]


def _assumptions(bids: Bids) -> Iterator[str]:
    market, use = bids.market, bids.use
    yield "All money is in the currency of the prices. A short hour earns nothing."
    yield (
        f"The frequency is taken to scatter by {1000 * market.frequency_sd_hz:g} mHz. Each kW that is sold for an hour "
        f"then moves {1000 * use.moved_kwh:.3g} Wh in shallow cycles, and loses {1000 * use.lost_kwh:.3g} Wh."
    )
    if bids.spot_price is None:
        yield "Those losses are not priced, as the scenario has neither market.spot_price nor planning.price."
    if market.chargers is None:
        yield (
            "A log does not tell how many chargers there are, so they are taken to be the most cars that were parked "
            "at once. If there are more, each earns less: set market.chargers."
        )
    yield assumptions(bids.scenario.wear or Wear())
