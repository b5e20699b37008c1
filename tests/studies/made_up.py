"""Made-up logs of visits and prices. Run as a module, it writes those of the built-in `garages` again."""

from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from gridflock.scenario.load import BUILT_IN


def residents(seed, cars, first, days, quit_days=()):
    """Rows of arrival, departure and energy. The first cars stop coming on the days in `quit_days`."""
    rng, rows, midnight = np.random.default_rng(seed), [], datetime.combine(first, time())
    for car in range(cars):
        home_h, habit, free_h = rng.normal(17.5, 1.2), rng.uniform(0.55, 0.95), 0.0
        for day in range(days if car >= len(quit_days) else min(days, int(quit_days[car]))):
            is_weekend = (first.weekday() + day + 1) % 7 > 4
            arrival_h = 24 * day + min(rng.normal(home_h, 1.5), 23.9)
            if arrival_h < free_h or rng.random() > habit:
                continue
            leaves_h = max(rng.normal(11, 2.5) if is_weekend else rng.normal(7.6, 0.8), 4)
            free_h = 24 * (day + 1 + (rng.random() < (0.3 if is_weekend else 0.1))) + leaves_h
            stamps = (f"{midnight + timedelta(hours=hours):%Y-%m-%d %H:%M}" for hours in (arrival_h, free_h))
            rows.append((*stamps, round(min(rng.gamma(3, 3.5), 38), 1)))
    return sorted(rows)


def write_log(path, rows):
    path.write_text("arrival,departure,energy_kwh\n" + "".join(f"{a},{d},{kwh}\n" for a, d, kwh in rows))
    return str(path)


def write_prices(path, seed, first, days):
    rng, hours = np.random.default_rng(seed), np.arange(24 * days)
    daily, evening = np.exp(rng.normal(0, 0.3, days)).repeat(24), np.cos((hours - 15) * np.pi / 12)
    spot, reserve = (mean * daily * (1 + swing * evening) for mean, swing in ((55, 0.35), (9, -0.2)))
    times = (datetime.combine(first, time(), UTC) + timedelta(hours=hour) for hour in hours.tolist())
    rows = (f"{t:%Y-%m-%dT%H:%MZ},{a:.1f},{b:.1f}\n" for t, a, b in zip(times, spot, reserve, strict=True))
    path.write_text("time,spot_eur_per_mwh,fcr_d_up_eur_per_mw_h\n" + "".join(rows))
    return str(path)


if __name__ == "__main__":
    write_log(BUILT_IN / "garages-visits.csv", residents(1, 40, date(2025, 1, 6), 112))
    write_prices(BUILT_IN / "garages-prices.csv", 1, date(2025, 1, 5), 119)
