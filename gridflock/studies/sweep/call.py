"""A sweep from Python."""

import contextlib
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridflock.control.strategies.base import Strategy
from gridflock.errors import InputError
from gridflock.plugins.references import remember
from gridflock.runtime.virtual.simulation import run_folder
from gridflock.scenario.load import DEFAULT
from gridflock.scenario.model import Scenario
from gridflock.studies.sweep.cases import load_sweep
from gridflock.studies.sweep.folder import SweepFolder
from gridflock.studies.sweep.run import carry_out, cores, plan_runs


def sweep(
    scenario: Scenario | str | Path = DEFAULT,
    *,
    strategies: Sequence[type[Strategy] | str] = (),
    settings: Mapping[str, Sequence[object]] | None = None,
    faults: Sequence[str] = (),
    seeds: int | Iterable[int] | None = None,
    jobs: int | None = None,
    out: str | Path | None = None,
) -> dict[str, NDArray[Any]]:
    """Simulate every combination, and return the table of `sweep.csv` as arrays by column.

    Raises `InputError` for bad input, and if a run fails. With `out`, the runs that ended well are kept even then.

    Args:
        scenario: A `Scenario`, the name of a built-in or a TOML file.
        strategies: Classes or names. With "none" among them, the column `ace_ratio` is filled.
        settings: The values to try for each dotted key. A key that names a class also takes classes.
        faults: Each is tried alone, beside the run without, as by `--fault`: `["drop,rate=0.1,0.3"]`.
        seeds: A count, for seeds from 1, or the seeds themselves. By default the scenario's own.
        jobs: Runs at a time, by default one for each core. Runs with a class given in Python go one after another.
        out: A folder for the table and its page: new, empty, or an earlier sweep's, which is then resumed.
    """
    for name, values in {"strategies": strategies, "faults": faults, **(settings or {})}.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{name}: give a list of the values to try, not {repr(values)[:80]}")
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    names = [remember(given) if isinstance(given, type) else str(given) for given in strategies]
    sets = [f"{key}={','.join(map(_as_toml, values))}" for key, values in (settings or {}).items()]
    listed = None if seeds is None else str(seeds) if isinstance(seeds, int) else ",".join(f"{s}-{s}" for s in seeds)
    source = scenario if isinstance(scenario, Scenario) else str(scenario)
    runs, command = plan_runs(load_sweep(source, names, sets, faults, listed))[0], "gridflock.sweep(…)"
    with run_folder(out) as path:
        folder, left = SweepFolder(path, runs, command), [run for run in runs if run.figures is None]
        with contextlib.closing(carry_out(left, jobs or cores(), folder.scratch, lambda: False)) as outcomes:
            for run, outcome in outcomes:
                folder.note(run, outcome)
        rows = folder.write_table()
        if out is not None:
            from gridflock.studies.sweep.page import write_page  # the page's libraries are slow to load

            write_page(folder.page, runs, command)
    if failed := [run for run in runs if run.error]:
        raise InputError(f"{len(failed)} of {len(runs)} runs failed. The first: {failed[0].error}")
    return {
        key: np.array([math.nan if row[key] is None else row[key] for row in rows]) for key in rows[0] if key != "error"
    }


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_as_toml(key)}={_as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_as_toml, value)) + "]"
    plain = remember(value) if isinstance(value, type) else value.item() if isinstance(value, np.generic) else value
    return json.dumps(plain, ensure_ascii=False, default=str)
