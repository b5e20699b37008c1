"""What the gateway keeps across a restart."""

from codecs import BOM_UTF8
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from gridflock.durable import write_durably
from gridflock.errors import InputError
from gridflock.hardware.chargers.memory import Memory
from gridflock.hardware.chargers.visit import RealVisit, Stored
from gridflock.messages.base import Amount, Count
from gridflock.messages.records import VisitRecord
from gridflock.scenario.hardware import MAX_CONNECTORS


class ConnectorState(Stored):
    charger: str
    number: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)]
    device: str
    commissioned: bool
    share_kw: Amount
    """No write that the charger may hold allows more."""
    visits: Count
    visit: RealVisit | None


class StationState(Stored):
    connectors: tuple[ConnectorState, ...] = ()
    chargers: dict[str, Memory] = Field(default_factory=dict)
    finished: tuple[VisitRecord, ...] = ()
    """Not yet confirmed by the recorder. Their times count from the state's epoch."""
    unbilled: tuple[VisitRecord, ...] | None = None
    """Those whose bill the recorder has not confirmed."""
    limit_violations: Count = 0
    setpoint_changes: Count = 0


class State(Stored):
    format: Literal[1] = 1
    epoch_unix_s: Amount = 0.0
    standing_down: bool = False
    stations: dict[str, StationState] = Field(default_factory=dict)


def load(path: Path) -> State:
    """A state that cannot be read stops the gateway: to go on would forget a stand-down and the shares."""
    try:
        return State.model_validate_json(path.read_bytes().removeprefix(BOM_UTF8))
    except (FileNotFoundError, NotADirectoryError):
        return State()
    except OSError as error:
        raise InputError(f"{path}: cannot read the gateway's state: {error.strerror}") from error
    except ValidationError as error:
        first = error.errors()[0]
        cause = f"{'.'.join(map(str, first['loc'])) or 'the file'}: {first['msg']}"
        raise InputError(f"{path}: not a gateway state of format 1 ({cause}). Move it away to start afresh.") from None


def save(state: State, path: Path) -> None:
    """Whole or not at all, even if the power fails. Raises OSError."""
    write_durably(path, state.model_dump_json().encode())
