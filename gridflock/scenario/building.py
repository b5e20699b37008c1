"""A building on the same connection as a station's chargers."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, field_serializer, model_validator

from gridflock.datafiles.series.model import Series
from gridflock.datafiles.sources import SeriesSource
from gridflock.scenario.meters import BuildingMeter
from gridflock.section import Fraction, NonNegative, ScenarioPath

Pair = tuple[Annotated[float, Field(ge=-1e9, le=1e9)], Annotated[float, Field(ge=-1e9, le=1e9)]]


class Building(SeriesSource):
    """Its load is a `file` or `steps` at a simulated station, and a `meter` at a real one."""

    file: ScenarioPath | None = None  # type: ignore[assignment]
    """A series of its load, read like `grid.load`."""
    steps: Annotated[tuple[Pair, ...], Field(max_length=10_000)] = ()
    """Its load as `[time_s, kW]`. Each value holds until the next, and it draws nothing before the first."""
    meter: BuildingMeter | None = None
    """The meter of a real building."""
    worst_kw: NonNegative | None = None
    """The load to assume while nothing is known of it. Needed with a `meter`; else by default the highest load."""
    phase_shares: tuple[Fraction, Fraction, Fraction] | None = None
    """The share of its load on L1, L2 and L3. By default a third on each."""
    silent_s: Annotated[tuple[Pair, ...], Field(max_length=1000)] = ()
    """Spells, as `[from_s, until_s]`, in which a simulated building's meter says nothing."""

    @field_serializer("file")
    def _file_as_text(self, file: Path | None) -> str | None:  # type: ignore[override]
        return None if file is None else str(file)

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.file is not None) + bool(self.steps) + (self.meter is not None) != 1:
            raise ValueError("a building needs one of file, steps and meter")
        unread = [key for key, field in SeriesSource.model_fields.items() if getattr(self, key) != field.default]
        if self.file is None and unread != ["file"]:
            raise ValueError(f"{unread[1]} says how to read a file, and there is none")
        if self.meter and (self.worst_kw is None or self.silent_s):
            raise ValueError("a meter needs worst_kw, the load to assume when it goes silent, and takes no silent_s")
        if any(a[0] >= b[0] for a, b in pairwise(self.steps)) or any(a >= b for a, b in self.silent_s):
            raise ValueError("the times in steps and silent_s must rise")
        if self.phase_shares and abs(sum(self.phase_shares) - 1) > 0.011:
            raise ValueError(f"phase_shares add up to {sum(self.phase_shares):g}, not 1")
        return self

    @property
    def shares(self) -> tuple[float, float, float]:
        first, second, third = shares = self.phase_shares or (1, 1, 1)
        return first / sum(shares), second / sum(shares), third / sum(shares)

    def worst_phases_kw(self, load: Series | None = None) -> tuple[float, ...]:
        """On L1, L2 and L3. `load` is that of a simulated building."""
        highest_kw = 0.0 if load is None else float(abs(load.values).max())
        return tuple(share * (highest_kw if self.worst_kw is None else self.worst_kw) for share in self.shares)
