"""Where a scenario's data come from: the tables that name a file and say how to read it."""

from datetime import date, datetime, time
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema, field_serializer

from gridflock.section import Positive, ScenarioPath, Section


def _moment(value: object) -> object:
    """Accept ISO text as well as TOML's own dates and times, and seconds."""
    if isinstance(value, str):
        try:
            return time.fromisoformat(value) if value[2:3] == ":" else datetime.fromisoformat(value)
        except ValueError:
            pass
    elif isinstance(value, datetime | time):
        return value
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e12:
        return float(value)
    elif isinstance(value, date):
        return datetime.combine(value, time())
    raise ValueError("expected a date and time such as 2024-12-02T00:00:00, a time such as 11:30:00, or seconds")


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"there is no time zone '{name}'; write one such as 'Europe/Oslo' or 'UTC'") from None
    return name


# The schema gives no format, since JSON Schema's date-time demands an offset and TOML's does not.
Moment = Annotated[datetime | time | float, BeforeValidator(_moment), WithJsonSchema({"type": ["string", "number"]})]
NameOrNumber = str | Annotated[int, Field(ge=1, strict=True)]
TimeColumns = NameOrNumber | Annotated[list[NameOrNumber], Field(min_length=2, max_length=6)]


class FileSource(Section):
    """A table in a file. All but `file` is found out from the file, and needed only where it is ambiguous."""

    file: ScenarioPath
    """CSV, TSV, plain columns, xlsx, xls, ods, JSON or JSON Lines, also in gzip or zip."""
    member: str | None = None
    """The file to read in a zip archive that holds several."""
    sheet: NameOrNumber | None = None
    """The workbook's sheet, by name or by number from 1; in JSON, the dotted path of the list of records."""
    encoding: str | None = None
    """The text's encoding, such as "cp1250"."""
    delimiter: Annotated[str, Field(pattern=r"^[,;\t| ]$")] | None = None
    """What separates the columns: ",", ";", "|", a tab, or " " for any run of blanks."""
    header_row: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """The line that holds the columns' names, counted from 1; 0 if there is none."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    time_unit: Literal["ms", "s", "min", "h", "d"] | None = None
    """What times that are plain numbers count; "d" also for a spreadsheet's dates."""
    zone: Annotated[str, AfterValidator(known_zone)] | None = None
    """The local time zone, such as "Europe/Oslo", for `start` and the file's times if they name none."""
    where: dict[str, str | float] | None = None
    """Read only the rows with these values in these columns, such as { REGION = "VIC1" }."""
    start: Moment | None = None
    """The moment in the file at which the run starts: a date and time, a time of day, or seconds. By default
    a series' first row, or the midnight before the first visit."""

    @field_serializer("file")
    def _file_as_text(self, file: Path) -> str:
        return str(file)


class SeriesSource(FileSource):
    """A series in time: load, wind, solar, frequency, voltage, prices or a regulation signal."""

    column: NameOrNumber | None = None
    """The column of values, by name or by number from 1. Needed if several could be meant."""
    time: TimeColumns | None = None
    """The column of times; or a list: date and time of day, or year, month, day, hour and so on."""
    unit: str | None = None
    """The values' unit, such as "MW", "kWh", "mHz" or "EUR/MWh". Needed if the file does not tell it."""
    scale: Annotated[float, Field(ge=-1e12, le=1e12)] = 1.0
    """A factor on the values."""
    step_s: Annotated[float, Field(ge=1e-4, le=1e9)] | None = None
    """Seconds from row to row, for a file without times. It overrides the times of a file that has them."""
    from_s: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    """Place the series' start at this second of the run, and take it as zero outside its data."""
    max_gap_s: Positive | None = None
    """The longest time between two values to bridge. By default three steps, but at least 60 s for power and
    prices and 10 s otherwise."""
    cumulative: bool | None = None
    """Whether a column of energy is a meter's running count, rather than the energy of each step."""
    nominal_hz: Positive | None = None
    """The frequency that deviations are from; 50 Hz by default."""
    stamps: Literal["start", "end"] | None = None
    """Whether a row's time is the start or the end of its step. By default the start, but the end for AEMO's prices."""


class VisitsSource(FileSource):
    """A log of charging visits, a row each."""

    arrival: TimeColumns | None = None
    """The column of plug-in times, or a list of date and time of day. Needed if its name does not tell."""
    departure: TimeColumns | None = None
    """The column of plug-out times. Needed if its name does not tell."""
    energy: NameOrNumber | None = None
    """The column of energy charged. Needed if its name does not tell."""
    unit: str | None = None
    """The unit of `energy` and `capacity`: "Wh", "kWh" or "MWh". Needed if their names do not tell."""
    soc_arrival: NameOrNumber | None = None
    """The column of SOC at arrival, as a fraction or a percentage."""
    soc_departure: NameOrNumber | None = None
    """The column of SOC at departure, as a fraction or a percentage."""
    capacity: NameOrNumber | None = None
    """The column of battery capacity."""
    id: NameOrNumber | None = None
    """The column that identifies a visit. Of rows with the same id, only the first is read."""
    overlay_days: Annotated[int, Field(ge=1, le=36600)] | None = None
    """Lay the visits of this many days from `start` over one day, wrapping around midnight."""
