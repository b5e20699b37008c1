"""Which columns of a log of visits hold what."""

import re
from dataclasses import dataclass

from gridflock.datafiles.sources import VisitsSource
from gridflock.datafiles.table.file import Table
from gridflock.datafiles.time.columns import TimeColumns, holds, named_time, with_partner
from gridflock.datafiles.units import unit_in_name, words_of
from gridflock.datafiles.wording import listed
from gridflock.errors import InputError

_ARRIVES = r"arriv\w*|ankunft|start\w*|begin\w*|connect(ed|ion)?(time)?|plugin\w*|in|from|von|initial|début|inicio"
_DEPARTS = r"depart\w*|abfahrt|end\w*|stop\w*|disconnect\w*|plugout\w*|unplug\w*|out|to|bis|final|leave|fin|slutt?"
_PLUG = r"arriv\w*|depart\w*|(dis)?connect\w*|(un)?plug\w*"  # says more than "start": charging may end early
_NOT_MEASURED = r"request\w*|planned|expected|estimated|target|max|min|capacity|kapazität|battery|meter|price|cost"


@dataclass(frozen=True)
class VisitColumns:
    """The columns that every log needs."""

    arrival: TimeColumns
    departure: TimeColumns
    energy: int


def choose_visit_columns(table: Table, source: VisitsSource) -> VisitColumns:
    """The columns that are named, and for the others the one that can be meant."""
    arrival, departure = (
        with_partner(table, _only(table, key)) if names is None else named_time(table, names)
        for key, names in (("arrival", source.arrival), ("departure", source.departure))
    )
    energy = _only(table, "energy") if source.energy is None else table.find(source.energy)
    return VisitColumns(arrival, departure, energy)


def propose(table: Table) -> dict[str, list[int]]:
    """For each key of a log of visits, the columns whose names and cells fit it best."""
    numeric = [index for index, kind in enumerate(table.kinds) if kind == "number"]
    socs = [
        index for index in numeric if re.search(r"(?i)soc(?![kiae])|soc(?=arr|end)|state.of.charge", table.names[index])
    ]
    in_kwh = [i for i in numeric if (unit := unit_in_name(table.names[i])) and unit.measures == "energy"]
    energies = in_kwh or [index for index in numeric if _says(table, index, r"\w*energ\w*|consumption|verbrauch")]
    energies = [index for index in energies if not _says(table, index, _NOT_MEASURED)]
    return {
        "arrival": _times(table, _ARRIVES, "created|opened"),
        "departure": _times(table, _DEPARTS, "closed|finished|completed"),
        "energy": [i for i in energies if _says(table, i, "delivered|charged|total")] or energies,
        "soc_arrival": [index for index in socs if _says(table, index, _ARRIVES)],
        "soc_departure": [index for index in socs if _says(table, index, _DEPARTS)],
        "capacity": [index for index in in_kwh if _says(table, index, "capacity|kapazität|battery")],
    }


def looks_like_visits(table: Table) -> bool:
    """Whether the rows have an arrival and a departure that are not just the ends of a series' steps."""
    found = propose(table)
    if not (found["arrival"] and found["departure"]):
        return False
    times = [with_partner(table, found[key][0]) for key in ("arrival", "departure")]
    arrivals, departures = (set(zip(*(table.samples[index] for index in time), strict=True)) for time in times)
    dated = all(holds(table, time[0])[0] for time in times)
    joined = len(arrivals & departures) >= max(2, 0.9 * len(departures) - 1)
    return not joined and bool(found["energy"] or dated)


def _says(table: Table, index: int, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(table.names[index]))


def _times(table: Table, pattern: str, weaker: str) -> list[int]:
    """A written time with a `weaker` name comes before a plain number, which may be just the hour."""
    usable = [
        i for i in range(len(table.names)) if not _says(table, i, _NOT_MEASURED + r"|soc|duration|weekdays?|month")
    ]
    named = [index for index in usable if _says(table, index, pattern)]
    found = [index for index in named if any(holds(table, index))]
    found = found or [index for index in usable if _says(table, index, weaker) and all(holds(table, index))]
    numbers = [index for index in named if table.kinds[index] == "number" and not _says(table, index, "hour")]
    found = found or [index for index in numbers if not unit_in_name(table.names[index])]
    found = [index for index in found if _says(table, index, _PLUG)] or found
    found = [index for index in found if any(holds(table, i)[1] for i in with_partner(table, index))] or found
    # The halves of one time are one candidate, which goes by its time of day: a date may serve two times.
    return list(
        {with_partner(table, index): index for index in sorted(found, key=lambda i: holds(table, i)[1])}.values()
    )


def _only(table: Table, key: str) -> int:
    found = propose(table)[key]
    if len(found) != 1:
        names = listed(map(table.key, found or range(len(table.names))))
        raise InputError(f"the column of {key} cannot be told from the names. Set {key} to one of {names}.")
    return found[0]
