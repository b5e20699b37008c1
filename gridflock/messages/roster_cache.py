"""A roster is two thirds of a station's readings, and seldom changes. So it is encoded and decoded only when it does.

It is written as the last key of the readings. A payload that has it elsewhere is just decoded whole.
"""

from gridflock.messages.chargers import ChargerReadings, Roster

_KEY = b',"roster":'
_COLUMNS = b",".join(
    b'"%s":[]' % name.encode()
    for name, field in Roster.model_fields.items()
    if name != "revision" and field.is_required()
)
_EMPTY_ENDING = _KEY + b'{"revision":0,' + _COLUMNS + b"}}"
_MOST_BYTES = 256 * 2**20
"""Of rosters heard. Past it they are all forgotten."""


class RosterCache:
    def __init__(self) -> None:
        self._sent: dict[str, tuple[Roster, bytes]] = {}
        self._heard: dict[str, tuple[Roster, bytes]] = {}
        self._bytes = 0

    def encode(self, readings: ChargerReadings) -> bytes:
        roster, known = readings.roster, self._sent.get(readings.station)
        if known is None or known[0] is not roster:
            known = self._sent[readings.station] = roster, _KEY + roster.__pydantic_serializer__.to_json(roster) + b"}"
        return readings.__pydantic_serializer__.to_json(readings, exclude={"roster"})[:-1] + known[1]

    def decode(self, topic: str, payload: bytes) -> ChargerReadings:
        """Raises ValueError as the model does."""
        try:
            known = self._heard.get(topic)
            if known is None or not payload.endswith(known[1]):
                ending = payload[payload.rindex(_KEY) :]
                known = Roster.model_validate_json(ending[len(_KEY) : -1] if ending.endswith(b"}") else b""), ending
            readings = ChargerReadings.model_validate_json(payload[: -len(known[1])] + _EMPTY_ENDING)
        except ValueError:
            return ChargerReadings.model_validate_json(payload)
        if known is not self._heard.get(topic):
            self._bytes += len(known[1]) + len(topic)
            if self._bytes > _MOST_BYTES:
                self._heard, self._bytes = {}, 0
        self._heard[topic], readings.__dict__["roster"] = known, known[0]
        return readings
