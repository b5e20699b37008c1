"""Real chargers and meters in a scenario."""

from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, JsonValue, model_validator

from gridflock.plugins.references import is_own
from gridflock.scenario.classes import names_a, no_options
from gridflock.section import NonNegative, Positive, ScenarioPath, Section, written_if_changed

MAX_CONNECTORS = 16
SINGLE_PHASE_KW = 7.4
"""32 A on one phase. An AC charger rated above it is taken to have three."""


def host_and_port(address: str, default_port: int | None = None) -> tuple[str, int]:
    """From `host:port` or `[v6]:port`. Raises ValueError."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and not parts.path and (port := parts.port or default_port):
            return parts.hostname, port
    except ValueError:
        pass
    raise ValueError(f"'{address}' is not HOST:PORT, such as 127.0.0.1:{default_port or 9000}")


def _http_url(url: str) -> str:
    scheme, _, rest = url.partition("://")
    if scheme not in ("http", "https"):
        raise ValueError(f"'{url}' is not an address such as http://ebox:8080")
    host_and_port(rest.partition("/")[0], 8080)
    return url.rstrip("/")


def _websocket_url(url: str) -> str:
    scheme, _, rest = url.partition("://")
    if scheme not in ("ws", "wss") or not url.isprintable():
        raise ValueError(f"'{url}' is not an address such as wss://billing.example/ocpp")
    if "@" in (address := rest.partition("/")[0]):
        raise ValueError("the address must hold no password: use upstream_password_env")
    host_and_port(address, 443)
    return url


Seconds = Annotated[float, Field(ge=0.1, le=3600)]
Key = Annotated[str, Field(min_length=1, max_length=200)]
Phase = Literal["L1", "L2", "L3"]
Wiring = Phase | Annotated[tuple[Phase, ...], Field(min_length=1, max_length=20_000)]


def first_phase(wiring: Wiring | None, index: int) -> int | None:
    """The site's phase, from 0, that the first phase of the `index`th charger or connector is on. A list repeats."""
    if wiring is None:
        return None
    return int((wiring if isinstance(wiring, str) else wiring[index % len(wiring)])[1]) - 1


class Certificate(Section):
    """A server certificate."""

    cert: ScenarioPath
    """The certificate and its chain, as PEM."""
    key: ScenarioPath | None = None
    """Its key, if that is in a file of its own."""


class Gateway(Section):
    """The gateway to real equipment."""

    listen: str = "127.0.0.1:9000"
    """Where OCPP chargers connect."""
    tls: Annotated[tuple[Certificate, ...], Field(max_length=2)] = ()
    """With a certificate, only TLS is served: security profiles 2 and 3. Give two for both ECDSA and RSA."""
    client_ca: ScenarioPath | None = None
    """The authority that signs chargers' own certificates, as PEM, for security profile 3."""
    dry_run: bool = False
    """Read everything and command nothing."""
    id_tags: tuple[Key, ...] | None = None
    """The cards and tokens that may charge, at chargers without `upstream`. By default any."""
    heartbeat_s: Annotated[int, Field(ge=1, le=86_400, strict=True)] = 60
    """The OCPP heartbeat. A charger that is silent for three is dropped."""
    ping_s: Seconds | None = None
    """If set, also send WebSocket pings this often, and drop a charger that does not answer them."""

    @model_validator(mode="after")
    def _listens_on_an_address(self) -> Self:
        host_and_port(self.listen)
        if self.client_ca and not self.tls:
            raise ValueError("client_ca needs tls")
        return self


