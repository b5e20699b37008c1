"""A fault to inject. The same model serves scenarios, `--fault` and a running fleet."""

import math
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from gridflock.errors import suggest
from gridflock.messages.base import Amount, Name, Number

FaultKind = Literal[
    "drop", "delay", "duplicate", "reorder", "corrupt", "partition", "crash", "skew", "stuck", "bias", "load"
]
FaultRole = Literal["plant", "operator", "aggregator", "station", "ev", "own"]

_NEIGHBOURS = (
    "plant-operator",
    "operator-aggregator",
    "aggregator-station",
    "station-ev",
    "ev-plant",
    "station-plant",
)
LINKS: dict[str, frozenset[str]] = {
    name: frozenset(directions)
    for a, b in (pair.split("-") for pair in _NEIGHBOURS)
    for name, directions in {
        f"{a}-{b}": (f"{a}-to-{b}", f"{b}-to-{a}"),
        f"{b}-{a}": (f"{a}-to-{b}", f"{b}-to-{a}"),
        f"{a}-to-{b}": (f"{a}-to-{b}",),
        f"{b}-to-{a}": (f"{b}-to-{a}",),
    }.items()
}
"""Each name of a link, and the directions that it covers."""

_AGENTS = frozenset({"role", "agent", "station"})
_MESSAGES = _AGENTS | {"link"}
_KEYS: dict[str, tuple[str | None, frozenset[str]]] = {
    # kind: (the key that it needs, the others that it takes)
    "drop": ("rate", _MESSAGES | {"burst_s"}),
    "delay": ("delay_s", _MESSAGES | {"jitter_s"}),
    "duplicate": ("rate", _MESSAGES),
    "reorder": ("rate", _MESSAGES | {"delay_s"}),
    "corrupt": ("rate", _MESSAGES),
    "partition": (None, _MESSAGES),
    "crash": (None, _AGENTS),
    "skew": ("offset_s", _AGENTS),
    "stuck": (None, frozenset({"value_hz"})),
    "bias": ("offset_hz", frozenset()),
    "load": ("step_kw", frozenset()),
}


class Fault(BaseModel):
    """Something that goes wrong for a while. With no selector, a message fault hits every link."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    kind: FaultKind
    """What goes wrong."""
    from_s: Amount = 0.0
    """When it starts."""
    until_s: Amount | None = None
    """When it ends. A crashed agent restarts then."""
    link: str | None = None
    """Only this link: `station-ev` is both ways, `station-to-ev` one way."""
    role: FaultRole | None = None
    """Only agents of this role, and their messages."""
    agent: Name | None = None
    """Only this agent or EV, and its messages."""
    station: Name | None = None
    """Only this station with its EVs. A partition then cuts it off from its aggregator."""
    rate: Annotated[float, Field(ge=0, le=1)] | None = None
    """`drop`, `duplicate`, `reorder`, `corrupt`: the share of messages hit."""
    burst_s: Annotated[float, Field(ge=0.01, le=1e9)] | None = None
    """`drop`: lose messages in bursts of this mean length, not one by one."""
    delay_s: Annotated[float, Field(ge=0, le=86_400)] | None = None
    """`delay`: how long. `reorder`: the longest that a message is held back (default two cycles)."""
    jitter_s: Annotated[float, Field(ge=0, le=86_400)] | None = None
    """`delay`: each message is up to this much sooner or later."""
    offset_s: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    """`skew`: how far the clock runs ahead."""
    value_hz: Amount | None = None
    """`stuck`: what the frequency meter shows. By default, its last value."""
    offset_hz: Annotated[float, Field(ge=-100, le=100)] | None = None
    """`bias`: added to the measured frequency."""
    step_kw: Number | None = None
    """`load`: added to the simulated grid's load."""

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        needed, others = _KEYS[self.kind]
        given = set(self.model_dump(exclude_none=True)) - {"kind", "from_s", "until_s"}
        if needed and needed not in given:
            raise ValueError(f"the fault '{self.kind}' needs {needed}")
        if extra := sorted(given - others - {needed}):
            raise ValueError(f"the fault '{self.kind}' takes no {extra[0]}")
        if self.kind in ("crash", "skew") and not given & _AGENTS:
            raise ValueError(f"the fault '{self.kind}' needs role, agent or station")
        if self.link is not None and self.link not in LINKS:
            raise ValueError(f"there is no link '{self.link}'. {suggest(self.link, LINKS)}")
        if self.end_s <= self.from_s:
            raise ValueError(f"until_s ({self.until_s:g}) must come after from_s ({self.from_s:g})")
        return self

    @property
    def end_s(self) -> float:
        return math.inf if self.until_s is None else self.until_s

    @property
    def is_bursty(self) -> bool:
        return bool(self.burst_s and self.rate and self.rate < 1)

    def __str__(self) -> str:
        """As `--fault` takes it."""
        keys = self.model_dump(exclude_defaults=True, exclude={"kind"})
        pairs = (f"{key}={value:.10g}" if isinstance(value, float) else f"{key}={value}" for key, value in keys.items())
        return ",".join([self.kind, *pairs])
