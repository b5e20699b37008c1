"""OCPP 1.6J, 2.0.1 and 2.1, as the server that chargers dial. Strict in what it sends, lenient in what it reads.

The `ocpp` package refuses a whole message for one odd value, queues stale set-points, and garbles some names of
2.1. So the framing is our own, and the tests hold all that is sent against that package's official schemas.
"""

from typing import Literal

Version = Literal["1.6", "2.0.1", "2.1"]
VERSIONS: tuple[Version, ...] = ("2.1", "2.0.1", "1.6")
"""In the order of preference."""
