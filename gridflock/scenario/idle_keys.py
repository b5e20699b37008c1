"""Keys that are set and have no effect. Format 1 accepted them, so they get a note."""

from collections.abc import Iterator

from gridflock.scenario.hardware import RealCharger
from gridflock.scenario.meters import Meter
from gridflock.scenario.model import Scenario
from gridflock.section import Section

_OF_OCPP = (
    "password_env", "anonymous", "client_cert", "upstream", "remote_start", "unit", "profile_kind", "configure",
    "assume_expiry", "assume_ocpp16", "negative_limit",
)  # fmt: skip


def idle_keys(scenario: Scenario) -> Iterator[str]:
    """A note for each."""
    if (control := scenario.control).reserve_kw and control.fixed_reserve_kw is None and not control.bids:
        yield f"control.reserve_kw has no effect with the strategy {control.strategy}: droop and follow hold bids."
    if control.bids and scenario.market and not (control.product or "").startswith(scenario.market.product):
        yield f"The bids are held, but not as {scenario.market.product}: use droop with control.curve set to that."
    if meter := scenario.grid.meter:
        yield from _of_meter(meter)
    if not any(station.chargers for station in scenario.stations.values()):
        yield from ["[drivers] has no effect without a real charger."] * (scenario.drivers is not None)
        yield from _set("recording", scenario.recording, ("keep_days",), "without a real charger")
    protocols = set()
    for name, station in scenario.stations.items():
        if station.building and (link := station.building.meter) and link.topic:
            yield from _set(f"stations.{name}.building.meter", link, ("unit",), "with topic")
        for key, charger in station.chargers.items():
            protocols.add(charger.protocol)
            yield from _of_charger(f"stations.{name}.chargers.{key}", charger)
    if protocols and "ocpp" not in protocols:
        keys = ("tls", "client_ca", "id_tags", "heartbeat_s", "ping_s")
        yield from _set("gateway", scenario.gateway, keys, "without an OCPP charger")


def _of_meter(meter: Meter) -> Iterator[str]:
    if meter.topic:
        yield from _set("grid.meter", meter, ("unit",), "with topic")
    else:
        yield from _set("grid.meter", meter, ("field",), "with modbus")
    if not (meter.tie or meter.tie_field):
        yield from _set("grid.meter", meter, ("tie_scale", "tie_schedule_kw"), "without tie or tie_field")


def _of_charger(place: str, charger: RealCharger) -> Iterator[str]:
    if charger.protocol in ("ebox", "mqtt"):
        yield from _set(place, charger, _OF_OCPP, f'with protocol = "{charger.protocol}"')
    elif charger.protocol != "ocpp":
        yield from _set(place, charger, _OF_OCPP[2:], "with a protocol of your own")
    if not charger.is_ac:
        yield from _set(place, charger, ("min_a", "dwell_s"), "on a charger that is not AC")


def _set(place: str, table: Section, keys: tuple[str, ...], when: str) -> Iterator[str]:
    fields = type(table).model_fields
    return (f"{place}.{key} has no effect {when}." for key in keys if getattr(table, key) != fields[key].default)