class RealCharger(Section):
    """A real charger. Ratings and defaults hold for each of its connectors."""

    protocol: Annotated[str, names_a("protocol", "ocpp", "ebox", "mqtt")]
    """`ocpp` dials the gateway; `ebox` is polled at `url`; `mqtt` is your own code on the device topics; or your
    own subclass of `gridflock.ChargerProtocol`, as `file.py:ClassName`."""
    options: dict[str, JsonValue] = no_options()
    """Anything that your own protocol wants to read."""
    password_env: Key | None = None
    """`ocpp`: the environment variable that holds its password. With `_FILE` added, it may name a file."""
    anonymous: bool = False
    """`ocpp`: let it in without a password."""
    client_cert: bool | Key = written_if_changed(False)
    """`ocpp`: it must show a certificate from `gateway.client_ca`, whose common name is its id, or the name given."""
    upstream: Annotated[str, AfterValidator(_websocket_url)] | None = None
    """`ocpp`: the back end to which its session is relayed, such as `wss://billing.example/ocpp`. Its id is added."""
    upstream_password_env: Key | None = None
    """`ocpp`: the environment variable with its password at the back end. By default, what it sent is passed on."""
    remote_start: bool | Key = written_if_changed(False)
    """`ocpp`: start each car that is plugged in, with the tag GRIDFLOCK or with the one given."""
    url: Annotated[str, AfterValidator(_http_url)] | None = None
    """`ebox`, or your own protocol: its server, such as `http://ebox:8080`."""
    connectors: Annotated[int, Field(ge=1, le=MAX_CONNECTORS, strict=True)] = 1
    """`ocpp`: how many cars it charges at once. More are added when it reports them."""
    max_kw: Annotated[float, Field(ge=0.1, le=10_000)] = 11
    """Its rating."""
    current: Literal["ac", "dc"] = "ac"
    """`ac` cannot charge between 0 and `min_a`. An eBox has no such gap."""
    phases: Literal[1, 2, 3] | None = None
    """`ac`: how it is wired. By default 3 above 7.4 kW, else 1."""
    wiring: Wiring | None = None
    """The site's phase that its first phase is on: "L1", "L2" or "L3", or a list with one for each connector.
    Without it, a one-phase car is taken to load every phase."""
    voltage_v: Annotated[float, Field(ge=50, le=1000)] = 230
    """`ac`: nominal, phase to neutral."""
    min_a: Annotated[float, Field(ge=6, le=100)] = 6
    """`ac`: the least current above zero (IEC 61851). Some cars need more."""
    step_a: Annotated[float, Field(ge=0.1, le=10)] = 0.1
    """`ac`: the resolution of its current."""
    safe_kw: NonNegative | None = None
    """What it falls back to, within its share, unless a driver needs more. By default `energy_kwh` over `stay_s`."""
    energy_kwh: Annotated[float, Field(ge=0, le=10_000)] = 20
    """What a driver who says nothing is promised, from the grid (assumed). 0 holds the SOC."""
    stay_s: Positive | None = None
    """How long that driver stays. By default `vehicles.stay_s`."""
    capacity_kwh: Annotated[float, Field(ge=0.1, le=10_000)] = 60
    """The battery of a car that does not tell (assumed)."""
    two_way: bool | None = None
    """`true`: every driver consents to discharge. `false`: never discharge. By default each car or driver says."""
    write_interval_s: Seconds | None = None
    """The least time between set-points. By default 10 s for OCPP profiles, 2 s for 2.1 updates, else 1 s."""
    lifetime_s: Annotated[float, Field(ge=3, le=3600)] | None = None
    """How long a set-point holds on it. By default a command's lifetime; at least 1.5 write intervals and 3 s."""
    dead_band_kw: NonNegative | None = None
    """A smaller change is not written. By default 3 % of the rating if writes are 5 s apart or more, else 0.1 %."""
    response_s: Seconds = 10
    """The longest from a set-point until its meter shows it (assumed)."""
    quiet_s: Seconds = 30
    """With no measured power for this long, it leaves the reserve."""
    dwell_s: Annotated[float, Field(ge=0, le=3600)] = 60
    """`ac`: the least time between pausing a car and resuming it, and the reverse (assumed)."""
    unit: Literal["A", "W"] | None = None
    """`ocpp`: the unit of limits. By default what it allows, and amps for AC if it allows both."""
    profile_kind: Literal["absolute", "relative"] = "absolute"
    """`ocpp`: `relative` for firmware that ignores absolute profiles."""
    configure: bool = True
    """`ocpp`: whether to set what it measures and how often. With `upstream`, only power is added, if it lacks."""
    assume_expiry: bool = written_if_changed(False)
    """`ocpp`: trust that its set-points expire, without having seen it. A failure that was seen still counts."""
    follows_curves: bool | None = None
    """Whether it gets frequency curves. By default, if it says that it can. `true` lets the gateway try them even where
    a charger that dropped a curve would pass its share."""
    local_delay_s: Annotated[float, Field(ge=0, le=120)] = written_if_changed(1.0)
    """On a curve, from the frequency to its power (assumed). `reflex` uses only chargers within 0.55 s."""
    assume_ocpp16: bool = False
    """`ocpp`: speak 1.6 to it if it names no subprotocol."""
    negative_limit: bool = False
    """`ocpp` 1.6 and 2.0.1: its vendor reads a negative limit as discharge."""

    @model_validator(mode="after")
    def _keys_fit_the_protocol(self) -> Self:
        if (self.protocol == "ebox") != (self.url is not None) and not is_own(self.protocol):
            raise ValueError('protocol = "ebox" and url go together')
        if self.options and not is_own(self.protocol):
            raise ValueError("options are for a protocol of your own")
        if self.protocol != "ocpp" and self.connectors > 1:
            raise ValueError("only an OCPP charger can have several connectors: list each as a charger")
        if self.anonymous and self.password_env:
            raise ValueError("give password_env or anonymous = true, not both")
        if self.upstream and self.remote_start:
            raise ValueError("with upstream, the back end starts transactions: leave remote_start out")
        if self.upstream_password_env and not self.upstream:
            raise ValueError("upstream_password_env needs upstream")
        if self.anonymous and self.client_cert:
            raise ValueError("give client_cert or anonymous = true, not both")
        if isinstance(self.remote_start, str) and len(self.remote_start) > 20:
            raise ValueError("the tag for remote_start can have at most 20 characters")
        if self.is_ac and (least_kw := self.min_a * self.kw_per_a) > self.max_kw + 1e-9:
            raise ValueError(f"max_kw ({self.max_kw:g}) is below {self.min_a:g} A ({least_kw:g} kW): check phases")
        return self

    @property
    def is_ac(self) -> bool:
        """Whether it sets a car's own charger by the pilot signal."""
        return self.current == "ac" and self.protocol != "ebox"

    @property
    def wired_phases(self) -> int:
        return self.phases or (3 if self.max_kw > SINGLE_PHASE_KW and self.protocol != "ebox" else 1)

    @property
    def kw_per_a(self) -> float:
        return self.wired_phases * self.voltage_v / 1000
