"""The day of Nguyen, Zhang and Mahmud, made from a seed: commuters, load and wind. It starts at 06:00."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gridflock.datafiles.series.model import Series
from gridflock.scenario.fleet import Station, Vehicles
from gridflock.scenario.visits import PlannedVisit, random_stream

Floats = NDArray[np.float64]

HOUR_S = 3600.0
DAY_S = 24 * HOUR_S
START_HOUR = 6
WORK_KW, HOME_KW = 7.68, 2.88
SPREAD_HOURS = 0.5
LUNCH_SHARE = 0.1
LUNCH_KM = 3.0  # assumed, after the 0.3 to 0.5 kWh of the paper's Table 2
WIND_RATED_KW = 3770.0
SERIES_STEP_S = 300.0

# The paper's Table 1, for the i-MiEV and the Leaf. The Leaf's capacity is assumed.
MIEV_SHARE = 280 / 600
CAPACITY_KWH = np.array([16.0, 24.0])
DAILY_KM, DAILY_KM_SD = np.array([24.5, 32.8]), np.array([12.7, 15.3])
KWH_PER_KM = np.array([0.150, 0.179])


def commuter_visits(name: str, station: Station, vehicles: Vehicles, seed: int) -> Iterator[PlannedVisit]:
    """A day of the station's commuters. At work a car is to leave as it came; at home, full."""
    legs = _legs(station.commuters, vehicles.soc_max, random_stream(seed, "commuters", name))
    for car, arrival_s, departure_s, capacity_kwh, max_kw, soc, target in legs.tolist():
        yield PlannedVisit(
            ev=f"{name}-car{int(car) + 1:0{len(str(station.commuters))}}",
            hold=soc == target,
            arrival_s=arrival_s,
            departure_s=departure_s,
            soc_arrival=max(soc, vehicles.soc_min),
            soc_target=max(target, vehicles.soc_min),
            capacity_kwh=station.capacity_kwh or capacity_kwh,
            vehicle_kw=station.max_kw or vehicles.max_kw or max_kw,
            two_way=vehicles.two_way if station.two_way is None else station.two_way,
        )


def _legs(cars: int, soc_max: float, rng: np.random.Generator) -> Floats:
    """A row for each visit: at work 08:30–17:30, a tenth away 12:00–13:00, at home 19:00–05:30."""
    model = (np.arange(cars) >= round(MIEV_SHARE * cars)).astype(np.intp)
    capacity_kwh, soc_per_km = CAPACITY_KWH[model], (KWH_PER_KM / CAPACITY_KWH)[model]
    commute = np.maximum(rng.normal(DAILY_KM[model], DAILY_KM_SD[model]), 2) / 2 * soc_per_km
    lunches = rng.permutation(cars) < round(LUNCH_SHARE * cars)

    def around(hour: float) -> Floats:
        hours = hour - START_HOUR + SPREAD_HOURS * np.clip(rng.standard_normal(cars), -3, 3)
        return np.round(hours * HOUR_S)

    at_work, to_lunch, back, to_home, at_home, away = map(around, (8.5, 12, 13, 17.5, 19, 29.5))
    back = np.maximum(back, to_lunch + HOUR_S / 4)
    at_home = np.maximum(at_home, to_home + HOUR_S / 4)
    morning = soc_max - commute
    afternoon = morning - lunches * LUNCH_KM * soc_per_km
    everyone, full = np.ones(cars, bool), np.full(cars, soc_max)
    legs = (
        (everyone, at_work, np.where(lunches, to_lunch, to_home), WORK_KW, morning, morning),
        (lunches, back, to_home, WORK_KW, afternoon, afternoon),
        (everyone, at_home, np.minimum(away, DAY_S), HOME_KW, afternoon - commute, full),
    )
    return np.vstack(
        [
            np.column_stack([np.arange(cars), come, go, capacity_kwh, np.full(cars, kw), soc, target])[who]
            for who, come, go, kw, soc, target in legs
        ]
    )


def load(duration_s: float, seed: int) -> Series:
    """Demand in kW with a morning and an evening peak, like Victoria's at a thousandth of its size (ours)."""
    time_s, rng = _times(duration_s), random_stream(seed, "wind-day", "load")
    hour = START_HOUR + time_s / HOUR_S

    def peak(at_hour: float, width_hours: float) -> Floats:
        return np.exp(-0.5 * (((hour - at_hour + 12) % 24 - 12) / width_hours) ** 2)

    shape = 0.8 + 0.22 * peak(8.5, 1.8) + 0.2 * peak(13.5, 3) + 0.33 * peak(19, 2.2)
    return Series(time_s, 5800 * shape * (1 + 0.015 * _wander(time_s, 2 * HOUR_S, rng)))


def wind(duration_s: float, seed: int) -> Series:
    """A region's wind farms in kW: weather over hours and gusts over minutes, through an S-curve (ours)."""
    time_s, rng = _times(duration_s), random_stream(seed, "wind-day", "wind")
    strength = -0.6 + 0.6 * _wander(time_s, 10 * HOUR_S, rng) + 0.08 * _wander(time_s, HOUR_S / 3, rng)
    return Series(time_s, WIND_RATED_KW / (1 + np.exp(-strength)))


def _times(duration_s: float) -> Floats:
    return np.arange(0, duration_s + 2 * SERIES_STEP_S, SERIES_STEP_S, dtype=np.float64)


def _wander(time_s: Floats, memory_s: float, rng: np.random.Generator) -> Floats:
    """A random process with unit variance whose correlation fades over `memory_s`."""
    keep = np.exp(-SERIES_STEP_S / memory_s)
    values = rng.standard_normal(len(time_s))
    for index in range(1, len(values)):
        values[index] = keep * values[index - 1] + np.sqrt(1 - keep**2) * values[index]
    return values
