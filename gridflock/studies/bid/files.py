"""The folder of `gridflock bid`: `bids.csv`, `bids.json` and the scenario."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridflock import __version__
from gridflock.recording.folder import csv_line, write_json, write_text
from gridflock.scenario.load import dump_scenario
from gridflock.studies.bid.figures import Figures, by_period, by_price_year, figures
from gridflock.studies.bid.run import Bids

FORMAT = 1


def write_files(folder: Path, bids: Bids) -> dict[str, Any]:
    """Gives what `bids.json` holds."""
    columns = {
        "time": [moment.isoformat() for moment in bids.hours.times],
        "bid_kw": bids.bid_kw.tolist(),
        "forecast_kw": bids.forecast_kw.tolist(),
    }
    if bids.available_kw is not None:
        price, earned, _ = bids.money()
        columns |= {"available_kw": bids.available_kw.tolist(), "price": price.tolist(), "earned": earned.tolist()}
    write_text(folder / "bids.csv", "".join(map(csv_line, [columns, *zip(*columns.values(), strict=True)])))
    write_text(folder / "scenario.toml", dump_scenario(bids.scenario))
    summary = {
        "format": FORMAT,
        "gridflock": __version__,
        "product": bids.market.product,
        "backtest": bids.available_kw is not None,
        "from": str(bids.hours.days[0]),
        "to": str(bids.hours.days[-1]),
        "zone": bids.hours.zone.key,
        "chargers": bids.chargers,
        **_table(figures(bids)),
        "months": {name: _table(each) for name, each in by_period(bids, "%Y-%m").items()},
        "years": {name: _table(each) for name, each in by_period(bids, "%Y").items()},
        "price_years": {name: _table(each) for name, each in by_price_year(bids).items()},
        "notes": list(dict.fromkeys(bids.notes)),
    }
    write_json(folder / "bids.json", summary)
    return summary


def _table(found: Figures) -> dict[str, Any]:
    return {key: round(value, 4) if isinstance(value, float) else value for key, value in asdict(found).items()}
