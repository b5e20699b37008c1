"""The spellings of dates and times of day."""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from gridflock.datafiles.cells.column import LONGEST_SHAPE

# How the months' names start in English, German, French, Spanish, Italian, Dutch and Scandinavian.
_MONTHS = (
    "jan|jän|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "may|mai|maj|mei|mag",
    "jun|juin|giu", "jul|juil|lug", "aug|aoû|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|déc|des|dic",
)  # fmt: skip
ZONE_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0,
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
    "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)(?!0)"
_DATES = (
    r"(?P<year>0000)[-/._年] ?(?P<month>00?)[-/._月] ?(?P<day>00?)(?!0)[日.]?",
    rf"(?P<first>00?)(?P<separator>[-/.]) ?(?P<second>00?)[-/.] ?{_YEAR}\.?",
    rf"{_DAY}[-/ ]?(?:de )?{_NAME}[-/, ]*(?:de )?{_YEAR}",
    rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[^.,])",  # with nothing after it, it is a number
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? +)??"
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr)?"
_ZONE = (
    rf"(?: ?\(?(?P<zone>{'|'.join(ZONE_HOURS)})?"
    r"(?: ?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?\)?"
    r"(?: ?\[[\w/]+\]| [a-z]{3,4}(?<=t))?)"
)
_CLOCK = r"(?P<hour>0{1,3})[:h](?P<minute>00)(?::(?P<sec>00)(?:[.,:](?P<fraction>0{1,12}))?)?" + _HALF
_CLOCK_AFTER_DATE = (  # where it cannot be a number, it may be spelt 13.00 or 1300 or 1 PM
    r"(?P<hour>00?)(?:[-:.h]?(?P<minute>00)(?:[:.]?(?P<sec>00)(?:[.,:](?P<fraction>0{1,12}))?)?)?" + _HALF
)
_FORMS = (
    *(
        rf"{_WEEKDAY}{date}(?:(?:[t_:-]|,? +(?:- |at |kl\.? )?|(?<=0{{8}})){_CLOCK_AFTER_DATE})?{_ZONE}"
        for date in _DATES
    ),
    _CLOCK + _ZONE,
    r"(?P<hour>00) ?- ?00",
    *(rf"{_CLOCK},? +{date}" for date in _DATES[:4]),
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}{_ZONE} (?P<year>0000)",
)


@dataclass(frozen=True, eq=False)
class StampShape:
    """How the cells of one shape spell a date, a time of day or both."""

    spans: dict[str, tuple[int, int]]  # where the digits of each part stand
    month: int | None  # if it is named
    half: str  # "a" or "p" on a twelve-hour clock
    zone_s: float | None  # the offset of a named zone
    sign: int  # of an offset in digits; 0 without one
    dotted: bool

    @property
    def has_date(self) -> bool:
        return "year" in self.spans

    @property
    def has_clock(self) -> bool:
        return "hour" in self.spans


@lru_cache(maxsize=4096)
def stamp_shape(shape: str) -> StampShape | None:
    """How to read cells of this shape as times, if they are times. Of a range, this reads the start."""
    if len(shape) > LONGEST_SHAPE or shape.count("0") < 3 or shape.strip("0").strip() in ("", "."):
        return None
    if whole := _single(shape):
        return whole
    for dash in re.finditer(r"[-–/~]| to | bis ", shape):
        if (start := _single(shape[: dash.start()])) and _single(shape[dash.end() :]):
            return start
    return None


@cache
def _pattern(form: str) -> re.Pattern[str]:
    return re.compile(rf"\s*'?{form}\s*", re.IGNORECASE)


def _single(shape: str) -> StampShape | None:
    for form in _FORMS:
        if not (match := _pattern(form).fullmatch(shape)):
            continue
        parts = {name: text for name, text in match.groupdict().items() if text}
        month = _month(parts["name"]) if "name" in parts else None
        if "name" in parts and not month:
            continue
        return StampShape(
            spans={name: match.span(name) for name, text in parts.items() if text[0] == "0"},
            month=month,
            half=parts.get("half", "").lower(),
            zone_s=ZONE_HOURS[parts["zone"].upper()] * 3600 if "zone" in parts else None,
            sign={"+": 1, "-": -1, "": 0}[parts.get("sign", "")],
            dotted=parts.get("separator") == ".",
        )
    return None


def _month(name: str) -> int | None:
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, name.lower())), None)
