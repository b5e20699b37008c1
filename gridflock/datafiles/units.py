"""Units, as settings, headers and cells spell them."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Quantity = Literal["power", "frequency", "voltage", "price", "capacity-price", "signal"]


@dataclass(frozen=True)
class DataUnit:
    """A unit, and the factor that turns it into kW, kWh, Hz, V, price per kWh, price per MW and hour, or a number."""

    name: str
    measures: Quantity | Literal["energy"]
    factor: float


# Case is ignored, as headers do: nobody here means milliwatts or megahertz.
_UNITS = {
    unit.name.lower(): unit
    for unit in (
        *(DataUnit(f"{prefix}W", "power", f) for prefix, f in (("", 1e-3), ("k", 1), ("M", 1e3), ("G", 1e6))),
        *(DataUnit(f"{prefix}Wh", "energy", f) for prefix, f in (("", 1e-3), ("k", 1), ("M", 1e3), ("G", 1e6))),
        DataUnit("Hz", "frequency", 1),
        DataUnit("mHz", "frequency", 1e-3),
        DataUnit("V", "voltage", 1),
        DataUnit("kV", "voltage", 1e3),
        DataUnit("%", "signal", 0.01),
        DataUnit("pu", "signal", 1),
    )
}
_SPELT_OUT = {"watt": "w", "kilowatt": "kw", "megawatt": "mw", "hertz": "hz", "volt": "v", "percent": "%"}
_HUNDREDTHS = {
    "c",
    "ct",
    "cts",
    "cent",
    "cents",
    "¢",
    "p",
    "pence",
    "øre",
    "öre",
    "ore",
    "rp",
    "snt",
    "gr",
    "eurocent",
}
_MONEY = _HUNDREDTHS | {*"€$£¥", "kr", "zł", "euro", "price"}
_MONEY |= {
    "eur",
    "usd",
    "gbp",
    "chf",
    "nok",
    "sek",
    "dkk",
    "pln",
    "czk",
    "huf",
    "aud",
    "nzd",
    "cad",
    "jpy",
    "cny",
}
_CURRENCIES = _MONEY - _HUNDREDTHS
_NO_MONEY = re.compile(r"(?i)(?:(?<![a-z])(?:k?g|t|lbs?|km|mi|miles|[kmg]?wh?)|co2\w*)[ _]*$")
_PRICE = re.compile(r"([^\W\d_]*|[€$£¥¢])[ _]*(?:/|(?<![a-z])per)[ _]*([km]wh)(?![a-z])", re.IGNORECASE)
_CAPACITY_PRICE = re.compile(
    r"([^\W\d_]*|[€$£¥¢])[ _]*(?:/|(?<![a-z])per)[ _]*\(?([km]w)"
    r"(?:[ _]*(?:/|per|[·*x,-])?[ _]*(?:hour|hr?)\)?)?(?![a-z])"
    r"(?P<other>[ _]*(?:/|per|[·*-])?[ _]*(?:d|day|w|week|mo|month|y|yr|year|a|\d+ ?(?:min|h))(?![a-z]))?",
    re.IGNORECASE,
)
_RATIO = re.compile(
    r"(?<![a-z])[kmg]?wh?[ _]*(/|per)[ _]*(m\b|m2|km|mi|k?wp|hz|s\b|min)|(?<![a-z])(?:[kmg]?w|m?hz) ?/ ?[a-z]",
    re.IGNORECASE,
)
_UNIT_WORD = r"(?:[kKmMG]?(?:Wh|W|Hz)|kV)(?![a-z]|H(?![a-z]))"  # capitals within it part no words
_WORD = re.compile(rf"{_UNIT_WORD}|[A-Z]+(?![a-z])|[^\W\d_](?:(?!kW|mHz)[^\W\dA-Z_])*|[%€$£¥¢]")

EXAMPLES = {
    "power": '"W", "kW", "MW", or "Wh", "kWh", "MWh" for energy a row',
    "energy": '"Wh", "kWh" or "MWh"',
    "frequency": '"Hz" or "mHz"',
    "voltage": '"V" or "kV"',
    "price": 'one such as "EUR/MWh", "NOK/kWh" or "ct/kWh"',
    "capacity-price": 'one such as "EUR/MW/h"',
    "signal": '"pu" or "%"',
}


def words_of(name: str) -> list[str]:
    """The words of a column's name in lower case, whether blanks, underscores or capitals part them."""
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFKC", name))]


def parse_unit(text: str) -> DataUnit | None:
    """The unit that all of `text` spells."""
    text = text.strip()
    if price := _PRICE.fullmatch(text):
        return _price(price[1], price[2])
    if price := _CAPACITY_PRICE.fullmatch(text):
        return _capacity_price(price)
    key = text.lower()
    return _UNITS.get(_SPELT_OUT.get(key.removesuffix("s"), key))


def unit_in_name(name: str) -> DataUnit | None:
    """The unit that a column's name gives, as in "Load [MW]", "load_kw" or "kWhDelivered"."""
    name = unicodedata.normalize("NFKC", name)
    if price := _PRICE.search(name):
        return None if _NO_MONEY.search(name[: price.end(1)]) else _price(price[1], price[2])
    # "P/kW" and "Load / MW" are a standard way to write a power.
    if (price := _CAPACITY_PRICE.search(name)) and price[1].lower() in _CURRENCIES:
        return _capacity_price(price)
    if hourly := re.search(r"(?i)(?<![a-z])([kmg]?w)h ?/ ?h(?![a-z])", name):
        return _UNITS[hourly[1].lower()]
    if _RATIO.search(name):
        return None
    for bracketed in reversed(re.findall(r"[(\[]([^()\[\]]*)[)\]]", name)):
        if unit := parse_unit(bracketed):
            return unit
    name = re.sub(r"(?i)\d ?[kmg]?wh?(?=[ _]+[a-z])", " ", name)  # a rating, as in "2 MW turbine"
    name = re.sub(r"(?i)(?<![a-z])([kmg])[ _](wh?|hz)(?![a-z])", r"\1\2", name)  # "k Wh" is not Wh
    return _unit_among(re.findall(r"[^\W\d_]+|[%€$£¥¢]", name.lower())) or _unit_among(words_of(name))


def _unit_among(words: list[str]) -> DataUnit | None:
    for position, word in reversed(list(enumerate(words))):
        unit = parse_unit(word)
        if unit and (len(word) > 1 or position == len(words) - 1):  # a lone W or V may also be a phase
            money = [other for other in words if other in _MONEY and (len(other) > 1 or not other.isalpha())]
            if money and word in ("kwh", "mwh"):
                return _price(money[-1], word)
            return None if position and words[position - 1] in {*_CURRENCIES, "per"} else unit
    return None


def _price(money: str, energy: str) -> DataUnit:
    per = _UNITS[energy.lower()]
    return DataUnit(f"{money}/{per.name}", "price", (0.01 if money.lower() in _HUNDREDTHS else 1) / per.factor)


def _capacity_price(found: re.Match[str]) -> DataUnit | None:
    """A price for an hour. One for another period is no unit."""
    money, per = found[1], _UNITS[found[2].lower()]
    if found["other"]:
        return None
    factor = (0.01 if money.lower() in _HUNDREDTHS else 1) * 1000 / per.factor
    return DataUnit(f"{money}/{per.name}/h", "capacity-price", factor)
