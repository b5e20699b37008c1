"""Ways in which real firmware and cars depart from the plain reading of OCPP, and named sets of them."""

from collections.abc import Iterable
from enum import StrEnum


class Quirk(StrEnum):
    SINGLE_PRECISION = "single-precision"
    """It reads 7.9 A back as 7.900000095."""
    NO_LIMIT_WHEN_IDLE = "no-limit-when-idle"
    """An idle connector's composite schedule says -1."""
    OVERLOOKS_VALID_TO = "overlooks-valid-to"
    """It works its limit out anew when a period begins, and not when a profile's validity ends."""
    DYNAMIC_NEVER_ENDS = "dynamic-never-ends"
    """A dynamic profile's duration always counts from the present."""
    NO_UPDATES = "no-updates"
    """It answers an update of a dynamic profile with NotImplemented."""
    ASSUMES_THREE_PHASES = "assumes-three-phases"
    """On one phase, it accepts a signed period without `numberPhases`, and then leaves it out of account."""
    KEEPS_OLD_DEFAULT = "keeps-old-default"
    """On OCPP 2, it refuses a default on a level that holds one with another id."""
    ONE_DEFAULT_A_LEVEL = "one-default-a-level"
    """On 1.6, a default replaces another connector's on the same level. Real firmware showed that after a restart."""
    FEATURE_FLAGS = "feature-flags"
    """It names its support for dynamic profiles `SupportsFeature[DynamicProfiles]`."""
    OMITS_EVSE = "omits-evse"
    """Only the first event of a transaction names the EVSE."""
    ONE_KEY_A_READ = "one-key-a-read"
    """It refuses to read several settings at once."""
    SECOND_PLUG = "second-plug"
    """On OCPP 2, each EVSE has two plugs, and the car is at the second."""
    FREE_VEND = "free-vend"
    """It starts without a card, also while offline. A two-way car asks for one way until it is granted both."""
    WAITS_FOR_START = "waits-for-start"
    """It starts only on the server's order."""
    TOKEN_ENERGY = "token-energy"
    """Its car asks for 60 Wh, whatever it needs."""
    POWER_BY_PHASE = "power-by-phase"
    """Its car gives its largest power as three values."""
    DROPS_CURVES = "drops-curves"
    """It accepts a frequency curve, and then works as if that period had no limit."""
    NEVER_EXPIRES = "never-expires"
    """It keeps to a profile's first period for good. No firmware was seen to; it is what a test must catch."""


Firmware = frozenset[Quirk]

FIRMWARES: dict[str, Firmware] = {
    "libocpp": frozenset({
        Quirk.SINGLE_PRECISION, Quirk.DYNAMIC_NEVER_ENDS, Quirk.NO_UPDATES, Quirk.ASSUMES_THREE_PHASES,
        Quirk.KEEPS_OLD_DEFAULT, Quirk.FEATURE_FLAGS, Quirk.OMITS_EVSE, Quirk.ONE_KEY_A_READ,
        Quirk.ONE_DEFAULT_A_LEVEL, Quirk.DROPS_CURVES,
    }),
    "microocpp": frozenset({Quirk.SINGLE_PRECISION, Quirk.NO_LIMIT_WHEN_IDLE, Quirk.OVERLOOKS_VALID_TO}),
    **{quirk.value: frozenset({quirk}) for quirk in Quirk},
}  # fmt: skip


def firmware_of(names: Iterable[str]) -> Firmware:
    return frozenset(quirk for name in names for quirk in FIRMWARES[name])
